import assert from 'node:assert/strict';
import { test } from 'node:test';
import { MemoryFiles } from '../../support/memory-files.ts';
import { MAIN, run, stored } from './fixtures.ts';

const DEVICE = '/sys/bus/pci/devices/0000:01:00.0';
const DCBTOOL = { '/usr/sbin/dcbtool': '' };

/** eth0 can have 7 VFs, and has `count` of them. */
const withCard = (count: number, seeds: object) =>
  new MemoryFiles({
    [`${DEVICE}/sriov_totalvfs`]: '7\n',
    [`${DEVICE}/sriov_numvfs`]: `${count}\n`,
    [`${DEVICE}/sriov_drivers_autoprobe`]: '1\n',
    '/sys/class/net/eth0/device': { link: DEVICE },
    ...seeds,
  });

const findings = async (seeds: object) => (await run('check', withCard(0, seeds))).lines.slice(0, -1);

test('check names each VF entry that would be ignored, and a count that the card cannot give', async () => {
  const sriov = {
    'total-vfs': 8,
    'vf.0': 'trsut=true',
    'vf.1': 'vlans=4096',
    'vf.2': 'vlans=1;2',
    'vf.3': 'min-tx-rate=9 max-tx-rate=8',
    'vf.8': 'trust=yes',
    'vf.4': 'mac=02:00:00:00:00:01 vlans=5.1.ad min-tx-rate=9',
  };
  assert.deepEqual(
    await findings({ ...stored('a', 'eth0', { sriov }), ...stored('b', 'eth1', { sriov: { 'total-vfs': 1 } }) }),
    [
      'error: a:6: sriov.total-vfs: eth0 can have at most 7 VFs; lower sriov.total-vfs',
      'error: a:7: sriov.vf.0: a VF has no "trsut", so the entry is ignored; did you mean trust?',
      'error: a:8: sriov.vf.1: vlans is "4096", so the entry is ignored; use ID[.PRIORITY[.q|ad]], with an id up to 4095 and a priority up to 7',
      'error: a:9: sriov.vf.2: Linux gives a VF only one VLAN, so the entry is ignored; remove the others',
      'error: a:10: sriov.vf.3: min-tx-rate is above max-tx-rate, so the entry is ignored; lower it',
      'error: a:11: sriov.vf.8: there is no VF 8, so the entry is ignored; set total-vfs to 9 or more',
      'error: b:6: sriov.total-vfs: eth1 has no SR-IOV; turn that on in the firmware, or remove sriov.total-vfs',
    ],
  );
});

test('check names the programs that DCB lacks, and values that lldpad would refuse or never get', async () => {
  const dcb = {
    'app-fcoe-flags': 1,
    'app-iscsi-priority': 4,
    'priority-group-flags': 3,
    'priority-group-id': '0;0;0;9;0;0;0;15;',
    'priority-group-bandwidth': '60;30;',
  };
  assert.deepEqual(await findings({ ...stored('a', 'eth0', { dcb }), ...DCBTOOL }), [
    'error: a:5: dcb: this needs fcoeadm; install the package fcoe-utils',
    'warning: a:7: dcb.app-iscsi-priority: it has no effect; add 1 (enable) to app-iscsi-flags',
    'error: a:9: dcb.priority-group-id: there is no such group; use 0 to 7, or 15 for no limit',
    'error: a:10: dcb.priority-group-bandwidth: it has 2 numbers; give one for each of the 8 priorities or groups',
    'error: a:10: dcb.priority-group-bandwidth: the shares add up to 90; make that 100',
  ]);
});

const hsr = (values: object) => stored('a', 'hsr0', { connection: { type: 'hsr' }, hsr: { ...values } });

test('check names the faults in the ports of an HSR link', async () => {
  assert.deepEqual(await findings(hsr({ port1: 'eth0', port2: 'eth1' })), []);
  assert.deepEqual(await findings(hsr({ port1: 'eht0', interlink: 'eht0' })), [
    'error: a:5: hsr.port2: a port is missing; add port2=NAME to [hsr]',
    'error: a:6: hsr.port1: this machine has no device eht0; did you mean eth0?',
    'error: a:7: hsr.interlink: eht0 is a port already; name another card',
  ]);
});

const changes = async (files: MemoryFiles) =>
  (await run('plan', files)).text.match(/(?<= {2})(add|remove) \d.*|(?<= {2})set (sriov|dcb).*/g) ?? [];

test('a plan lists the VFs that go and come, and a profile overrules sriov-num-vfs', async () => {
  const main = { [MAIN]: '[device]\nsriov-num-vfs=2\n' };
  assert.deepEqual(await changes(withCard(2, main)), []);
  assert.deepEqual(await changes(withCard(1, main)), ['remove 1 VF', 'add 2 VFs']);
  const sriov = { 'total-vfs': 3, 'autoprobe-drivers': 0, 'vf.2': 'trust=on' };
  assert.deepEqual(await changes(withCard(0, { ...main, ...stored('a', 'eth0', { sriov }) })), [
    'set sriov.autoprobe-drivers false (now true)',
    'add 3 VFs',
    'set sriov.vf.2.trust true',
  ]);
});

test('a DCB application that is off does not switch the others off in lldpad', async () => {
  const dcb = { 'app-iscsi-flags': 7, 'app-iscsi-priority': 4, 'app-fip-priority': 1 };
  assert.deepEqual(await changes(withCard(0, stored('a', 'eth0', { dcb }))), [
    'set dcb.app:fcoe e:1 a:0 w:1',
    'set dcb.app:iscsi e:1 a:1 w:1 appcfg:10',
    'set dcb.app:fip e:1 a:0 w:1',
    'set dcb.pfc e:0 a:0 w:0',
    'set dcb.pg e:0 a:0 w:0',
  ]);
});

test('the ports of an HSR link get no automatic profile, and it is not made without one of them', async () => {
  const { json } = await run('plan', hsr({ port1: 'eth0', port2: 'eth1' }));
  assert.deepEqual(
    json.devices.slice(1).map(({ name, profile, changes }) => [name, profile?.id, changes[0].action]),
    [
      ['eth0', undefined, 'set-up'],
      ['eth1', undefined, 'set-up'],
      ['hsr0', 'a', 'create'],
    ],
  );
  assert.equal((await run('plan', hsr({ port1: 'eth0', port2: 'eth7' }))).json.unused[0].profile.id, 'a');
});
