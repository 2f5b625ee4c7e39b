// Each plan is followed by a run, after which the same plan must be empty.
import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { CONCURRENT, type Lab, labTest, PROFILES, RUNNER } from '../support/lab.ts';
import { linkKeyfile } from '../support/link-fixtures.ts';
import { bridgeProfiles, ovsKeyfile, START_OPEN_VSWITCH } from '../support/open-vswitch.ts';

const PLAN = [RUNNER, 'plan', '--configure-and-quit=initrd', '--cmdline='];

async function planned(lab: Lab, actions: RegExp): Promise<string[]> {
  const { devices } = JSON.parse(await lab.must([...PLAN, '--json']));
  return devices.flatMap(({ name, changes }) =>
    changes.flatMap((change) =>
      actions.test(change.action) ? `${name}: ${Object.values(change).flat().join('|')}` : [],
    ),
  );
}

async function runAsPlanned(lab: Lab, actions: RegExp, expected: string[]): Promise<void> {
  assert.deepEqual(await planned(lab, actions), expected);
  const { status, output } = await lab.boot('');
  assert.equal(status, 0, output);
  assert.deepEqual(await planned(lab, actions), []);
}

describe('plan', CONCURRENT, () => {
  labTest('lists the queues and filters that a run replaces', async (lab) => {
    await lab.lan('lan');
    await lab.nic('eth0', 'lan');
    const withQueues = (tc: object) => lab.profile('eth0', linkKeyfile('eth0', 'ethernet', { tc: { ...tc } }));
    const tc = { 'qdisc.1:1': 'handle 2: pfifo', 'qdisc.root': 'handle 1: tbf rate 125000 burst 1500 limit 9000' };
    await lab.sh('tc qdisc add dev eth0 root handle 7: pfifo');
    withQueues(tc);
    assert.match(await lab.must(PLAN), /remove qdisc handle 7: pfifo \(parent root\)\n +add qdisc handle 1: tbf rate/);
    await runAsPlanned(lab, /qdisc|filter/, [
      'eth0: remove-qdisc|root|handle 7: pfifo',
      'eth0: add-qdisc|root|handle 1: tbf rate 125000 burst 1500 limit 9000',
      'eth0: add-qdisc|1:1|handle 2: pfifo',
    ]);
    withQueues({ ...tc, 'tfilter.1:': 'matchall action drop' });
    assert.deepEqual(await planned(lab, /filter/), ['eth0: add-filter|1:|matchall action drop']);
    withQueues({});
    await runAsPlanned(lab, /qdisc|filter/, [
      'eth0: remove-qdisc|root|handle 1: tbf',
      'eth0: remove-qdisc|1:1|handle 2: pfifo',
    ]);
  });

  labTest(
    "lists the rows that a run adds to, changes in and removes from Open vSwitch's database",
    async (lab) => {
      await lab.office();
      for (const profile of bridgeProfiles({ 'datapath-type': 'netdev' }, '198.51.100.7/24')) lab.profile(...profile);
      lab.profile(...ovsKeyfile('patch-port', 'ovs-port', 'to-other', 'br0'));
      lab.profile(...ovsKeyfile('patch', 'ovs-interface', 'patch0', 'to-other', { 'ovs-patch': { peer: 'patch1' } }));
      const text = await lab.must(PLAN);
      assert.match(text, /warning: Open vSwitch's database cannot be read, so the plan takes it as empty/);
      assert.match(text, /add Open vSwitch bridge br0\n +add Open vSwitch port uplink to br0\n/);

      await lab.sh(START_OPEN_VSWITCH);
      assert.doesNotMatch(await lab.must(PLAN), /warning/);
      await runAsPlanned(lab, /ovs/, [
        'eth0: add-ovs|bridge|br0|',
        'eth0: add-ovs|port|uplink|br0',
        'eth0: add-ovs|interface|eth0|uplink',
        'eth0: add-ovs|port|to-other|br0',
        'eth0: add-ovs|interface|patch0|to-other',
        'br0: add-ovs|port|port0|br0',
        'br0: add-ovs|interface|br0|port0',
      ]);

      lab.files.remove(`${PROFILES}/patch.nmconnection`);
      lab.profile(...ovsKeyfile('uplink', 'ovs-port', 'uplink', 'br0', { 'ovs-port': { tag: 9, trunks: '3-4' } }));
      await runAsPlanned(lab, /ovs/, [
        'br0: remove-ovs|interface|patch0|to-other',
        'br0: remove-ovs|port|to-other|br0',
        'eth0: change-ovs|port|uplink|br0|tag=9|trunks=[3,4]',
      ]);
    },
    { packages: ['openvswitch-switch'] },
  );
});
