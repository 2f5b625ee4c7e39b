// After a power cut, machines start before their switch and their servers, and nobody is there to try again.
import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import { setTimeout } from 'node:timers/promises';
import { eventually } from '../support/lab.ts';
import {
  BOOT_TIME,
  DRACUT,
  LIST_INITRD_RUNS,
  MARKER,
  NFS_PATH,
  SERVER,
  Site,
  SMALL_DISK,
  SYSTEM_DISK,
  WITH_NODE,
} from '../vm/boot/site.ts';
import { type Machine, SLOW } from '../vm/harness/index.ts';

const LATENESS = 60_000;
const LEASED_ADDRESS = /inet 198\.51\.100\.1\d\d\/24/;
const GAVE_UP = /emergency|\(initramfs\)|dracut:\/#/;

/** Like dracut's cms module, this job learns the address only once the queue runs. */
const LATE_ARGUMENTS = `rm -f "$job"
echo ip=198.51.100.20:::24::eth0:none >/etc/cmdline.d/80-late.conf
[ -x /usr/libexec/nm-initrd-generator ] && . /lib/nm-lib.sh && nm_generate_connections && nm_reload_connections
`;

let site: Site;
let machines: Record<'dracut' | 'plainDracut' | 'initramfsTools' | 'server', Machine>;

async function powerOnUnplugged(number: number, image: string, cmdline: string, disk?: string): Promise<Machine> {
  const machine = await site.boot(image, cmdline, [{ lan: 'lan', mac: `02:00:00:00:02:0${number}` }], disk);
  await machine.unplug(0);
  return machine;
}

async function assertReachesRoot(machine: Machine, fileSystem: RegExp, address = LEASED_ADDRESS): Promise<void> {
  const [seen] = await machine.console.waitFor(new RegExp(`${MARKER}|${GAVE_UP.source}`), BOOT_TIME);
  assert.equal(seen, MARKER, machine.console.output);
  assert.match(await machine.sh(`awk '$2 == "/" { print $1, $3 }' /proc/mounts`), fileSystem);
  assert.match(await machine.sh('ip -4 address show eth0'), new RegExp(`${address.source}.*\n +valid_lft forever`));
  assert.equal(await machine.sh(LIST_INITRD_RUNS), '');
}

before(async () => {
  site = await Site.open();
  await site.makeSystemDisk();
  await site.makeSmallRoot();
  await site.root.sh("find /usr/share/initramfs-tools -name dropbear -delete -o -name 'crypt*' -delete");
  site.root.write('/root/late.sh', LATE_ARGUMENTS);
  const systemd = await site.build('systemd', `${DRACUT} --add 'nm-configure nbd' --omit 'iscsi nfs'`);
  const hooks = (await site.root.sh('[ -d /usr/lib/dracut/modules.d/99base ] && echo /usr || echo /var')).trim();
  const plain = await site.build(
    'plain',
    `${DRACUT} --add 'nm-configure nfs' --omit 'systemd systemd-initrd dracut-systemd iscsi nbd' \\
      --include /root/late.sh ${hooks}/lib/dracut/hooks/initqueue/late.sh`,
  );
  const tools = await site.build('initramfs-tools', 'mkinitramfs -o');
  const toolsWithNode = await site.build('initramfs-tools-node', `${WITH_NODE} mkinitramfs -o`);

  const onlyOurUnit = 'systemd.mask=NetworkManager.service systemd.mask=NetworkManager-wait-online.service';
  machines = {
    dracut: await powerOnUnplugged(1, systemd, `ip=dhcp root=nbd:${SERVER}:root:ext4`),
    plainDracut: await powerOnUnplugged(2, plain, `ip=eth0:none root=nfs:${SERVER}:${NFS_PATH}:vers=3`),
    initramfsTools: await powerOnUnplugged(3, toolsWithNode, `ip=dhcp root=/dev/nfs nfsroot=${SERVER}:${NFS_PATH}`),
    server: await powerOnUnplugged(4, tools, `root=/dev/vda rw ${onlyOurUnit}`, SYSTEM_DISK),
  };
  const all = Object.values(machines);
  // The minute counts from the first failure, so that a slow boot cannot use it up.
  await Promise.all(all.map((machine) => machine.console.waitFor(/the network is not ready/, SLOW)));
  await setTimeout(LATENESS);
  await Promise.all(all.map((machine) => machine.plug(0)));
  const dhcp = await site.dhcp();
  // The root servers come last of all, so that each machine's first try is refused.
  await dhcp.waitFor(/DHCPACK.*02:00:00:00:02:01/, BOOT_TIME);
  await machines.dracut.console.waitFor(/Connection refused/, BOOT_TIME);
  await Promise.all([site.serveNbd(SMALL_DISK), site.serveNfs()]);
});

after(() => site?.lab.close());

describe('the switch and the servers come a minute late', { timeout: SLOW }, () => {
  test('dracut reaches an NBD root', () => assertReachesRoot(machines.dracut, /^\/dev\/nbd0 ext4$/m));

  test('dracut without systemd reaches an NFS root, from an address that another module has added', () =>
    assertReachesRoot(machines.plainDracut, / nfs$/m, /inet 198\.51\.100\.20\/24/));

  test('initramfs-tools, in an image with Node.js, reaches an NFS root', () =>
    assertReachesRoot(machines.initramfsTools, / nfs$/m));

  test('nm-configure.service has released network-online.target, and still gets a lease', async () => {
    const { server } = machines;
    await eventually(async () => assert.match(await server.sh('ip -4 address show eth0'), LEASED_ADDRESS), BOOT_TIME);
    await server.sh(`systemctl start network-online.target; ping -c 1 -W 30 ${SERVER}`);
    await eventually(() => server.sh('nm-configure status'), BOOT_TIME);
  });
});
