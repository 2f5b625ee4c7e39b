// What needs no PPP in the kernel. test/vm/pppoe.test.ts dials.
import assert from 'node:assert/strict';
import { labTest, SCRATCH } from '../support/lab.ts';

labTest('an image gets pppd, its plug-in and the modules only for a PPPoE profile that autoconnects', async (lab) => {
  const root = `${SCRATCH}/root`;
  for (const path of ['usr/sbin/pppd', 'usr/lib/pppd/2.4.9/pppoe.so', 'usr/lib/pppd/2.4.9/radius.so'])
    lab.files.write(`${root}/${path}`, '', 0o755);
  const addedFor = async (lines: string): Promise<string[]> => {
    lab.files.write('/run/image/etc/NetworkManager/system-connections/a.nmconnection', `[connection]\n${lines}\n`);
    const listed = await lab.sh(`. initrd/supplicant.sh; . initrd/image.sh
      nmc_supplicant_programs /run/image ${root}; nmc_kernel_modules /run/image; nmc_ppp_modules /run/image`);
    return listed.match(/\S*(ppp|radius)\S*/g) ?? [];
  };
  const needed = ['/usr/sbin/pppd', '/usr/lib/pppd/2.4.9/pppoe.so', 'pppoe'];
  assert.deepEqual(await addedFor('type=pppoe\n[pppoe]\nusername=a'), needed);
  assert.ok((await addedFor('type=pppoe\n[pppoe]\n[ppp]\nrequire-mppe-128=true')).includes('ppp_mppe'));
  assert.deepEqual(await addedFor('type=pppoe\nautoconnect=false\n[pppoe]'), []);
  assert.deepEqual(await addedFor('type=ethernet'), []);
});
