import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { dhcp4NeedsSocket, dhcp4RequestedAddress } from '../../../src/protocol/dhcp4/index.ts';
import { ADDRESS4, ascii, be32, hex, labels, reply4, SERVER4 } from '../../support/dhcp-peers.ts';
import { seededRandom } from '../../support/fake-clock.ts';
import { Client4 } from './dhcp4-fixture.ts';

const REQUEST = `request for ${ADDRESS4} of ${SERVER4}`;
const RENEW = `request from ${ADDRESS4} to ${SERVER4}`;
const REBIND = `request from ${ADDRESS4}`;
const SECOND = { server: '198.51.100.2', address: '198.51.100.60' };
const SECOND_REQUEST = `request for ${SECOND.address} of ${SECOND.server}`;

describe('getting a DHCPv4 lease', () => {
  test('discover, offer, request, acknowledgement', () => {
    const client = new Client4().until(10).hear('offer');
    assert.equal(dhcp4RequestedAddress(client.state), ADDRESS4);
    assert.equal(client.lease, undefined);
    client.until(20).hear('ack');
    assert.deepEqual(client.sent(), ['0 discover', `10 ${REQUEST}`]);
    assert.equal(client.lease.expiresAt, 3_600_010, 'the lease runs from the request');
    assert.equal(dhcp4NeedsSocket(client.state), false);
  });

  test("retransmits from 250 ms, up to 4 s while a boot waits and 16 s otherwise, or the RFC's 64 s", () => {
    assert.deepEqual(new Client4().until(16_000).times(), [0, 250, 750, 1750, 3750, 7750, 11_750, 15_750]);
    assert.deepEqual(new Client4({ bootWaits: () => false }).until(64_000).times().slice(-3), [31_750, 47_750, 63_750]);
    const patient = new Client4({ bootWaits: () => false, rfcTimers: true }).until(190_000);
    assert.deepEqual(patient.times(), [0, 4000, 12_000, 28_000, 60_000, 124_000, 188_000]);
  });

  test('two machines differ in their transaction ids and by up to a tenth in their timers', () => {
    const [a, b] = [1, 2].map((seed) => new Client4({}, seededRandom(seed).fraction));
    assert.notEqual(a.message.xid, b.message.xid);
    assert.notEqual(a.deadline, b.deadline);
    for (const { deadline } of [a, b]) assert.ok(deadline >= 225 && deadline <= 275);
  });

  test('takes a late offer for the first try, and repeats the seconds of the last', () => {
    const client = new Client4({}, seededRandom().fraction);
    const offer = reply4(client.last.payload, 'offer');
    client.until(3000).deliver({ type: 'packet', payload: offer });
    assert.equal(client.sent().at(-1), `3000 ${REQUEST}`);
    assert.equal(client.message.secs, 1);
  });

  test('takes a rapid commit, and stops asking for one after two tries', () => {
    assert.equal(new Client4().hear('ack', { options: { 80: [] } }).lease.address, ADDRESS4);
    const client = new Client4();
    const asks = [0, 250, 750].map((at) => client.until(at).message.options.has(80));
    assert.deepEqual(asks, [true, true, false]);
  });

  test('from the fourth discover on, every other one asks for a broadcast reply, and so does its request', () => {
    const client = new Client4();
    const flags = [0, 250, 750, 1750, 3750, 7750].map((at) => client.until(at).message.broadcast);
    assert.deepEqual(flags, [false, false, false, true, false, true]);
    assert.equal(client.hear('offer').message.broadcast, true);
  });

  test('starts again when four requests go unanswered, and still takes a late acknowledgement', () => {
    const client = new Client4().hear('offer').until(3750);
    const requests = [0, 250, 750, 1750].map((at) => `${at} ${REQUEST}`);
    assert.deepEqual(client.sent(), ['0 discover', ...requests, '3750 discover']);
    assert.equal(client.hear('ack').lease.address, ADDRESS4);
  });

  test('turns to the second offer when the first server never acknowledges', () => {
    const client = new Client4().hear('offer').hear('offer', SECOND).until(1750);
    assert.deepEqual(client.sent().slice(-2), [`750 ${REQUEST}`, `1750 ${SECOND_REQUEST}`]);
    assert.equal(client.hear('ack', SECOND).lease.address, SECOND.address);
  });

  test('lets another server overtake one that has failed, but still uses a lone one', () => {
    const refused = () => new Client4().hear('offer').hear('nak').hear('offer');
    assert.equal(refused().until(100).hear('offer', SECOND).sent().at(-1), `100 ${SECOND_REQUEST}`);
    assert.equal(refused().until(250).sent().at(-1), `250 ${REQUEST}`);
  });

  test('asks at once for the next address that a server offers after a refusal, but only four times', () => {
    const client = new Client4();
    const refusedAt = [60, 61, 62, 63, 64, 65].map((host) => {
      client.hear('offer', { address: `198.51.100.${host}` });
      if (client.state.phase === 'selecting') client.until(client.deadline);
      const { now } = client.hear('nak');
      if (client.state.phase === 'init') client.until(client.deadline);
      return now;
    });
    assert.deepEqual(refusedAt, [0, 0, 0, 0, 250, 2500]);
  });

  test('pauses longer after each refusal, and remembers the reason', () => {
    const client = new Client4();
    const pauses = Array.from({ length: 8 }, () => {
      client.hear('offer').until(client.now + (client.state.phase === 'selecting' ? 250 : 0));
      const refusedAt = client.hear('nak', { options: { 56: ascii('pool is full') } }).now;
      if (client.state.phase === 'init') client.until(client.deadline);
      return client.now - refusedAt;
    });
    assert.deepEqual(pauses, [0, 250, 500, 1000, 2000, 4000, 4000, 4000]);
    assert.equal(client.state.memory.refusal, 'pool is full');
  });

  test('ignores a refusal from a server that it did not choose', () => {
    assert.equal(new Client4().hear('offer').hear('nak', SECOND).state.phase, 'requesting');
  });

  test('requests an offer that names no server, and renews it by broadcast', () => {
    const client = new Client4().bind({ options: { 54: undefined } }).until(1_800_000);
    assert.deepEqual(client.sent(), [`1800000 ${REBIND}`]);
  });

  test('passes over rejected servers and offers with no address, and counts them', () => {
    const client = new Client4({ rejectedServers: [{ address: '198.51.100.2', length: 31 }] }).hear('offer', SECOND);
    for (const address of ['0.0.0.0', '127.0.0.1', '224.0.0.1', '255.255.255.255']) client.hear('offer', { address });
    assert.deepEqual(client.sent(), ['0 discover']);
    assert.deepEqual(client.state.memory.counters, {
      sent: 1,
      offers: 0,
      naks: 0,
      rejected: 1,
      unusable: 4,
      declined: 0,
    });
  });

  test('ignores broken replies, and those for other clients', () => {
    const client = new Client4({ clientId: Uint8Array.of(0, 1) });
    const good = reply4(client.last.payload, 'offer');
    const noise = [
      good.subarray(0, 100),
      good.with(236, 0),
      good.with(0, 1),
      good.with(4, good[4] ^ 1),
      good.with(33, 0xaa),
      reply4(client.last.payload, 'offer', { options: { 61: [0, 2] } }),
      reply4(client.last.payload, 'offer', { options: { 53: [9] } }),
    ];
    for (const payload of noise) client.deliver({ type: 'packet', payload });
    assert.deepEqual(client.until(249).sent(), ['0 discover']);
    assert.equal(client.hear('offer', { options: { 61: [0, 1] } }).state.phase, 'requesting');
  });

  test('takes a BOOTP reply for ever, if no DHCP server answers in a second', () => {
    const bootp = { options: { 53: undefined, 51: undefined } };
    const client = new Client4().hear('offer', bootp);
    assert.equal(client.until(999).lease, undefined);
    assert.equal(client.until(1000).lease.expiresAt, Infinity);
    assert.equal(new Client4().hear('offer', bootp).bind(SECOND).until(2000).lease.address, SECOND.address);
  });

  test('uses a reply with no end mark only if no whole one follows', () => {
    const client = new Client4().hear('offer').hear('ack', { tail: [] });
    assert.equal(client.until(249).lease, undefined);
    assert.equal(client.until(250).lease.address, ADDRESS4);
  });

  test('keeps eight offers of a flood', () => {
    const client = new Client4();
    for (let host = 1; host < 250; host++) client.hear('offer', { server: `203.0.113.${host}` });
    assert.equal(client.state.exchange.spareOffers.length, 8);
    assert.equal(client.sent().length, 2);
  });
});

describe('keeping a DHCPv4 lease', () => {
  test('renews at a half, rebinds at seven eighths, and lets go at the end', () => {
    const client = new Client4().bind();
    assert.deepEqual(client.until(3_599_999).sent(), [
      ...[1_800_000, 2_475_000, 2_812_500, 2_981_250, 3_065_625, 3_125_625].map((at) => `${at} ${RENEW}`),
      ...[3_150_000, 3_375_000, 3_487_500, 3_547_500].map((at) => `${at} ${REBIND}`),
    ]);
    assert.equal(client.lease.address, ADDRESS4);
    assert.deepEqual(client.until(3_600_000).sent(), [`3600000 discover for ${ADDRESS4}`]);
    assert.equal(client.lease, undefined);
  });

  test('a renewal starts the timers again, and any server may answer a rebind', () => {
    const client = new Client4().bind().until(1_800_000).hear('ack');
    assert.equal(client.deadline, 3_600_000);
    client.until(4_950_000).hear('ack', { server: SECOND.server }).take();
    assert.deepEqual(client.until(6_750_000).sent(), [`6750000 request from ${ADDRESS4} to ${SECOND.server}`]);
  });

  test('a lease of 10 s gets several tries', () => {
    const client = new Client4().bind({ options: { 51: be32(10) } });
    assert.deepEqual(client.until(9999).times(), [5000, 6875, 7813, 8438, 8750, 9375]);
  });

  test('an infinite lease is never renewed', () => {
    const client = new Client4().bind({ options: { 51: hex('ffffffff'), 58: be32(60) } });
    assert.deepEqual([client.deadline, client.lease.expiresAt], [Infinity, Infinity]);
  });

  test('after a suspend, the clock alone decides', () => {
    assert.deepEqual(new Client4().bind().wakeAt(3_200_000).sent(), [`3200000 ${REBIND}`]);
    assert.equal(new Client4().bind().wakeAt(4_000_000).lease, undefined);
  });

  test("its own server's refusal ends the lease at once", () => {
    const client = new Client4().bind().until(1_800_000).hear('nak');
    assert.deepEqual([client.lease, client.sent().at(-1)], [undefined, '1800000 discover']);
  });

  test("another server's refusal ends it only if its own stays silent", () => {
    const refused = () => new Client4().bind().deliver({ type: 'confirm' }).hear('nak', SECOND);
    assert.equal(refused().until(999).hear('ack').until(5000).lease.address, ADDRESS4);
    assert.equal(refused().until(1000).lease, undefined);
  });

  test('a bare acknowledgement keeps what was said before', () => {
    const bare = { options: { 1: undefined, 3: undefined, 6: undefined } };
    const { lease } = new Client4().bind().until(1_800_000).hear('ack', bare);
    assert.deepEqual([lease.length, lease.options.routers], [24, SERVER4]);
  });

  test('asks for a previous address twice, then discovers', () => {
    const client = new Client4({ previousAddress: ADDRESS4 }).until(750);
    assert.deepEqual(client.sent(), [
      `0 request for ${ADDRESS4}`,
      `250 request for ${ADDRESS4}`,
      `750 discover for ${ADDRESS4}`,
    ]);
    assert.equal(new Client4({ previousAddress: ADDRESS4 }).hear('ack').lease.address, ADDRESS4);
    assert.equal(new Client4({ previousAddress: ADDRESS4 }).hear('nak').sent().at(-1), '0 discover');
  });

  test('a lease that nobody confirms stays in force', () => {
    const { lease } = new Client4().bind();
    const client = new Client4({ lease });
    assert.equal(client.lease, lease);
    assert.deepEqual(client.until(1_799_999).times(), [0, 250, 750, 1750]);
    assert.equal(client.lease, lease);
  });

  test('the return of the carrier restarts a slow search', () => {
    const client = new Client4().until(20_000);
    client.take();
    assert.deepEqual(client.deliver({ type: 'confirm' }).until(21_000).times(), [20_000, 20_250, 20_750]);
  });

  test('declines, asks again at once, and prefers another address', () => {
    const client = new Client4().bind().deliver({ type: 'decline' });
    assert.deepEqual(client.sent(), [`0 decline for ${ADDRESS4} of ${SERVER4}`, '0 discover']);
    assert.deepEqual(client.hear('offer').hear('offer', SECOND).sent(), [`0 ${SECOND_REQUEST}`]);
  });

  test('from the tenth conflict on, tries one address a minute', () => {
    const client = new Client4();
    const pauses = Array.from({ length: 11 }, (_, host) => {
      const declinedAt = client.bind({ address: `198.51.100.${100 + host}` }).deliver({ type: 'decline' }).now;
      if (client.state.phase === 'init') client.until(client.deadline);
      return client.now - declinedAt;
    });
    assert.deepEqual(pauses, [0, 250, 500, 1000, 2000, 4000, 8000, 10_000, 10_000, 60_000, 60_000]);
  });

  test('releases to its server, and is silent from then on', () => {
    const client = new Client4().bind().deliver({ type: 'release' }).deliver({ type: 'confirm' }).until(1e8);
    assert.deepEqual(client.sent(), [`0 release of ${SERVER4} from ${ADDRESS4} to ${SERVER4}`]);
  });
});

describe('what a DHCPv4 client sends', () => {
  const sentOption = (options, code) => [...new Client4(options).message.options.get(code)];

  test('a discover, byte by byte', () => {
    const { payload } = new Client4({ clientId: Uint8Array.from(hex('01020000000101')), maxMessageSize: 1500 }).last;
    assert.equal(payload.length, 300);
    assert.deepEqual([...payload.subarray(0, 34)], hex(`01010600 80000000 0000 0000 ${'00'.repeat(16)} 020000000101`));
    const options = hex('63825363 350101 3d0701020000000101 3711 0102060c0f1a1c79032128292a77f9fc11 390205dc 5000 ff');
    assert.deepEqual([...payload.subarray(236, 236 + options.length)], options);
  });

  test('its name, in each form', () => {
    assert.deepEqual(sentOption({ hostname: 'node7' }, 12), ascii('node7'));
    const fqdn = { name: 'node7.example.org', serverUpdate: true, encoded: true };
    assert.deepEqual(sentOption({ fqdn }, 81), [5, 0, 0, ...labels(fqdn.name)]);
    assert.deepEqual(
      sentOption({ fqdn: { name: 'a.b', serverUpdate: true, noUpdate: true } }, 81),
      [8, 0, 0, 97, 46, 98],
    );
    assert.equal(new Client4({ fqdn, hostname: 'node7' }).message.options.has(12), false);
  });

  test('a decline carries only what RFC 2131 table 5 allows', () => {
    const client = new Client4({ hostname: 'node7', vendorClass: Uint8Array.of(65) }).bind();
    client.deliver({ type: 'decline' });
    client.last = client.take()[0].packet;
    assert.deepEqual([...client.message.options.keys()], [53, 50, 54]);
  });

  test("InfiniBand has no hardware address, a client id from the port's GUID, and broadcast replies", () => {
    const client = new Client4({ hardwareAddress: `${'80:'.repeat(12)}01:02:03:04:05:06:07:08` });
    const { htype, chaddr, broadcast, options } = client.message;
    assert.deepEqual([htype, chaddr.length, broadcast], [32, 0, true]);
    assert.deepEqual([...options.get(61)], [32, 1, 2, 3, 4, 5, 6, 7, 8]);
    assert.equal(client.bind().lease.address, ADDRESS4);
  });
});
