import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { acdMachine, acdPassed, decodeArp, encodeArp } from '../../../src/protocol/acd/index.ts';
import { ipv4llIpConfig, ipv4llMachine } from '../../../src/protocol/ipv4ll/index.ts';
import { hex } from '../../support/dhcp-peers.ts';
import { NO_JITTER, Timeline } from '../../support/timeline.ts';

const MAC = '02:00:00:00:01:01';
const RIVAL = '02:00:00:00:00:bb';
const ADDRESS = '198.51.100.50';

const arp = (senderIp, targetIp, senderMac = RIVAL, operation = 'request') => ({
  type: 'packet',
  payload: encodeArp({ operation, senderMac, senderIp, targetIp }),
});
const claim = (address = ADDRESS, mac = RIVAL) => arp(address, '0.0.0.0', mac, 'reply');
const sent = (line) =>
  line.take().map(({ at, packet }) => `${at} ${decodeArp(packet).senderIp === '0.0.0.0' ? 'probe' : 'announce'}`);

describe('IPv4 conflict detection', () => {
  const detect = (options = {}) =>
    new Timeline(acdMachine({ address: ADDRESS, hardwareAddress: MAC, duration: 300, ...options }, NO_JITTER));

  test('a probe, byte by byte', () => {
    assert.deepEqual([...detect().last], hex('0001 0800 06 04 0001 020000000101 00000000 000000000000 c6336432'));
  });

  test('three probes, the verdict, two announcements, then silence', () => {
    const line = detect();
    assert.deepEqual([acdPassed(line.until(299).state), acdPassed(line.until(300).state)], [false, true]);
    assert.deepEqual(sent(line.until(1e8)), ['0 probe', '100 probe', '200 probe', '300 announce', '2300 announce']);
  });

  test('a process that was held up still sends every probe and waits for an answer', () => {
    assert.deepEqual(sent(detect().wakeAt(1000).until(1200)), ['0 probe', '1000 probe', '1100 probe', '1150 announce']);
  });

  test('with no time to probe, it only announces', () => {
    assert.deepEqual(sent(detect({ duration: 0 }).until(1e8)), ['0 announce', '2000 announce']);
  });

  test('an address that is not leased yet is not announced', () => {
    const line = detect({ holdAnnouncement: true }).until(1000);
    assert.equal(acdPassed(line.state), true);
    assert.deepEqual(sent(line.deliver({ type: 'announce' })).slice(2), ['200 probe', '1000 announce']);
    const early = detect({ holdAnnouncement: true }).deliver({ type: 'announce' });
    assert.equal(sent(early.until(300)).at(-1), '300 announce');
  });

  test("another host's answer, request or probe is a conflict", () => {
    for (const event of [claim(), arp(ADDRESS, '198.51.100.1'), arp('0.0.0.0', ADDRESS)]) {
      const line = detect().deliver(event).until(1e8);
      assert.deepEqual([line.state.phase, line.state.rival, sent(line)], ['conflict', RIVAL, ['0 probe']]);
    }
  });

  test('a question, an echo, our other card and a broken packet are not', () => {
    const sibling = '02:00:00:00:01:02';
    const line = detect({ isOwnMac: (mac) => mac === sibling });
    const cut = { type: 'packet', payload: claim().payload.subarray(0, 27) };
    for (const event of [arp('198.51.100.1', ADDRESS), claim(ADDRESS, MAC), claim(ADDRESS, sibling), cut]) {
      assert.equal(line.deliver(event).state.phase, 'probing');
    }
  });

  test('an address in use is defended once in 10 s, and kept', () => {
    const line = detect().until(5000);
    line.take();
    for (const at of [5000, 14_999, 15_000]) line.until(at).deliver(claim());
    assert.deepEqual([sent(line), acdPassed(line.state)], [['5000 announce', '15000 announce'], true]);
  });
});

describe('IPv4 link-local addresses', () => {
  const start = (options = {}) =>
    new Timeline(ipv4llMachine({ hardwareAddress: MAC, duration: 300, ...options }, NO_JITTER));
  const contest = (line) => line.deliver(claim(line.state.address));

  test('a card picks the same address each time, and uses it only after probing', () => {
    const line = start();
    assert.deepEqual(ipv4llIpConfig(line.until(299).state).addresses, []);
    assert.deepEqual(ipv4llIpConfig(line.until(300).state).addresses, [{ address: start().state.address, length: 16 }]);
  });

  test('cards spread over 169.254.1.0 to 169.254.254.255', () => {
    const macs = Array.from({ length: 2000 }, (_, at) => `02:00:00:00:0${at >> 8}:${(at & 255).toString(16)}`);
    const addresses = macs.map((hardwareAddress) => start({ hardwareAddress }).state.address);
    for (const address of addresses) assert.match(address, /^169\.254\.(?!0\.|255\.)\d+\.\d+$/);
    assert.ok(new Set(addresses).size > 1900);
  });

  test('a previous address comes first, unless it is reserved', () => {
    assert.equal(start({ previousAddress: '169.254.7.7' }).state.address, '169.254.7.7');
    assert.equal(start({ previousAddress: '169.254.0.7' }).state.address, start().state.address);
  });

  test('each conflict brings another address, and from the tenth only one a minute', () => {
    const line = start();
    const tried = Array.from({ length: 10 }, () => contest(line).state.address);
    assert.equal(new Set(tried).size, 10);
    assert.deepEqual(sent(contest(line.until(60_000)).until(120_000)).slice(9), [
      '0 probe',
      '60000 probe',
      '120000 probe',
    ]);
  });

  test('an address is defended once, and given up at a second claim within 10 s', () => {
    const line = start().until(5000);
    const { address } = line.state;
    assert.equal(contest(line).state.phase, 'bound');
    assert.equal(contest(line.until(14_000)).state.phase, 'probing');
    assert.notEqual(line.state.address, address);
  });
});
