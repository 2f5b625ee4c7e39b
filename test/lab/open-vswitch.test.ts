// The bridges run in user space, so these need no kernel module. test/vm/wired.test.ts has the kernel's data path.
import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { CONCURRENT, eventually, type Lab, labTest, PROFILES, RUNNER } from '../support/lab.ts';
import { bridgeProfiles, ovsKeyfile, START_OPEN_VSWITCH } from '../support/open-vswitch.ts';
import { CONFIGURATION, connect } from './dbus/setup.ts';

const WITH_SWITCH = { packages: ['network-manager', 'openvswitch-switch'] };
const IN_USER_SPACE = { 'datapath-type': 'netdev' };
const ADDRESS = '198.51.100.7/24';

async function setUp(lab: Lab, ...more: [string, string][]): Promise<void> {
  await lab.office();
  for (const profile of [...bridgeProfiles(IN_USER_SPACE, ADDRESS), ...more]) lab.profile(...profile);
}

async function configure(lab: Lab): Promise<void> {
  const { status, output } = await lab.boot('');
  assert.equal(status, 0, output);
  assert.doesNotMatch(output, /warning/);
}

const vsctl = async (lab: Lab, words: string) => (await lab.must(`ovs-vsctl ${words}`)).trim().split('\n');

/** The router's answer to ARP has come through the switch. */
const reachesRouter = (lab: Lab) =>
  eventually(async () => {
    await lab.run(['bash', '-c', 'echo >/dev/udp/198.51.100.1/9']);
    assert.match(await lab.must('ip neighbour show dev br0'), /198\.51\.100\.1 lladdr/);
  });

describe('Open vSwitch', CONCURRENT, () => {
  labTest(
    'a bridge with a bond and a patch carries traffic, and a second run changes only what differs',
    async (lab) => {
      const bond = { 'bond-mode': 'active-backup', 'bond-updelay': 5, 'vlan-mode': 'trunk', trunks: '7,10-12' };
      await setUp(
        lab,
        ovsKeyfile('bond', 'ovs-port', 'bond0', 'br0', { 'ovs-port': bond }),
        ovsKeyfile('eth1', 'ethernet', 'eth1', 'bond0', { 'ovs-interface': { 'ofport-request': 42 } }),
        ovsKeyfile('eth2', 'ethernet', 'eth2', 'bond0'),
        ovsKeyfile('patch-port', 'ovs-port', 'to-other', 'br0', { 'ovs-port': { tag: 9 } }),
        ovsKeyfile('patch', 'ovs-interface', 'patch0', 'to-other', { 'ovs-patch': { peer: 'patch1' } }),
      );
      await lab.lan('other');
      for (const card of ['eth1', 'eth2']) await lab.nic(card, 'other');
      await lab.sh(START_OPEN_VSWITCH);
      const checked = await lab.run([RUNNER, 'check']);
      assert.doesNotMatch(checked.output, /error:|warning:/);
      assert.equal((await lab.run([RUNNER, 'plan'])).status, 0);
      await configure(lab);
      await reachesRouter(lab);
      assert.deepEqual(await vsctl(lab, 'list-ports br0'), ['bond0', 'port0', 'to-other', 'uplink']);
      assert.deepEqual(await vsctl(lab, 'br-get-external-id br0 rack'), ['a "b"']);
      assert.deepEqual(await vsctl(lab, 'get Port bond0 trunks bond_updelay'), ['[7, 10, 11, 12]', '5']);
      assert.deepEqual(await vsctl(lab, 'get Interface eth1 ofport -- get Port to-other tag'), ['42', '9']);
      assert.deepEqual(await vsctl(lab, 'get Interface patch0 type options:peer'), ['patch', 'patch1']);
      assert.match(await lab.must('ovs-appctl bond/show bond0'), /active-backup.*member eth1.*member eth2/s);

      const { ifindex } = await lab.link('br0');
      const removals = await lab.watchRemovals();
      lab.files.remove(`${PROFILES}/patch.nmconnection`);
      lab.profile(...ovsKeyfile('eth2', 'ethernet', 'eth2', 'to-other'));
      await configure(lab);
      assert.equal((await lab.link('br0')).ifindex, ifindex);
      assert.deepEqual(
        (await removals()).filter((removed) => removed.includes('198.51.100.7')),
        [],
      );
      assert.deepEqual(await vsctl(lab, 'list-ifaces br0'), ['eth0', 'eth1', 'eth2']);
      assert.deepEqual(await vsctl(lab, 'get Port to-other interfaces'), [
        `[${await vsctl(lab, 'get Interface eth2 _uuid')}]`,
      ]);
    },
    WITH_SWITCH,
  );

  labTest(
    'the daemon takes a bridge over, reapplies it, and removes it with its last link',
    async (lab) => {
      await setUp(lab);
      await lab.sh(START_OPEN_VSWITCH);
      await configure(lab);
      lab.files.write(CONFIGURATION, '[main]\nno-auto-default=*\n');
      await lab.systemBus();
      await lab.daemon();
      await connect(lab);
      assert.match(await lab.must('nmcli -g DEVICE,STATE,CONNECTION device'), /^br0:connected:host$/m);
      await lab.sh('nmcli connection modify uplink ovs-port.tag 5; nmcli device reapply eth0');
      assert.deepEqual(await vsctl(lab, 'get Port uplink tag'), ['5']);
      await lab.sh('nmcli connection down card; nmcli connection down host');
      await eventually(async () => assert.deepEqual(await vsctl(lab, 'list-br'), ['']));
      await lab.sh('nmcli connection modify uplink ovs-port.tag 0; nmcli connection up host; nmcli connection up card');
      await reachesRouter(lab);
    },
    WITH_SWITCH,
  );

  labTest(
    'a missing program or port profile is named',
    async (lab) => {
      await setUp(lab);
      lab.files.remove(`${PROFILES}/uplink.nmconnection`);
      await lab.sh('rm -f /usr/bin/ovs-vsctl');
      const { status, output } = await lab.boot('');
      assert.notEqual(status, 0);
      assert.match(output, /ovs-vsctl is missing; install the package openvswitch/);
      assert.match(output, /no ovs-port profile 'uplink'; check connection.controller in 'card'/);
      assert.match((await lab.run([RUNNER, 'check'])).output, /card\.nmconnection.*no ovs-port profile/);
    },
    { writableUsr: true },
  );
});
