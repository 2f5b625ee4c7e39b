// Boots that need the network only until a local disk is open.
import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import { eventually, type Process, SCRATCH } from '../../support/lab.ts';
import { type Machine, SLOW } from '../harness/index.ts';
import { BOOT_TIME, DRACUT, LEASED, LIST_INITRD_RUNS, MARKER, Site, SMALL_DISK, WITH_NODE } from './site.ts';

const PASSPHRASE = 'open-sesame';
const ONLY_FOR_NOW = 'ip=dhcp rd.net.handover=flush';

let site: Site;

before(async () => {
  site = await Site.open();
  await site.makeSmallRoot();
});

after(() => site?.lab.close());

const acknowledgements = (server: Process): number => (server.output.match(/DHCPACK/g) ?? []).length;

async function assertNothingLeft(machine: Machine): Promise<void> {
  await machine.console.waitFor(new RegExp(MARKER), BOOT_TIME);
  assert.equal(await machine.sh('ip -4 address show eth0; ip -4 route'), '');
  // Removing a lock file would let two holders in, and `neednet` is dracut's own mark.
  assert.equal(await machine.sh('find /run/NetworkManager -type f ! -name nm-configure.lock ! -name neednet'), '');
  assert.equal(await machine.sh(LIST_INITRD_RUNS), '');
}

describe('rd.net.handover=flush', { timeout: SLOW }, () => {
  test('initramfs-tools renews the lease at the prompt, and the disk is unlocked through dropbear', async (t) => {
    await site.root.sh(`cp /srv/small.img /srv/locked.img; truncate -s +32M /srv/locked.img; mkdir -p /run/cryptsetup
      printf ${PASSPHRASE} | cryptsetup reencrypt --encrypt --batch-mode --key-file - --reduce-device-size 32M \\
        --pbkdf pbkdf2 --pbkdf-force-iterations 1000 /srv/locked.img
      dropbearkey -t ed25519 -f /root/key | grep ^ssh- >/etc/dropbear/initramfs/authorized_keys
      printf '%s\\n' dm_crypt xts aes_generic ecb >>/etc/initramfs-tools/modules`);
    const image = await site.build('unlock', 'mkinitramfs -o');
    const server = await site.dhcp('--dhcp-option=option:T1,5');
    t.after(() => server.stop());
    const root = 'cryptopts=target=plain,source=/dev/vda,luks root=/dev/mapper/plain';
    const machine = await site.boot(image, `${ONLY_FOR_NOW} ${root}`, undefined, `${SCRATCH}/root/srv/locked.img`);
    t.after(() => machine.console.stop('SIGKILL'));

    await machine.console.waitFor(/Please unlock disk/, BOOT_TIME);
    await eventually(() => acknowledgements(server) >= 2, BOOT_TIME);
    const unlock = `printf ${PASSPHRASE} | dbclient -y -y -i /root/key root@${LEASED} cryptroot-unlock`;
    // The session may end with the initrd, before its exit status is sent.
    const { output } = await site.lab.run(site.root.command(unlock), { side: 'net', timeout: BOOT_TIME });
    assert.doesNotMatch(output, /refused|No route|No auth|bad password/);
    await assertNothingLeft(machine);
  });

  test('dracut, in an image with Node.js, leaves no address, state or process', async (t) => {
    const image = await site.build('flush', `${WITH_NODE} ${DRACUT} --add nm-configure --omit 'iscsi nbd nfs'`);
    assert.match(await site.listing(image), / usr\/lib\/nm-configure\/node$/m);
    const server = await site.dhcp();
    t.after(() => server.stop());
    const machine = await site.boot(
      image,
      `rd.neednet=1 rd.net.stay=1 ${ONLY_FOR_NOW} root=/dev/vda`,
      undefined,
      SMALL_DISK,
    );
    t.after(() => machine.console.stop('SIGKILL'));
    await assertNothingLeft(machine);
    assert.equal(acknowledgements(server), 1, server.output);
  });
});
