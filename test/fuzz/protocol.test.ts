import assert from 'node:assert/strict';
import { isIP } from 'node:net';
import { describe, test } from 'node:test';
import fc from 'fast-check';
import { decodeDnsName, decodeDnsNames, encodeDnsName, isDomainName, isHostname } from '../../src/net/dns-name.ts';
import { ipFromBytes, ipToBytes, networkOf, parseIp } from '../../src/net/ip.ts';
import { macFromBytes } from '../../src/net/mac.ts';
import { acdMachine, decodeArp, encodeArp } from '../../src/protocol/acd/index.ts';
import * as dhcp4 from '../../src/protocol/dhcp4/index.ts';
import * as dhcp6 from '../../src/protocol/dhcp6/index.ts';
import { ipv4llMachine } from '../../src/protocol/ipv4ll/index.ts';
import { LIMITS } from '../../src/protocol/limits.ts';
import * as ndisc from '../../src/protocol/ndisc/index.ts';
import * as peer from '../support/dhcp-peers.ts';
import { seededRandom } from '../support/fake-clock.ts';
import { fuzzOptions } from '../support/fuzz.ts';
import { encodeAdvertisement } from '../support/router.ts';
import { Timeline } from '../support/timeline.ts';

const MAC = '02:00:00:00:01:01';
const holds = (name, ...property) => test(name, () => fc.assert(fc.property(...property), fuzzOptions));

const bytes = (minLength, maxLength = minLength) => fc.uint8Array({ minLength, maxLength, size: 'max' });
const few = (item) => fc.array(item, { maxLength: 3 });
const uint = (bits) => fc.integer({ min: 0, max: 2 ** bits - 1 });
const ip4 = bytes(4).map(ipFromBytes);
const ip6 = fc
  .array(fc.oneof(fc.constant(0), uint(8)), { minLength: 16, maxLength: 16 })
  .map((list) => ipFromBytes(Uint8Array.from(list)));
const prefix6 = fc.record({ address: ip6, length: fc.oneof(fc.constant(64), fc.nat(128)) }).map(networkOf);
const domain = fc.domain().filter(isDomainName);
const lifetime = fc.oneof(fc.constantFrom(0, 1, 2, 10, 3600, 0xfffffffe, 0xffffffff), uint(32));
const record = (fields) => fc.record(fields, { noNullPrototype: true });

/** A function that overwrites a few bytes of a sound packet or cuts it short, or else leaves it whole. */
const damage = fc.oneof(
  { weight: 3, arbitrary: fc.constant((packet) => packet) },
  fc.nat().map((at) => (packet) => packet.subarray(0, at % packet.length)),
  few(fc.tuple(fc.nat(), uint(8))).map(
    (edits) => (packet) => edits.reduce((edited, [at, byte]) => edited.with(at % packet.length, byte), packet),
  ),
);

const timers = record({ bootWaits: fc.boolean().map((waits) => () => waits), rfcTimers: fc.boolean() });
const event = (type) => fc.constant((line) => line.deliver({ type }));
const wait = fc.oneof(
  fc.nat(20_000).map((time) => (line) => line.until(line.now + time)),
  fc.constant((line) => line.deadline < 2 ** 48 && line.until(line.deadline)),
  fc.nat(1e8).map((time) => (line) => line.wakeAt(line.now + time)),
);
const schedule = (packet, ...others) =>
  fc.array(fc.oneof({ weight: 6, arbitrary: packet }, { weight: 3, arbitrary: wait }, ...others), {
    minLength: 4,
    maxLength: 16,
  });

/** `Timeline` itself fails on a machine that spins, or that acts between its deadlines. */
function walk(machine, actions, check) {
  const line = new Timeline(machine);
  for (const act of actions) {
    act(line);
    line.until(line.now);
    check(line);
  }
}

function assertSound({ addresses, routes, nameServers, searchDomains, ntpServers, hostname }, now) {
  assert.ok(addresses.length <= LIMITS.addresses && routes.length <= LIMITS.routes + LIMITS.routers);
  assert.ok(Math.max(nameServers.length, ntpServers.length) <= LIMITS.servers);
  assert.ok(searchDomains.length <= LIMITS.searchDomains && searchDomains.every(isDomainName));
  assert.ok(hostname === undefined || isHostname(hostname));
  for (const { validUntil = Infinity, preferredUntil = Infinity } of addresses) {
    assert.ok(validUntil > now && preferredUntil <= validUntil, 'nothing outlives its lifetime');
  }
  for (const { destination } of routes) assert.deepEqual(networkOf(destination), destination);
  for (const address of [...addresses.map(({ address }) => address), ...nameServers]) assert.ok(isIP(address));
}

const assertOneLineEach = (options) => assert.doesNotMatch(Object.values(options).join(), /\p{Cc}/u);

describe('addresses and names', () => {
  holds('an address reads back, and IPv6 is written as the URL standard writes it', ip4, ip6, (short, long) => {
    for (const address of [short, long]) assert.equal(ipFromBytes(ipToBytes(parseIp(address))), address);
    assert.equal(new URL(`http://[${long}]`).hostname, `[${long}]`);
  });

  const addressLike = fc.array(fc.constantFrom(':', ':', '::', '.', '0', '1', 'ff', '256', '1.2.3.4'), {
    maxLength: 16,
  });
  holds('text is an address exactly where Node.js says so', addressLike, (parts) => {
    assert.equal(parseIp(parts.join('')) !== undefined, isIP(parts.join('')) !== 0);
  });

  holds('a list of names reads back', few(domain), (names) => {
    assert.deepEqual(decodeDnsNames(Uint8Array.from(names.flatMap((name) => [...encodeDnsName(name)]))), names);
  });

  const nameLike = fc.array(fc.oneof(fc.constantFrom(0, 1, 1, 2, 97, 97, 46, 0xc0), uint(8)), {
    maxLength: 200,
    size: 'max',
  });
  holds('any bytes give only valid names', nameLike, (list) => {
    const wire = Uint8Array.from(list);
    assert.ok([...decodeDnsNames(wire), decodeDnsName(wire) ?? 'none'].every(isDomainName));
  });
});

describe('DHCPv4', () => {
  const message = record({
    op: fc.constantFrom('request', 'reply'),
    htype: uint(8),
    xid: uint(32),
    secs: uint(16),
    broadcast: fc.boolean(),
    ...{ ciaddr: ip4, yiaddr: ip4, siaddr: ip4, giaddr: ip4 },
    chaddr: bytes(0, 16),
    file: fc.uint8Array({ min: 1, maxLength: 128 }),
    options: few(fc.tuple(fc.integer({ min: 53, max: 254 }), bytes(0, 600))).map((entries) => new Map(entries)),
    truncated: fc.constant(false),
  });
  holds('a message reads back', message, (sent) => assert.deepEqual(dhcp4.decodeDhcp4(dhcp4.encodeDhcp4(sent)), sent));

  const value = fc.oneof(
    bytes(0, 40).map((list) => [...list]),
    lifetime.map(peer.be32),
    domain.map(peer.labels),
  );
  const code = fc.constantFrom(...Object.values(dhcp4.DHCP4_OPTION).slice(1, -1), 51, 51, 58, 59);
  const reply = record({
    address: fc.constantFrom(peer.ADDRESS4, '198.51.100.60'),
    server: fc.constantFrom(peer.SERVER4, peer.SERVER4, '198.51.100.2'),
    options: fc.array(fc.tuple(code, fc.option(value, { nil: undefined })), { maxLength: 6 }).map(Object.fromEntries),
    split: fc.constantFrom(255, 3),
    file: bytes(0, 20),
  });
  const packet = fc.tuple(fc.constantFrom('offer', 'ack', 'ack', 'nak'), reply, damage).map(
    ([type, fields, harm]) =>
      (line) =>
        line.deliver({ type: 'packet', payload: harm(peer.reply4(line.last.payload, type, fields)) }),
  );

  const actions = schedule(packet, event('confirm'), event('decline'));
  holds(
    'any server leaves a sound lease that can be saved, or a search that goes on',
    timers,
    actions,
    (options, list) => {
      walk(
        dhcp4.dhcp4Machine({ hardwareAddress: MAC, ...options }, seededRandom().fraction),
        list,
        ({ state, now, deadline }) => {
          const lease = dhcp4.dhcp4Lease(state);
          assert.ok(deadline <= (lease?.expiresAt ?? now + 71_000));
          if (!lease) return;
          assertSound(dhcp4.dhcp4IpConfig(lease), now);
          const saved = dhcp4.dhcp4LeaseOptions(lease, now, 0);
          assertOneLineEach(saved);
          const restored = dhcp4.restoreDhcp4Lease(saved, now, -1000);
          assert.deepEqual(dhcp4.dhcp4IpConfig(restored).routes, dhcp4.dhcp4IpConfig(lease).routes);
        },
      );
    },
  );
});

describe('DHCPv6', () => {
  const message = record({
    type: uint(8),
    xid: uint(24),
    options: few(record({ code: uint(16), value: bytes(0, 300) })),
  });
  holds('a message reads back', message, (sent) => assert.deepEqual(dhcp6.decodeDhcp6(dhcp6.encodeDhcp6(sent)), sent));

  const status = fc.tuple(fc.nat(7), fc.string({ unit: 'binary-ascii' })).map((fields) => peer.status6(...fields));
  const address = fc
    .tuple(fc.constantFrom('2001:db8::1', '2001:db8::2'), lifetime, lifetime)
    .map(([ip, a, b]) => peer.address6(ip, Math.min(a, b), Math.max(a, b)));
  const association = fc
    .tuple(lifetime, lifetime, few(fc.oneof({ weight: 5, arbitrary: address }, status)))
    .map(([a, b, inner]) => peer.iaNa(Math.min(a, b), Math.max(a, b), ...inner));
  const other = fc
    .tuple(fc.constantFrom(...Object.values(dhcp6.DHCP6_OPTION)), bytes(0, 50))
    .map(([code, value]) => peer.option6(code, [...value]));
  const packet = fc
    .tuple(fc.constantFrom('advertise', 'reply', 'reply'), association, few(fc.oneof(other, other, status)), damage)
    .map(([type, ia, rest, harm]) => (line) => {
      if (line.last)
        line.deliver({ type: 'packet', payload: harm(peer.reply6(line.last, type, ia, peer.option6(14), ...rest)) });
    });
  const decline = fc.constant((line) => line.deliver({ type: 'decline', address: '2001:db8::1' }));

  const mode = fc.constantFrom('stateful', 'stateful', 'stateless');
  const actions = schedule(packet, event('confirm'), decline);
  holds('any server leaves a sound lease, or a search that goes on', mode, timers, actions, (mode, timing, list) => {
    const options = { mode, duid: Uint8Array.from(peer.CLIENT_DUID), iaid: peer.IAID, ...timing };
    walk(dhcp6.dhcp6Machine(options, seededRandom().fraction), list, ({ state, now, deadline }) => {
      const lease = dhcp6.dhcp6Lease(state);
      if (!lease) return assert.ok(deadline < Infinity);
      assertSound(dhcp6.dhcp6IpConfig(lease), now);
      assertOneLineEach(dhcp6.dhcp6LeaseOptions(lease, options));
    });
  });
});

describe('router advertisements', () => {
  const preference = fc.constantFrom('low', 'medium', 'high');
  const flag = fc.boolean();
  const message = record({
    ...{ hopLimit: uint(8), managed: flag, otherConfig: flag, preference, routerLifetime: uint(16) },
    ...{ reachableTime: uint(32), retransTimer: uint(32), mtu: uint(32) },
    prefixes: few(
      record({ prefix: prefix6, onLink: flag, autonomous: flag, validLifetime: lifetime, preferredLifetime: lifetime }),
    ),
    routes: few(record({ prefix: prefix6, preference, lifetime })),
    nameServers: few(record({ address: ip6, lifetime })),
    searchDomains: few(record({ name: fc.constantFrom('a.test', 'example.org', 'abc.de'), lifetime })),
    nat64Prefixes: few(
      record({
        prefix: fc.constantFrom(32, 40, 48, 56, 64, 96).map((length) => ({ address: '2001:db8::', length })),
        lifetime: uint(13).map((units) => 8 * units),
      }),
    ),
  });
  holds('an advertisement reads back', message, (sent) => {
    assert.deepEqual(ndisc.decodeAdvertisement(encodeAdvertisement(sent)), sent);
  });

  const packet = fc.tuple(message, fc.constantFrom('fe80::1', 'fe80::2'), damage).map(
    ([sent, router, harm]) =>
      (line) =>
        line.deliver({ type: 'packet', payload: harm(encodeAdvertisement(sent)), router }),
  );
  holds('any routers leave a sound configuration', timers, schedule(packet, event('confirm')), (options, list) => {
    walk(ndisc.ndiscMachine(options, seededRandom().fraction), list, ({ state, now }) => {
      assertSound(
        ndisc.ndiscIpConfig(state.known, ({ address }) => address),
        now,
      );
    });
  });
});

describe('ARP', () => {
  const message = record({
    operation: fc.constantFrom('request', 'reply'),
    senderMac: fc.oneof(bytes(6), bytes(20)).map(macFromBytes),
    senderIp: ip4,
    targetIp: ip4,
  });
  holds('a packet reads back', message, (sent) => assert.deepEqual(decodeArp(encodeArp(sent)), sent));

  const packet = fc.tuple(message, fc.boolean(), damage).map(([sent, claims, harm]) => (line) => {
    const senderIp = claims ? (line.state.address ?? peer.ADDRESS4) : sent.senderIp;
    line.deliver({ type: 'packet', payload: harm(encodeArp({ ...sent, senderIp })) });
  });
  holds('any neighbours make us send only our own probes and announcements', schedule(packet), (list) => {
    const options = { address: peer.ADDRESS4, hardwareAddress: MAC, duration: 200 };
    for (const machine of [acdMachine, ipv4llMachine]) {
      walk(machine(options, seededRandom().fraction), list, (line) => {
        for (const { senderMac, senderIp, targetIp } of line.take().map(({ packet }) => decodeArp(packet))) {
          assert.ok(senderMac === MAC && [targetIp, '0.0.0.0'].includes(senderIp));
        }
      });
    }
  });
});
