// What scripts, and the real root, can count on from klibc's ipconfig.
import assert from 'node:assert/strict';
import { dirname } from 'node:path';
import { describe } from 'node:test';
import { CONCURRENT, eventually, type Lab, labTest, OFFICE, PROJECT, RUNNER, SCRATCH } from '../support/lab.ts';

const SCRIPTS = `${PROJECT}/initrd/initramfs-tools/scripts`;
const STATIC = 'ip=198.51.100.20::198.51.100.1:255.255.255.0::eth0:off';
const SLAAC = ['--enable-ra', '--dhcp-range=2001:db8:1::,ra-only,64,1h'];
const ASK = `. ${SCRIPTS}/nm-configure-functions; configure_networking; echo "status $? address $IPV4ADDR"`;

/** Sets the kernel's line, and gives a function that makes the command for a script in an image without BusyBox. */
async function image(lab: Lab, cmdline: string) {
  lab.files.write(`${SCRATCH}/cmdline`, `${cmdline}\n`);
  const runner = `#!/bin/sh\nPATH=${dirname(process.execPath)} exec ${RUNNER} "$@"\n`;
  lab.files.write(`${SCRATCH}/bin/nm-configure`, runner, 0o755);
  await lab.sh(`mount --bind ${SCRATCH}/cmdline /proc/cmdline
    for name in ln mv sleep; do ln -s $(command -v $name) ${SCRATCH}/bin; done`);
  return (script: string, name = 'script') => ['/bin/sh', '-c', `PATH=${SCRATCH}/bin; ${script}`, name];
}

const leaveInitramfs = (stage: string): string => `. ${SCRIPTS}/${stage}/nm-configure`;

const ipv6Settings = (lab: Lab): Promise<string> =>
  lab.sh(
    'cd /proc/sys/net/ipv6; grep -rs . conf/eth0 neigh/eth0 | sort; ip token get dev eth0 2>&1 | grep ::. | grep -v ":: " || true',
  );

describe('a late network under initramfs-tools', CONCURRENT, () => {
  labTest('an NFS root waits for it, and opens no shell', async (lab) => {
    await lab.office();
    await lab.unplug('eth0');
    const command = await image(lab, 'ip=dhcp rd.net.timeout.carrier=1');
    const script = await lab.spawn(command(`BOOT=nfs; panic() { echo panic; exit; }; ${ASK}`));
    await script.waitFor(/waiting up to 300 s more/);
    await lab.plug('eth0', 'lan');
    assert.equal((await script.exited).stdout, `status 0 address ${OFFICE.address}\n`);
    await lab.must(command(leaveInitramfs('init-bottom')));
    assert.equal((await lab.addressDetails('eth0', 4))[0].valid_life_time, 0xffff_ffff);
    await eventually(async () => assert.deepEqual(await lab.strays(), []));
  });

  labTest('dropbear starts without it, and gets its address afterwards', async (lab) => {
    await lab.office();
    await lab.unplug('eth0');
    const command = await image(lab, `${STATIC} rd.net.timeout.carrier=1`);
    assert.equal(await lab.must(command(ASK, '/scripts/init-premount/dropbear')), 'status 1 address \n');
    await lab.plug('eth0', 'lan');
    await eventually(async () => assert.deepEqual(await lab.addresses('eth0', 4), ['198.51.100.20/24']));
    await lab.must(command(leaveInitramfs('local-bottom')));
    await eventually(async () => assert.deepEqual(await lab.strays(), []));
  });

  labTest('a lease is renewed while the passphrase prompt waits', async (lab) => {
    const server = await lab.office('--dhcp-option=option:T1,3');
    await lab.must((await image(lab, 'ip=dhcp'))(ASK));
    await server.waitFor(/DHCPACK[\s\S]*DHCPACK/);
  });
});

describe("the real root's IPv6 settings", CONCURRENT, () => {
  for (const [cmdline, takesLinkDown] of [
    [STATIC, false],
    ['ip=dhcp', false],
    ['ip=dhcp', true],
    ['ip=eth0:dhcp ip=[2001:db8:1::20]:::64::eth0:none', true],
  ] as const) {
    labTest(`are the kernel's own after ${cmdline}${takesLinkDown ? ' and dropbear' : ''}`, async (lab) => {
      await lab.office(...SLAAC);
      const before = await ipv6Settings(lab);
      const command = await image(lab, cmdline);
      assert.match(await lab.must(command(ASK)), /^status 0/);
      await lab.must(command(leaveInitramfs('local-bottom')));
      if (takesLinkDown) await lab.ip('link set eth0 down', 'address flush dev eth0');
      await lab.must(command(leaveInitramfs('init-bottom')));
      assert.equal(await ipv6Settings(lab), before);
      assert.equal((await lab.addresses('eth0', 4)).length, takesLinkDown ? 0 : 1);
      await lab.ip('link set eth0 up');
      await eventually(async () => assert.match(String(await lab.addresses('eth0', 6)), /2001:db8:1:/));
    });
  }

  labTest('stay as a static IPv6 address that is still in use needs them', async (lab) => {
    await lab.office();
    const command = await image(lab, 'ip=[2001:db8:1::20]:::64::eth0:none');
    await lab.must(command(ASK));
    await lab.must(command(leaveInitramfs('init-bottom')));
    assert.equal(await lab.sysctl('net/ipv6/conf/eth0/accept_ra'), '0');
    assert.match(String(await lab.addresses('eth0', 6)), /2001:db8:1::20\/64/);
  });
});
