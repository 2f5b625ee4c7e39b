import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { contains } from '../../../src/net/ip.ts';
import { acdMachine, acdPassed, decodeArp, encodeArp } from '../../../src/protocol/acd/index.ts';
import { startProxyTest } from '../../../src/protocol/acd/proxy.ts';
import { NO_JITTER, Timeline } from '../../support/timeline.ts';

const ADDRESS = '198.51.100.50';
const [ROUTER, STANDBY, OWNER] = ['02:00:00:00:00:01', '02:00:00:00:00:02', '02:00:00:00:00:bb'];

/** Runs a detection on a link where each host answers the probes that its function accepts. */
function detect(hosts: Record<string, (target: string) => boolean>) {
  const options = { address: ADDRESS, prefixLength: 24, hardwareAddress: '02:00:00:00:01:01', duration: 45 };
  const line = new Timeline(acdMachine(options, NO_JITTER));
  while (!acdPassed(line.state) && line.state.phase !== 'conflict') {
    const probes = line.take().map(({ packet }) => decodeArp(packet).targetIp);
    if (probes.length === 0) line.until(line.deadline);
    for (const senderIp of probes) {
      for (const [senderMac, answers] of Object.entries(hosts)) {
        const payload = encodeArp({ operation: 'reply', senderMac, senderIp, targetIp: '0.0.0.0' });
        if (answers(senderIp)) line.deliver({ type: 'packet', payload });
      }
    }
  }
  return line;
}

const always = () => true;
const owns = (target: string) => target === ADDRESS;

describe('conflict detection behind proxy ARP', () => {
  test('routers that answer for every address are no conflict, and cost no time', () => {
    const line = detect({ [ROUTER]: always, [STANDBY]: always });
    assert.deepEqual([line.state.phase, line.state.proxies, line.now], ['defending', [ROUTER, STANDBY], 45]);
  });

  test('the real owner is found, with or without a proxy beside it', () => {
    for (const hosts of [{ [OWNER]: owns }, { [ROUTER]: always, [OWNER]: owns }, { [OWNER]: owns, [ROUTER]: always }]) {
      const { state, now } = detect(hosts);
      assert.deepEqual([state.phase, state.rival, now], ['conflict', OWNER, 300]);
    }
  });

  test('a host that has a control address as well is still a conflict', () => {
    const [control] = startProxyTest({ address: ADDRESS, length: 24 }, NO_JITTER).controlAddresses;
    assert.equal(detect({ [OWNER]: (target) => owns(target) || target === control }).state.rival, OWNER);
  });

  test('a lost answer does not turn a proxy into a conflict', () => {
    let answers = 0;
    assert.equal(detect({ [ROUTER]: () => ++answers !== 3 }).state.phase, 'defending');
  });

  test('control addresses are three other hosts of the subnet', () => {
    for (const length of [8, 24, 29, 32]) {
      for (const draw of [0, 0.999]) {
        const subnet = { address: ADDRESS, length: length === 32 ? 24 : length };
        const { controlAddresses } = startProxyTest({ address: ADDRESS, length }, () => draw);
        assert.equal(new Set(controlAddresses.filter((each) => each !== ADDRESS && contains(subnet, each))).size, 3);
      }
    }
  });
});
