import assert from 'node:assert/strict';
import { test } from 'node:test';
import { parsePrefix } from '../../../src/net/ip.ts';
import { encodeOffer } from '../../../src/protocol/ndisc/advertise.ts';
import { decodeAdvertisement } from '../../../src/protocol/ndisc/message.ts';
import { freeSubnetId, routerAddress } from '../../../src/sharing/delegation.ts';
import { dhcpRange, leaseTime, sharingProblems, spareAddress } from '../../../src/sharing/subnet.ts';

const prefixes = (...texts) => texts.map((text) => parsePrefix(text));
const shared = (ipv4 = {}) => ({ connection: {}, ipv4: { method: 'shared', ...ipv4 } });

test('a link with no address of its own keeps its subnet, or gets the first that no other link uses', () => {
  assert.equal(spareAddress([], []).address, '10.42.0.1');
  assert.equal(spareAddress([], prefixes('10.42.0.77/23')).address, '10.42.2.1');
  assert.equal(spareAddress([], prefixes('10.42.0.77/8')).address, '10.42.1.1');
  assert.equal(spareAddress(prefixes('10.42.5.1/24'), []).address, '10.42.5.1');
  assert.equal(spareAddress(prefixes('10.42.5.1/24'), prefixes('10.42.5.9/24')).address, '10.42.0.1');
});

test('the range lies on the larger side of the address', () => {
  const rangeOf = (own) => dhcpRange(shared(), parsePrefix(own)).join();
  assert.equal(rangeOf('203.0.113.1/24'), '203.0.113.10,203.0.113.254');
  assert.equal(rangeOf('203.0.113.254/24'), '203.0.113.1,203.0.113.245');
  assert.equal(rangeOf('198.18.7.1/15'), '198.18.7.10,198.18.7.254');
  assert.equal(rangeOf('203.0.113.1/30'), '203.0.113.2,203.0.113.2');
  assert.equal(rangeOf('203.0.113.2/30'), '203.0.113.1,203.0.113.1');
});

test('lease times and ranges are checked', () => {
  assert.deepEqual(
    [0, 120, 2 ** 31 - 1].map((time) => leaseTime(shared({ 'shared-dhcp-lease-time': time }))),
    ['3600', '120', 'infinite'],
  );
  const addresses = prefixes('203.0.113.1/24');
  const problem = (ipv4) => [...sharingProblems(shared({ addresses, ...ipv4 }))].map(({ message }) => message).join();
  const ofRange = (range) => problem({ 'shared-dhcp-range': range });
  assert.equal(ofRange('203.0.113.2,203.0.113.254'), '');
  assert.match(ofRange('203.0.113.2,203.0.113.255'), /leaves/);
  assert.match(ofRange('203.0.113.9,203.0.113.2'), /ends before/);
  assert.match(ofRange('203.0.113.2,203.0.113.9,1h'), /not two/);
  assert.match(problem({ 'shared-dhcp-lease-time': 119 }), /out of range/);
  assert.match(problem({ addresses: prefixes('203.0.113.1/31') }), /no addresses/);
});

test('a delegated prefix is split into /64s', () => {
  const prefix = parsePrefix('2001:db8:7:100::/56');
  assert.equal(routerAddress(prefix, 255), '2001:db8:7:1ff::1');
  assert.equal(routerAddress(prefix, 256), undefined);
  assert.equal(routerAddress(parsePrefix('2001:db8::/32'), 2 ** 32 - 1), '2001:db8:ffff:ffff::1');
  assert.equal(routerAddress(parsePrefix('2001:db8::/80'), 0), undefined);
  assert.equal(
    freeSubnetId(prefix, [], (id) => id < 2),
    2,
  );
  assert.equal(
    freeSubnetId(prefix, prefixes('2001:db8:7:109::1/64'), () => false),
    9,
  );
});

test('an advertisement never outlasts the lease, and makes us no router without a valid prefix', () => {
  const advertise = (now) => {
    const prefix = { address: '2001:db8:7::1', length: 64, preferredUntil: 60_000, validUntil: 9_000_000 };
    const offer = { prefixes: [prefix], nameServers: ['2001:db8::53'], searchDomains: ['example.org'] };
    const { routerLifetime, prefixes, nameServers, searchDomains } = decodeAdvertisement(
      encodeOffer(offer, undefined, now),
    );
    return [
      routerLifetime,
      prefixes[0].preferredLifetime,
      prefixes[0].validLifetime,
      nameServers[0].address,
      searchDomains[0].name,
    ];
  };
  assert.deepEqual(advertise(0), [2700, 60, 5400, '2001:db8::53', 'example.org']);
  assert.deepEqual(advertise(9_000_000).slice(0, 3), [0, 0, 0]);
});
