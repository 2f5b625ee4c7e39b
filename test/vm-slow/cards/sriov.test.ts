// eth1 is QEMU's igb, cabled to `far`. standin0 has the settings that igb lacks, and only stores them.
import assert from 'node:assert/strict';
import { after, afterEach, before, test } from 'node:test';
import { eventually, Lab } from '../../support/lab.ts';
import { addressed, assertFields, type LinkProfile } from '../../support/link-fixtures.ts';
import { bootBackports, IGB } from '../../vm/harness/backports.ts';
import { SLOW } from '../../vm/harness/index.ts';
import { Guest } from './guest.ts';

/** The first VF gets the name that the card in `far` has left free. */
const VF = 'eth0';
const MAC = '02:00:00:00:07:01';
const SLOWLY = { timeout: SLOW };

let lab: Lab;
let guest: Guest;

const card = (sriov: object, name = 'eth1'): LinkProfile => [name, 'ethernet', { sriov: { ...sriov } }];
const vfs = async (name = 'eth1') => (await guest.link(name)).vfinfo_list ?? [];
const vfLinks = () => guest.sh('cat /sys/class/net/eth1/device/virtfn*/net/*/ifindex 2>/dev/null || true');
const eswitch = async () => (await guest.json('devlink -j dev eswitch show standin/card0')).dev['standin/card0'];

before(async () => {
  lab = await Lab.open();
  guest = new Guest(await bootBackports(lab, [{ wire: 1 }, { wire: 1, model: IGB }]));
  await guest.sh('modprobe -a igb igbvf stand_in_card; ip netns add far; ip link set eth0 netns far up');
  await guest.far(`ip link add vlan10 link eth0 up type vlan id 10; ip address add 203.0.113.2/24 dev vlan10`);
  await guest.reset();
}, SLOWLY);

afterEach(() => guest.reset());
after(() => lab.close());

test('a VF starts with its MAC address, carries traffic on its VLAN, and outlasts a second run', SLOWLY, async () => {
  const first = `mac=${MAC} vlans=10 spoof-check=false trust=true`;
  await guest.store(card({ 'total-vfs': 2, 'vf.0': first }));
  assert.match((await guest.runner('check')).stdout, /no problems/);
  assert.deepEqual((await guest.planned()).slice(0, 3), [
    'eth1: add-vfs 2',
    `eth1: set sriov.vf.0.mac  ${MAC}`,
    'eth1: set sriov.vf.0.vlans  10',
  ]);
  const byMac = { connection: { 'interface-name': VF }, ethernet: { 'mac-address': MAC } };
  await guest.configure(['vf', 'ethernet', { ...byMac, ...addressed('203.0.113.1/24') }]);
  assertFields((await vfs())[0], { address: MAC, vlan_list: [{ vlan: 10 }], spoofchk: false, trust: true });
  await guest.sh('ping -c 1 -w 60 203.0.113.2');

  const links = await vfLinks();
  await guest.store(card({ 'total-vfs': 2, 'vf.0': `mac=${MAC} vlans=10`, 'vf.1': 'vlans=20.3 max-tx-rate=100' }));
  assert.deepEqual(await guest.planned(), [
    'eth1: set sriov.vf.0.spoof-check false true',
    'eth1: set sriov.vf.0.trust true false',
    'eth1: set sriov.vf.1.vlans 0 20.3',
    'eth1: set sriov.vf.1.max-tx-rate 0 100',
  ]);
  await guest.configure();
  assert.equal(await vfLinks(), links);
  const [kept, second] = await vfs();
  assertFields(kept, { spoofchk: true, trust: false });
  assertFields(second, { vlan_list: [{ vlan: 20, qos: 3 }], rate: { max_tx: 100, min_tx: 0 } });
  await guest.sh('ping -c 1 -w 60 203.0.113.2; nm-configure flush');
  assert.deepEqual(await vfs(), []);
});

test('autoprobe-drivers=0 makes VFs with no driver, and preserve-on-down keeps them', SLOWLY, async () => {
  await guest.configure(card({ 'total-vfs': 1, 'autoprobe-drivers': 0, 'preserve-on-down': 1 }));
  await guest.sh('nm-configure flush');
  assert.deepEqual([(await vfs()).length, await vfLinks()], [1, '']);
  await guest.configure(card({ 'total-vfs': 1 }));
  assert.match(await vfLinks(), /^\d+\n$/);
});

test('what a card cannot do is named, and costs no VF', SLOWLY, async () => {
  await guest.store(card({ 'total-vfs': 1, 'vf.0': 'vlans=5.0.ad' }));
  assertFields(await guest.boot().then(({ status, stdout }) => ({ status, warns: /on VF 0 of eth1/.test(stdout) })), {
    status: 0,
    warns: true,
  });
  const links = await vfLinks();
  for (const [sriov, message] of [
    [{ 'total-vfs': 9 }, /eth1 can have at most 7 VFs; lower sriov\.total-vfs/],
    [{ 'total-vfs': 1, 'eswitch-mode': 1 }, /cannot set sriov\.eswitch-mode on eth1: .*remove it/],
  ] as const) {
    await guest.store(card(sriov));
    const { status, stdout } = await guest.boot();
    assert.equal(status, 1);
    assert.match(stdout, message);
    assert.equal(await vfLinks(), links);
  }
  await guest.configure(card({ 'total-vfs': 1 }));
});

test('VFs that may carry the root file system are not made anew', SLOWLY, async () => {
  await guest.configure(card({ 'total-vfs': 1 }), [VF, 'ethernet', addressed('203.0.113.1/24')]);
  const links = await vfLinks();
  await guest.store(card({ 'total-vfs': 2 }));
  const cmdline = `root=nfs:203.0.113.2:/root ip=203.0.113.1:::24::${VF}:none`;
  const { stdout } = await guest.runner(`--configure-and-quit=initrd --cmdline='${cmdline}'`);
  // A flush refuses for as long as this file says that the root is on the network.
  await guest.sh('nm-configure stop; rm /run/NetworkManager/initrd/nm-configure.json');
  assert.match(stdout, /eth1 keeps its VFs, as eth0 may carry the root file system/);
  assert.equal(await vfLinks(), links);
});

for (const build of ['native', 'Node.js']) {
  test(`the ${build} build hands the driver its eswitch modes, and the settings of 200 VFs`, SLOWLY, async () => {
    const own = build === 'native' ? guest : guest.onNode;
    const last = `mac=${MAC} vlans=4000.7.ad min-tx-rate=10 max-tx-rate=20 spoof-check=true`;
    await own.configure(card({ 'total-vfs': 200, 'vf.199': last }, 'standin0'));
    const modes = { 'eswitch-mode': 1, 'eswitch-inline-mode': 3, 'eswitch-encap-mode': 1 };
    await own.store(card({ 'total-vfs': 200, 'vf.199': last, ...modes }, 'standin0'));
    assert.deepEqual((await own.planned()).slice(0, 2), [
      'standin0: remove-vfs 200',
      'standin0: set sriov.eswitch-mode legacy switchdev',
    ]);
    await own.configure();
    assert.deepEqual(await eswitch(), { mode: 'switchdev', 'inline-mode': 'transport', 'encap-mode': 'basic' });
    assertFields((await vfs('standin0'))[199], {
      address: MAC,
      vlan_list: [{ vlan: 4000, qos: 7, protocol: '802.1ad' }],
      rate: { max_tx: 20, min_tx: 10 },
      spoofchk: true,
    });
    assert.equal((await own.runner('flush')).status, 0);
    assert.deepEqual(await eswitch(), { mode: 'legacy', 'inline-mode': 'none', 'encap-mode': 'none' });
  });
}

test('a trial that is not confirmed takes its VFs away', SLOWLY, async () => {
  await guest.store(['standin0', 'ethernet']);
  await guest.sh('nm-configure');
  await guest.store(card({ 'total-vfs': 3, 'preserve-on-down': 1 }, 'standin0'));
  await guest.sh('nm-configure try --timeout=600 </dev/null >/run/said 2>&1 &');
  await eventually(() => guest.sh('grep "ready after" /run/said'), SLOW);
  assert.equal((await vfs('standin0')).length, 3);
  await guest.sh('nm-configure stop');
  await eventually(async () => (await vfs('standin0')).length === 0, 120_000);
});

test('sriov-num-vfs makes the VF that a boot asks for, and the daemon goes back to that count', SLOWLY, async () => {
  await guest.setConfiguration('[main]\nno-auto-default=*\n[device]\nmatch-device=driver:igb\nsriov-num-vfs=1\n');
  assert.deepEqual(await guest.planned(), ['eth1: set-up', 'eth1: add-vfs 1']);
  await guest.far('ip address add 198.51.100.2/24 dev eth0');
  await guest.configure([VF, 'ethernet', addressed('198.51.100.7/24')]);
  await guest.sh('ping -c 1 -w 60 198.51.100.2');
  const links = await vfLinks();

  await guest.store(['eth1', 'ethernet']);
  await guest.withDaemon(async () => {
    assert.equal(await vfLinks(), links);
    assert.match(await guest.sh('nmcli -g CAPABILITIES.SRIOV device show eth1'), /^yes/);
    const entry = `1 mac=${MAC} max-tx-rate=50 trust=true vlans=10.2`;
    await guest.sh(`nmcli connection modify eth1 sriov.total-vfs 2 sriov.vfs '${entry}'; nmcli connection up eth1`);
    assert.equal(await guest.sh('nmcli -e no -g sriov.vfs connection show eth1'), `${entry}\n`);
    assertFields((await vfs())[1], { address: MAC, vlan_list: [{ vlan: 10, qos: 2 }], trust: true });
    const made = await vfLinks();
    await guest.sh(`nmcli connection modify eth1 sriov.vfs '1 mac=${MAC} vlans=11'; nmcli device reapply eth1`);
    assertFields((await vfs())[1], { vlan_list: [{ vlan: 11 }], trust: false });
    await guest.sh('nmcli connection modify eth1 ethernet.mtu 1400; nmcli connection up eth1');
    assert.equal(await vfLinks(), made);
    await guest.sh('nmcli device disconnect eth1');
    await eventually(async () => (await vfs()).length === 1, 120_000);

    await guest.sh('nmcli connection modify eth1 sriov.total-vfs 9');
    assert.match((await guest.machine.run('nmcli connection up eth1')).stderr, /SR-IOV/);
  });
  await guest.sh('echo 0 >/sys/class/net/eth1/device/sriov_numvfs');
});
