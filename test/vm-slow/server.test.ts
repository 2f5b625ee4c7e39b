// What the lab cannot show: teams, the kernel's audit log, and ipv4.clat on Debian's kernel with the units' capabilities.
import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { strictBus } from '../lab/dbus/setup.ts';
import { eventually, Lab, PROFILES } from '../support/lab.ts';
import { ipv6OnlyNetwork, SERVER } from '../support/nat64.ts';
import { confinedAs } from '../support/units.ts';
import { bootShell, type GuestRoot, type Machine, PACKAGE, SLOW } from '../vm/harness/index.ts';
import { download } from './packages/debian.ts';

const SETTINGS = 'org.freedesktop.NetworkManager /org/freedesktop/NetworkManager/Settings';

let lab: Lab;
let machine: Machine;

async function addAuditctl(root: GuestRoot): Promise<void> {
  const env = { debs: (await download(['auditd'])).trim(), root: root.path };
  const unpack = 'dpkg-deb --fsys-tarfile "$deb" | tar -x -C "$root" --keep-directory-symlink';
  await lab.sh(`for deb in "$debs"/*.deb; do ${unpack}; done`, { env, timeout: SLOW });
}

before(async () => {
  lab = await Lab.open({ packages: ['tayga'] });
  await ipv6OnlyNetwork(lab);
  machine = await bootShell(lab, [{ lan: 'lan' }], addAuditctl);
});

after(() => lab.close());

test('ipv4.clat names a missing module, and otherwise carries traffic', { timeout: SLOW }, async () => {
  const profile = '[connection]\ntype=ethernet\ninterface-name=eth0\n[ipv4]\nmethod=manual\nclat=2\nmay-fail=false\n';
  await machine.write(`${PROFILES}/eth0.nmconnection`, profile, 0o600);
  const run = `${confinedAs('nm-configure.service')} nm-configure --configure-and-quit=initrd --cmdline= 2>&1`;
  for (const module of ['sch_ingress', 'cls_bpf']) {
    await machine.write('/etc/modprobe.d/absent.conf', `install ${module} /bin/false\n`);
    assert.match((await machine.run(run)).stdout, new RegExp(`ipv4.clat on eth0.*module ${module} is not available`));
  }
  await machine.sh('rm /etc/modprobe.d/absent.conf');
  assert.match((await machine.run(run.replace('+bpf,', ''))).stdout, /allow the capability CAP_BPF/);
  await machine.sh(run);
  await machine.sh(`ping -c 1 -w 30 ${SERVER}`);
  assert.match((await machine.run(`ping -c 1 -w 30 -t 1 ${SERVER}`)).stdout, /192\.0\.0\.8 .*Time to live exceeded/);
  assert.match((await machine.run(`bash -c ': </dev/tcp/${SERVER}/9'`)).stderr, /Connection refused/);
  await machine.sh(`nm-configure flush; rm ${PROFILES}/*`);
  assert.doesNotMatch(await machine.sh('tc qdisc; ip address'), /clsact|192\.0\.0\./);
});

test('single team properties reach teamd, and the request reaches the audit log', { timeout: SLOW }, async () => {
  await machine.write('/etc/NetworkManager/conf.d/test.conf', '[main]\nno-auto-default=*\n[logging]\naudit=true\n');
  await machine.write('/run/dbus/bus.conf', strictBus(`${PACKAGE}/packaging/dbus/nm-configure.conf`));
  await machine.sh(`auditctl -e 1; dbus-daemon --config-file=/run/dbus/bus.conf --fork
    ${confinedAs('nm-configure-daemon.service')} nm-daemon --no-daemon >/run/daemon.log 2>&1 &`);
  await eventually(() => machine.sh(`busctl tree org.freedesktop.NetworkManager`));
  const add = (count: number, settings: string) =>
    machine.sh(
      `busctl call ${SETTINGS} org.freedesktop.NetworkManager.Settings AddConnection 'a{sa{sv}}' ${count} ${settings}`,
    );
  const uuid = (digit: number) => `uuid s 00000000-0000-4000-8000-00000000000${digit}`;
  const watchers = "link-watchers 'aa{sv}' 1 2 name s ethtool delay-up i 70";
  await add(
    4,
    `connection 4 id s "it's a team" ${uuid(1)} type s team interface-name s team0 \
    team 4 runner s lacp runner-fast-rate b true runner-sys-prio i 77 ${watchers} \
    ipv4 1 method s disabled ipv6 1 method s disabled`,
  );
  await add(
    2,
    `connection 6 id s port ${uuid(2)} type s 802-3-ethernet interface-name s eth0 master s team0 slave-type s team \
    team-port 1 lacp-key i 9`,
  );
  await eventually(async () => {
    const { runner, ports } = JSON.parse(await machine.sh('teamdctl team0 state dump'));
    assert.deepEqual([runner.fast_rate, runner.sys_prio, ports.eth0.runner.key], [true, 77, 9]);
    assert.equal(ports.eth0.link_watches.list.link_watch_0.delay_up, 70);
  });
  const name = Buffer.from("it's a team").toString('hex').toUpperCase();
  const record = new RegExp(`type=1111 .* msg='op=connection-add .*name=${name} .*uid=0 res=success'`);
  await eventually(async () => assert.match(await machine.sh('dmesg'), record));
});
