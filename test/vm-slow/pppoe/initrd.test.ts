// Host-only initrds that dial. The lab's own kernel may lack PPP, so the provider is a second guest on the same switch.
import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { PROFILES, SCRATCH } from '../../support/lab.ts';
import { BOOT_TIME, DRACUT, MARKER, Site, SYSTEM_DISK } from '../../vm/boot/site.ts';
import { type Machine, SLOW } from '../../vm/harness/index.ts';
import { addPppoe, giveToProvider, OUR_PPPDS, PEER, profileText, waitUntil } from '../../vm/harness/pppoe.ts';

const NOTE = `/usr/bin/busybox ping -c 1 -w 20 ${PEER} && nm-configure status >/run/in-initrd`;
const HOST_ONLY = '--hostonly --no-hostonly-default-device --no-hostonly-cmdline';
const DRIVERS = "--force-drivers 'virtio_pci virtio_net virtio_blk ext4 crc32c_generic'";
const BUILDERS = {
  dracut: `${DRACUT} --add nm-configure ${HOST_ONLY} ${DRIVERS} --install /usr/bin/busybox --include /srv/note.sh /lib/dracut/hooks/pre-mount/note.sh`,
  'initramfs-tools': 'NM_CONFIGURE_HOSTONLY=y mkinitramfs -o',
};

let site: Site;
let provider: Machine;

before(async () => {
  site = await Site.open();
  const { root } = site;
  await addPppoe(root);
  const profile = profileText(
    'dsl',
    'type=pppoe|interface-name=wan|[pppoe]|parent=eth0|username=alice|password=secret',
  );
  root.write(`${PROFILES}/dsl.nmconnection`, profile, 0o600);
  root.write('/srv/note.sh', `${NOTE}\n`);
  const script = `#!/bin/sh\n[ "$1" != prereqs ] || exit 0\n. /scripts/functions\nconfigure_networking\n${NOTE}\n`;
  root.write('/etc/initramfs-tools/scripts/local-top/note', script, 0o755);
  await root.sh("find /usr/share/initramfs-tools -name dropbear -delete -o -name 'crypt*' -delete");
  await root.makeShellInitrd(`${SCRATCH}/shell.cpio`);
  await site.makeSystemDisk();
  provider = await site.boot(`${SCRATCH}/shell.cpio`, '', [{ lan: 'lan', mac: '02:00:00:00:02:01' }], SYSTEM_DISK);
  await provider.sh(`${giveToProvider('eth0')}; isp-serve eth0 require-chap`);
});

after(() => site?.lab.close());

for (const [name, command] of Object.entries(BUILDERS)) {
  // Each unit has a sandbox of its own, in which pppd has to work.
  const units = ['nm-configure-daemon.service', 'nm-configure.service'];
  const [unit, other] = name === 'dracut' ? units : units.toReversed();
  test(`an image from ${name} dials, and the real root's ${unit} dials again`, { timeout: 2 * SLOW }, async () => {
    const image = await site.build(name, command);
    assert.equal(site.lab.files.mode(image), 0o600);
    const services = `systemd.mask=NetworkManager.service systemd.mask=${other}`;
    const cmdline = `root=/dev/vda rw ${services} systemd.wants=${unit}`;
    const machine = await site.boot(image, `rd.neednet=1 ${cmdline}`, undefined, SYSTEM_DISK);
    const [seen] = await machine.console.waitFor(new RegExp(`${MARKER}|\\(initramfs\\)|emergency`), BOOT_TIME);
    assert.equal(seen, MARKER, machine.console.output);
    assert.doesNotMatch(machine.console.output, /nm-configure: error/);
    const status = await machine.sh('cat /run/in-initrd || true');
    const [, first] = /wan: activated.*?(203\.0\.113\.1\d\d)\/32/s.exec(status) ?? assert.fail(machine.console.output);
    await waitUntil(machine, `ping -c 1 -w 2 ${PEER} && grep 203.0.113.53 /etc/resolv.conf || ! journalctl -n 40`);
    assert.doesNotMatch(await machine.sh('ip -4 address show wan'), new RegExp(first));
    assert.match(await machine.sh(`cat /proc/$(${OUR_PPPDS})/cgroup`), new RegExp(unit));
    assert.doesNotMatch(await machine.sh('journalctl'), /password.*secret/);
    await machine.console.stop();
  });
}
