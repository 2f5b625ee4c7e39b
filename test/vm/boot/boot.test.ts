import assert from 'node:assert/strict';
import { after, afterEach, before, describe, test } from 'node:test';
import { eventually, type Process, SCRATCH } from '../../support/lab.ts';
import { type Machine, macOfCard, SLOW } from '../harness/index.ts';
import {
  BOOT_TIME,
  DRACUT,
  ISCSI_TARGET,
  LEASED,
  LIST_INITRD_RUNS,
  MARKER,
  NFS_PATH,
  SERVER,
  SERVER6,
  Site,
  SYSTEM_DISK,
} from './site.ts';

const NO_NETWORK_MANAGER = 'systemd.mask=NetworkManager.service systemd.mask=NetworkManager-wait-online.service';
const STATIC = '198.51.100.20';
const NATIVE_GENERATOR = / usr\/lib\/nm-configure\/nm-initrd-generator -> nm-configure$/m;

let site: Site;
const images = { systemd: '', plain: '', initramfsTools: '' };
let running: Process[] = [];

async function dhcp(...options: string[]): Promise<Process> {
  const server = await site.dhcp(...options);
  running.push(server);
  return server;
}

async function powerOn(...args: Parameters<Site['boot']>): Promise<Machine> {
  const machine = await site.boot(...args);
  running.push(machine.console);
  return machine;
}

async function bootToRoot(...args: Parameters<Site['boot']>): Promise<Machine> {
  const machine = await powerOn(...args);
  const [seen] = await machine.console.waitFor(new RegExp(`${MARKER}|emergency|\\(initramfs\\)|dracut:/#`), BOOT_TIME);
  assert.equal(seen, MARKER, machine.console.output);
  return machine;
}

const rootMount = (machine: Machine): Promise<string> => machine.sh(`awk '$2 == "/" { print $1, $3 }' /proc/mounts`);

before(async () => {
  site = await Site.open();
  await site.makeSystemDisk();
  await site.makeSmallRoot();
  site.root.write('/var/lib/NetworkManager/secret_key', 'nm-v2:c2VjcmV0', 0o600);
  site.root.write(
    '/etc/NetworkManager/system-connections/host.nmconnection',
    '[connection]\nid=host\ntype=dummy\ninterface-name=dummy7\n',
    0o600,
  );
  // dropbear takes every link down before switch-root, which would hide whether we do.
  await site.root.sh("find /usr/share/initramfs-tools -name dropbear -delete -o -name 'crypt*' -delete");
  site.root.write('/etc/initramfs-tools/conf.d/without-busybox', 'BUSYBOX=n\n');
  images.systemd = await site.build('systemd', `${DRACUT} --add 'nm-configure nbd iscsi livenet'`);
  images.plain = await site.build(
    'plain',
    `${DRACUT} --add 'nm-configure nfs' --omit 'systemd systemd-initrd dracut-systemd iscsi nbd'`,
  );
  images.initramfsTools = await site.build('initramfs-tools', 'mkinitramfs -o');
  await Promise.all([site.serveNbd(SYSTEM_DISK), site.serveIscsi(), site.serveNfs(), site.serveHttp()]);
});

afterEach(async () => {
  await Promise.all(running.map((process) => process.stop('SIGKILL')));
  running = [];
});

after(() => site?.lab.close());

describe('dracut', { timeout: SLOW }, () => {
  test('a generic image has no other network handler, and nothing of the machine that built it', async () => {
    const files = await site.listing(images.systemd);
    assert.match(files, /^nm-configure$/m);
    assert.match(files, NATIVE_GENERATOR);
    assert.doesNotMatch(files, /\/node$|\.node$/m);
    assert.doesNotMatch(files, /^(network-manager|network-legacy|systemd-networkd)$/m);
    assert.doesNotMatch(files, /secret_key|host\.nmconnection|sbin\/(NetworkManager|dhclient)/);
    assert.doesNotMatch(files, / [1-9]\d* \w{3} .* etc\/machine-id$/m);
  });

  test("a host-only image has the machine's profiles and identity", async () => {
    const hostOnly = "--hostonly --no-hostonly-default-device --no-kernel --modules 'base nm-configure'";
    const files = await site.listing(await site.build('host-only', `${DRACUT} ${hostOnly}`));
    assert.match(files, /^-rw------- .* etc\/NetworkManager\/system-connections\/host\.nmconnection$/m);
    assert.match(files, /^-rw------- .* var\/lib\/NetworkManager\/secret_key$/m);
    assert.match(files, / 33 \w{3} .* etc\/machine-id$/m);
  });

  test('NBD root by DHCP; NetworkManager then takes over with no gap and the same lease', async () => {
    const server = await dhcp();
    const masks = `systemd.mask=nm-configure.service ${NO_NETWORK_MANAGER}`;
    const machine = await bootToRoot(images.systemd, `ip=dhcp root=nbd:${SERVER}:root:ext4 rw rd.net.stay=1 ${masks}`);
    assert.match(await rootMount(machine), /^\/dev\/nbd0 ext4$/m);
    assert.equal(await machine.sh(LIST_INITRD_RUNS), '');

    await machine.sh(`systemctl is-system-running --wait || true
      ip -oneline monitor address >/run/addresses &
      while dd if=/dev/nbd0 of=/dev/null bs=64k count=4 iflag=direct status=none; do echo read; sleep 0.2; done >/run/reads 2>&1 &
      systemctl start dbus
      NetworkManager
      nm-online --quiet --wait-for-startup --timeout 120`);
    assert.match(await machine.sh('nmcli -t -f DEVICE,STATE,CONNECTION device'), /^eth0:connected:Wired Connection$/m);
    assert.doesNotMatch(await machine.sh('cat /run/addresses'), /^Deleted .*inet /m);
    assert.match(await machine.sh('cat /run/reads'), /^(read\n)+$/);
    assert.match(
      await machine.sh('ip -4 -brief address show eth0'),
      new RegExp(`UP +${LEASED}/24 (metric \\d+ )?$`, 'm'),
    );
    await eventually(() => (server.output.match(/DHCPACK/g) ?? []).length >= 2);
    assert.match(site.lab.files.read(`${SCRATCH}/lan.leases`), new RegExp(`^\\d+ ${macOfCard(0)} ${LEASED} .*\n$`));
  });

  test('iSCSI root, with a static address on a VLAN on a bond', async () => {
    const links = 'bond=bond0:eth0,eth1:mode=active-backup,miimon=100 vlan=bond0.7:bond0';
    const address = `ip=${STATIC}::${SERVER}:255.255.255.0:node7:bond0.7:none`;
    const root = `netroot=iscsi:${SERVER}:::1:${ISCSI_TARGET} rd.iscsi.initiator=iqn.2024-01.test.example:node7 root=LABEL=small`;
    const trunk = { lan: 'lan', vlan: 7 };
    const machine = await bootToRoot(images.systemd, `${links} ${address} ${root}`, [trunk, trunk]);
    assert.match(await rootMount(machine), /^\/dev\/sda ext4$/m);
    assert.equal(await machine.sh('hostname; cat /sys/class/net/bond0.7/address'), `node7\n${macOfCard(0)}\n`);

    await machine.unplug(0);
    await machine.sh('dd if=/dev/sda of=/dev/null bs=64k count=16 iflag=direct');
    assert.equal(await machine.sh('cat /sys/class/net/bond0/bonding/active_slave'), 'eth1\n');
  });

  test('without systemd, root=dhcp mounts the root path of the lease', async () => {
    await dhcp(`--dhcp-option=option:root-path,nfs:${SERVER}:${NFS_PATH}:vers=3`);
    const machine = await bootToRoot(images.plain, 'root=dhcp');
    assert.match(await rootMount(machine), new RegExp(`^${SERVER}:${NFS_PATH} nfs$`, 'm'));
    assert.match(await machine.sh('ip -4 address show eth0'), new RegExp(`inet ${LEASED}/24.*\n +valid_lft forever`));
  });

  test('IPv6 only, with a live image from a server that is known by name', async () => {
    const ranges = ['--enable-ra', '--dhcp-range=2001:db8:1::100,2001:db8:1::1ff,64,1h'];
    const names = [
      '--port=53',
      `--host-record=images.example.test,${SERVER6}`,
      `--dhcp-option=option6:dns-server,[${SERVER6}]`,
    ];
    await dhcp(...ranges, ...names);
    const root = 'root=live:http://images.example.test/small.img rd.live.overlay.overlayfs=1';
    const machine = await bootToRoot(images.systemd, `ip=dhcp6 ${root}`);
    const addresses = await machine.sh('ip address show eth0');
    assert.match(addresses, /inet6 2001:db8:1::1[\da-f]{2}\/128/);
    assert.doesNotMatch(addresses, /inet /);
  });

  test('with no DHCP server the console says so, and the emergency shell opens after rd.retry', async () => {
    const machine = await powerOn(
      images.systemd,
      `ip=dhcp rd.net.timeout.dhcp=5 rd.retry=2 root=nbd:${SERVER}:root:ext4 rd.shell SYSTEMD_SULOGIN_FORCE=1`,
    );
    const { console } = machine;
    await console.waitFor(/Press Enter for (system )?maintenance/, BOOT_TIME);
    assert.match(console.output, /eth0: .*sent \d+ DHCP requests in [56](\.\d)? s/);
    console.child.stdin?.write('\n');
    await console.waitFor(/# $/, BOOT_TIME);
    console.child.stdin?.write('nm-configure status; echo exit $?\n');
    const [status] = await console.waitFor(/status; echo[\s\S]*exit \d/, BOOT_TIME);
    assert.match(status, /NOT READY.*\s+eth0: has carrier, sent[\s\S]*exit 1$/);
  });
});

describe('initramfs-tools, without BusyBox', { timeout: SLOW }, () => {
  test('the image has the native program, and neither Node.js nor grep', async () => {
    const files = await site.listing(images.initramfsTools);
    assert.match(files, NATIVE_GENERATOR);
    assert.doesNotMatch(files, /\/(node|grep|busybox)$/m);
  });

  test('NFS root, by DHCP on a VLAN', async () => {
    await dhcp();
    const cmdline = `root=/dev/nfs nfsroot=${SERVER}:${NFS_PATH} vlan=eth0.7:eth0 ip=eth0.7:dhcp`;
    const machine = await bootToRoot(images.initramfsTools, cmdline, [{ lan: 'lan', vlan: 7 }]);
    assert.match(await rootMount(machine), new RegExp(`^${SERVER}:${NFS_PATH} nfs$`, 'm'));
    const variables = await machine.sh('. /run/net-eth0.7.conf; echo $DEVICE $IPV4ADDR $IPV4GATEWAY $ROOTSERVER');
    assert.equal(variables, `eth0.7 ${LEASED} ${SERVER} ${SERVER}\n`);
  });

  test('after a flush, nm-configure.service reaches network-online.target and keeps the lease until the daemon starts', async () => {
    await dhcp('--dhcp-option=option:dns-server,198.51.100.53');
    const initrd = `rd.neednet=1 ip=${STATIC}:::24::eth0:none rd.net.handover=flush`;
    const system = `root=/dev/vda rw ${NO_NETWORK_MANAGER}`;
    const machine = await bootToRoot(images.initramfsTools, `${initrd} ${system}`, undefined, SYSTEM_DISK);
    await machine.sh('systemctl start network-online.target');
    const journal = await machine.sh('journalctl -b -u nm-configure');
    assert.equal(
      await machine.sh('systemctl is-active nm-configure network-online.target || true'),
      'active\nactive\n',
      journal,
    );
    assert.deepEqual((await machine.sh('ip -4 address show eth0')).match(/inet \S+/g), [`inet ${LEASED}/24`], journal);
    assert.match(await machine.sh('cat /etc/resolv.conf'), /^nameserver /m);
    assert.match(await machine.sh('cat /sys/fs/cgroup/system.slice/nm-configure.service/cgroup.procs'), /^\d+\n$/);

    const devices = await machine.sh(`ip -oneline monitor address >/run/addresses &
      systemctl start dbus nm-configure-daemon nm-configure-wait-online
      nmcli -t -f DEVICE,STATE device`);
    assert.match(devices, /^eth0:connected$/m);
    assert.equal(await machine.sh('cat /sys/fs/cgroup/system.slice/nm-configure.service/cgroup.procs || true'), '');
    await machine.sh('systemctl stop nm-configure-daemon nm-configure');
    assert.doesNotMatch(await machine.sh('cat /run/addresses'), /^Deleted .*inet /m);
    assert.match(await machine.sh('ip -4 address show eth0'), new RegExp(`inet ${LEASED}/24`));
  });
});
