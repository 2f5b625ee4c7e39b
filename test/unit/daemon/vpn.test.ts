import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { dictionary } from '../../../src/daemon/dbus/bus/message.ts';
import { pack } from '../../../src/daemon/dbus/settings/ip.ts';
import { desiredOfVpn, dnsEntryOf, routesToServer } from '../../../src/daemon/vpn/desired.ts';
import { readGeneralConfig, readIpConfig } from '../../../src/daemon/vpn/plugin-config.ts';
import { rankEntries } from '../../../src/dns/entries.ts';
import { routeQueries } from '../../../src/dns/routing.ts';
import { formatPrefix, parsePrefix } from '../../../src/net/ip.ts';
import { reportUnapplied } from '../../../src/profile/inspect.ts';
import { clean } from '../profile/fixtures.ts';

const vpn = (lines = '') => clean(`[connection]\ntype=vpn\n[vpn]\nservice-type=org.example.vpn\n${lines}\n`);
const ip = (address: string) => [address.includes(':') ? 'ay' : 'u', pack(address)];
const shown = (routes) =>
  routes.map(
    ({ destination, gateway, index, metric }) => `${formatPrefix(destination)} ${gateway ?? '-'} ${index} ${metric}`,
  );

const PUSHED = {
  address: ip('198.18.0.2'),
  'internal-gateway': ip('198.18.0.1'),
  dns: ['au', [pack('198.18.0.53')]],
  domains: ['as', ['corp.example']],
  routes: [
    'aau',
    [
      [pack('198.19.0.0'), 16, pack('198.18.0.1'), 7],
      [pack('203.0.113.10'), 32, pack('198.18.0.1'), 0],
    ],
  ],
};

function desired(profile, entries = PUSHED) {
  const config = { tunnel: 'tun0', gateway: '203.0.113.10', ip: { 4: readIpConfig(dictionary(entries), 4) } };
  return desiredOfVpn(profile, 4, config, { index: 9 });
}

describe("a plug-in's report", () => {
  test('may name an IPv6 server and no tunnel, and entries of the wrong type are ignored', () => {
    const entries = { gateway: ip('2001:db8::10'), tundev: ['s', '_none_'], mtu: ['s', '9'], 'has-ip6': ['b', true] };
    const { gateway, tunnel, mtu, families } = readGeneralConfig(dictionary(entries));
    assert.deepEqual([gateway, tunnel, mtu, families], ['2001:db8::10', undefined, undefined, [6]]);
  });

  test('loses only its malformed routes, and keeps those that start with zeros', () => {
    const none = new Uint8Array();
    const listed = [
      [pack('::'), 1, none, 0, pack('2001:db8:8::2')],
      [Uint8Array.of(1, 2), 64, none, 0, none],
      [pack('2001:db8:9::'), 129, none, 0, none],
    ];
    const { routes } = readIpConfig(dictionary({ routes: ['a(ayuayuay)', listed], 'never-default': ['b', true] }), 6);
    assert.deepEqual(routes, [
      { destination: parsePrefix('::/1'), gateway: undefined, attributes: { src: '2001:db8:8::2' } },
    ]);
  });

  test('keeps the earlier routes with preserve-routes', () => {
    const first = readIpConfig(dictionary(PUSHED), 4);
    const next = readIpConfig(dictionary({ address: PUSHED.address, 'preserve-routes': ['b', true] }), 4, first);
    assert.deepEqual(next.routes, first.routes);
  });
});

describe('what a VPN asks for', () => {
  const subnet = '198.18.0.0/24 - 9 50';

  test("never leads to the server through the tunnel, and has the profile's metric", () => {
    assert.deepEqual(shown(desired(vpn()).routes), [
      subnet,
      '198.19.0.0/16 198.18.0.1 9 50',
      '0.0.0.0/0 198.18.0.1 9 50',
    ]);
  });

  test("follows the profile's method and ignore-auto settings", () => {
    const ignoring = desired(vpn('[ipv4]\nignore-auto-routes=true\nignore-auto-dns=true\ndns=198.18.0.54'));
    assert.deepEqual([shown(ignoring.routes), ignoring.nameServers], [[subnet], ['198.18.0.54']]);
    assert.deepEqual(desired(vpn('[ipv4]\nmethod=manual\naddress1=198.18.5.2/24')).addresses.map(formatPrefix), [
      '198.18.5.2/24',
    ]);
    assert.equal(desired(vpn('[ipv4]\nmethod=disabled')), undefined);
  });

  test('splits DNS by its default route and its domains', () => {
    const lan = { name: 'eth0', index: 2, family: 4, nameServers: ['198.51.100.53'], searchDomains: [], options: [] };
    const queries = (profile, entries) => {
      const own = dnsEntryOf(profile, 4, desired(profile, entries), { name: 'tun0', index: 9 });
      const ranked = rankEntries(
        [{ ...lan, priority: 0, hasDefaultRoute: true, neverDefault: false }, own],
        assert.fail,
      );
      return routeQueries(ranked).map(({ source, domains, rest }) => `${source.name} ${domains} ${rest}`);
    };
    const split = { ...PUSHED, 'never-default': ['b', true] };
    const nameless = { ...split, domains: ['as', []] };
    assert.deepEqual(queries(vpn(), PUSHED), ['tun0 corp.example shared', 'eth0  none']);
    assert.deepEqual(queries(vpn(), split), ['tun0 corp.example none', 'eth0  shared']);
    assert.deepEqual(queries(vpn(), nameless), ['tun0  shared', 'eth0  none']);
    assert.deepEqual(queries(vpn('[ipv4]\nnever-default=true'), nameless), ['tun0  none', 'eth0  shared']);
  });
});

test('the server is pinned to the most specific route, and between equals to that of the base', () => {
  const route = (prefix, gateway, index, metric) => ({ destination: parsePrefix(prefix), gateway, index, metric });
  const defaults = [route('0.0.0.0/0', '198.51.100.1', 2, 100), route('0.0.0.0/0', undefined, 3, 600)];
  const pinned = (candidates, base) => shown(routesToServer(vpn(), '203.0.113.10', candidates, base));
  assert.deepEqual(pinned(defaults, 2), ['198.51.100.1/32 - 2 50', '203.0.113.10/32 198.51.100.1 2 50']);
  assert.deepEqual(pinned(defaults, 3), ['203.0.113.10/32 - 3 50']);
  assert.deepEqual(pinned([...defaults, route('203.0.113.0/24', undefined, 4, 900)], 2), ['203.0.113.10/32 - 4 50']);
  assert.deepEqual(pinned([], 2), []);
});

test('a VPN and a list of secondaries are reported as needing the daemon, except by the daemon', () => {
  const base = clean('[connection]\ntype=ethernet\nsecondaries=5c1f0000-0000-4000-8000-000000000001;\n');
  for (const profile of [vpn(), base]) {
    assert.deepEqual(
      reportUnapplied(profile).map(({ message }) => message),
      ['a VPN needs the daemon'],
    );
    assert.deepEqual(reportUnapplied(profile, undefined, undefined, 'daemon'), []);
  }
});
