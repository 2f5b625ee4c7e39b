// Retransmission under load. docs/protocols.md quotes the figures that the storms print.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { decodeDhcp4, dhcp4Machine, dhcp4TypeOf } from '../../../src/protocol/dhcp4/index.ts';
import { DHCP6_TYPE, dhcp6Machine } from '../../../src/protocol/dhcp6/index.ts';
import { address6, CLIENT_DUID, IAID, iaNa, reply4, reply6 } from '../../support/dhcp-peers.ts';
import { seededRandom } from '../../support/fake-clock.ts';
import { runStorm } from '../../support/simulation/boot-storm.ts';
import { NO_JITTER, Timeline } from '../../support/timeline.ts';
import { Client4, MAC } from './dhcp4-fixture.ts';

const DISCOVER = 1;
const LEASE6 = iaNa(1000, 2000, address6('2001:db8:1::500'));
const OPTIONS6 = { mode: 'stateful', duid: Uint8Array.from(CLIENT_DUID), iaid: IAID } as const;
const answer6 = (request: Uint8Array) =>
  reply6(request, request[0] === DHCP6_TYPE.solicit ? 'advertise' : 'reply', LEASE6);

/** Building each reply anew would take most of the test's time, so only the transaction id is filled in. */
function server4() {
  const replies = new Map<number, Uint8Array>();
  return ({ payload }) => {
    const type = dhcp4TypeOf(decodeDhcp4(payload));
    if (!replies.has(type)) replies.set(type, reply4(payload, type === DISCOVER ? 'offer' : 'ack'));
    const reply = replies.get(type).slice();
    reply.set(payload.subarray(4, 8), 4);
    return reply;
  };
}

describe('a DHCPv4 client', () => {
  test('stays quick where its packets were lost and the server then answers at once', () => {
    const client = new Client4().until(755).hear('offer').until(1600);
    assert.deepEqual(client.times(), [0, 250, 750, 755, 1005, 1505]);
  });

  test('puts its next try off where it hears three other clients within a second, but not for fewer or its own echo', () => {
    const nextTryAfter = (count, at, isEcho = false) => {
      const client = new Client4().until(at);
      const { payload } = client.last;
      for (let heard = 0; heard < count; heard++)
        client.deliver({ type: 'packet', payload: isEcho ? payload : payload.with(4, payload[4] ^ 1) });
      return client.deadline;
    };
    assert.deepEqual([nextTryAfter(3, 10), nextTryAfter(2, 10), nextTryAfter(3, 10, true)], [750, 250, 250]);
    assert.equal(nextTryAfter(3, 5000), 7750);
  });

  test('backs off for a crowd only by the tries that it made in one', () => {
    const client = new Client4().until(260);
    const waits = [1, 2, 3].map(() => {
      const { payload } = client.last;
      for (let heard = 0; heard < 3; heard++)
        client.deliver({ type: 'packet', payload: payload.with(4, payload[4] ^ 1) });
      const wait = client.deadline - client.times().at(-1);
      client.until(client.deadline);
      return wait;
    });
    assert.deepEqual(waits, [750, 9000, 16_000]);
  });

  test('waits for the acknowledgement in proportion to how long the offer took', () => {
    assert.deepEqual(new Client4().until(100).hear('offer').until(5000).times(), [0, 100, 1700, 4900]);
  });

  test('asks a busy server six times, and keeps its distance when it starts again', () => {
    const client = new Client4().until(700).hear('offer').until(49_000);
    const requests = [700, 4700, 12_700, 20_700, 28_700, 36_700];
    assert.deepEqual(client.times(), [0, 250, ...requests, 44_700, 48_700]);
    assert.equal(client.state.phase, 'selecting');
  });

  test("turns from a busy server to another's offer after two requests", () => {
    const second = { server: '198.51.100.2', address: '198.51.100.60' };
    const client = new Client4().until(700).hear('offer').hear('offer', second).until(13_000);
    assert.equal(client.sent().at(-1), `12700 request for ${second.address} of ${second.server}`);
  });

  test('is quick again once carrier has returned, or it has a lease', () => {
    for (const finish of [(client) => client, (client) => client.hear('ack')]) {
      const client = finish(new Client4().until(700).hear('offer')).deliver({ type: 'confirm' });
      assert.equal(client.deadline, 950);
    }
  });
});

test('a DHCPv6 client waits for the reply in proportion to how long the advertisement took', () => {
  const waitAfter = (delay) => {
    const client = new Timeline(dhcp6Machine({ ...OPTIONS6, bootWaits: () => true }, NO_JITTER)).until(delay);
    return client.deliver({ type: 'packet', payload: answer6(client.last) }).deadline - delay;
  };
  assert.deepEqual([5, 100, 700].map(waitAfter), [250, 1600, 4000]);
});

describe("in a boot storm, the last host has its lease no later than with the RFC's timers", () => {
  function compare(context, storm, loadFactor, machineOf) {
    const [ours, rfc] = [false, true].map((rfcTimers) => {
      const { fraction } = seededRandom(1);
      const { packetsPerHost, doneAt } = runStorm({
        ...storm,
        startsWithin: 1000,
        machineOf: () => machineOf({ rfcTimers, bootWaits: () => !rfcTimers }, fraction),
        isDone: ({ phase }) => phase === 'bound',
      });
      assert.equal(doneAt.length, storm.hosts);
      const result = { packetsPerHost, median: doneAt[storm.hosts / 2], last: doneAt.at(-1) };
      context.diagnostic(`${rfcTimers ? 'RFC' : 'ours'}: ${JSON.stringify(result)}`);
      return result;
    });
    assert.ok(ours.median <= rfc.median && ours.last <= rfc.last);

    assert.ok(ours.packetsPerHost <= loadFactor * rfc.packetsPerHost);
  }

  test('DHCPv4: 10,000 hosts, and 500 answers a second', (context) => {
    const storm = {
      hosts: 10_000,
      packetsPerSecond: 500,
      queueLength: 256,
      answer: server4(),
      overhear: ({ payload }) => payload,
    };
    compare(context, storm, 1, (options, jitter) => dhcp4Machine({ hardwareAddress: MAC, ...options }, jitter));
  });

  test('DHCPv6: the same load at a tenth of the size', (context) => {
    const storm = { hosts: 1000, packetsPerSecond: 50, queueLength: 26, answer: answer6 };
    compare(context, storm, 1.5, (options, jitter) => dhcp6Machine({ ...OPTIONS6, ...options }, jitter));
  });
});
