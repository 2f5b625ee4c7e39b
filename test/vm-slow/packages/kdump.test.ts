// A real kernel crash on a machine that has our package and its initramfs-tools hook.
import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { eventually, SCRATCH } from '../../support/lab.ts';
import { BOOT_TIME, LEASED, NFS_PATH, SERVER, Site } from '../../vm/boot/site.ts';
import { type GuestRoot, Machine, SLOW } from '../../vm/harness/index.ts';
import { installKernel, MAIN_DEB, openDebian, programIn } from './debian.ts';

const DISK = `${SCRATCH}/crashing.ext4`;

/** Debian 13 reserves this much for the crash kernel by default. */
const RESERVED = '192M';

const AGENT_UNIT = `[Unit]
DefaultDependencies=no
[Service]
ExecStart=/usr/local/sbin/vm-agent
[Install]
WantedBy=sysinit.target
`;

/** Debian's unit reboots once the dump is saved, and the test wants to look at it first. */
const NO_REBOOT = '[Service]\nExecStart=\nExecStart=/usr/sbin/kdump-config savecore\n';

let site: Site;
let root: GuestRoot;

before(async () => {
  site = await Site.open();
  root = await openDebian(site.lab, ['initramfs-tools', 'kdump-tools', 'makedumpfile']);
  root.write('/etc/systemd/system/vm-agent.service', AGENT_UNIT);
  root.write('/etc/systemd/system/kdump-tools-dump.service.d/no-reboot.conf', NO_REBOOT);
  root.write('/etc/machine-id', '0d1f6c0b8a3e4f7c9b2a5d4e6f708192\n');
  root.write('/etc/fstab', '/dev/vda / ext4 rw 0 0\n');
  root.write('/etc/services', 'sunrpc 111/tcp portmapper\nsunrpc 111/udp portmapper\n');
  root.write('/etc/protocols', 'tcp 6 TCP\nudp 17 UDP\n');
  await root.sh(`dpkg --install ${MAIN_DEB}; nm-configure install initramfs-tools
    rm -r /etc/systemd/system/*.wants /srv/*
    systemctl --quiet enable vm-agent
    systemctl --quiet mask serial-getty@ttyS0 getty-static systemd-logind ldconfig systemd-hwdb-update`);
  await installKernel(root);
  assert.equal(await programIn(root, `/var/lib/kdump/initrd.img-${root.kernelVersion}`), 'native');
  // Without this record of its settings, kdump-config would build the image again in the guest, which takes minutes.
  await root.sh(`cp /etc/kdump/sysctl.conf /var/lib/kdump/latest_sysctls-${root.kernelVersion}`);
  await root.makeDisk(DISK);
  await site.makeSmallRoot();
  await site.serveNfs('RW');
  await site.dhcp();
});

after(() => site.lab.close());

/** Boots, crashes, and gives the machine once the crash kernel has saved a dump. */
async function crash(settings: string): Promise<Machine> {
  const machine = await Machine.start(site.lab, {
    kernel: root.kernel,
    initrd: `${root.path}/boot/initrd.img-${root.kernelVersion}`,
    cmdline: `quiet root=/dev/vda rw crashkernel=${RESERVED} systemd.default_timeout_start_sec=${SLOW / 1000}`,
    cards: [{ lan: 'lan' }],
    disk: DISK,
    memory: 512,
  });
  await machine.write('/tmp/settings', `USE_KDUMP=1\n${settings}\n`);
  await machine.sh('cat /tmp/settings >>/etc/default/kdump-tools; kdump-config load; sync');
  await machine.sh('(sleep 1; echo c >/proc/sysrq-trigger) &');
  const [outcome] = await machine.console.waitFor(
    /saved vmcore|failed to save|Cannot save|Out of memory|not syncing: [A-Z]/,
    2 * BOOT_TIME,
  );
  assert.equal(outcome, 'saved vmcore', machine.console.output);
  assert.match(machine.console.output, /Kernel panic - not syncing: sysrq triggered crash/);
  return machine;
}

test('the crash kernel writes a dump to the disk', { timeout: SLOW }, async () => {
  const machine = await crash('');
  assert.match(await machine.sh('cat /var/crash/*/dmesg.*'), /sysrq triggered crash/);
  assert.match(await machine.sh('head -c 12 /var/crash/*/dump.*'), /^(makedumpfile|KDUMP)/);
  await machine.console.stop();
});

test('with ip=dhcp, it writes one to an NFS server', { timeout: SLOW }, async () => {
  const machine = await crash(`NFS="${SERVER}:${NFS_PATH}"
KDUMP_CMDLINE_APPEND="reset_devices systemd.unit=kdump-tools-dump.service nr_cpus=1 irqpoll ip=dhcp rd.neednet=1"`);
  assert.match(await machine.sh('nm-configure status'), new RegExp(LEASED));
  await eventually(async () => {
    assert.match(await site.root.sh(`cat ${NFS_PATH}/*/dmesg.*`), /sysrq triggered crash/);
    assert.match(await site.root.sh(`head -c 12 ${NFS_PATH}/*/dump.*`), /^(makedumpfile|KDUMP)/);
  });
  await machine.console.stop();
});
