// What a machine without such cards shows. test/vm-slow/cards/ has the features themselves.
import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { CONCURRENT, type Lab, labTest } from '../support/lab.ts';
import { addressed, type LinkProfile, linkKeyfile } from '../support/link-fixtures.ts';

/** Runs with the profile and a sound one for eth1, which must come up whatever happens to the first. */
async function failureOf(lab: Lab, ...profile: LinkProfile): Promise<string> {
  await lab.lan('lan');
  for (const name of ['eth0', 'eth1']) await lab.nic(name, 'lan');
  lab.profile('card', linkKeyfile(...profile));
  lab.profile('sound', linkKeyfile('eth1', 'ethernet', addressed('198.51.100.7/24')));
  const { output } = await lab.boot('rd.net.timeout.carrier=2', '--wait=all');
  assert.deepEqual(await lab.addresses('eth1', 4), ['198.51.100.7/24']);
  assert.deepEqual(await lab.addresses('eth0', 4), []);
  return output;
}

const OWN = addressed('203.0.113.1/24');

describe('a feature that the machine lacks fails its profile alone', CONCURRENT, () => {
  labTest('SR-IOV', async (lab) => {
    assert.match(await failureOf(lab, 'eth0', 'ethernet', { sriov: { 'total-vfs': 2 }, ...OWN }), /eth0 has no SR-IOV/);
  });

  labTest('dcbtool', async (lab) => {
    const output = await failureOf(lab, 'eth0', 'ethernet', { dcb: { 'app-iscsi-flags': 1 }, ...OWN });
    assert.match(output, /dcbtool is missing; install the package lldpad|dcbtool sc eth0 dcb on" failed/);
  });

  labTest('a port of an HSR link', async (lab) => {
    const sections = { connection: { 'wait-device-timeout': 500 }, hsr: { port1: 'eth0', port2: 'eht2' }, ...OWN };
    assert.match(await failureOf(lab, 'hsr0', 'hsr', sections), /cannot be created, as its port eht2 is missing/);
  });
});
