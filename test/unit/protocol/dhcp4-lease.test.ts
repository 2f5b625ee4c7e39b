import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { dhcp4IpConfig, dhcp4LeaseOptions, restoreDhcp4Lease } from '../../../src/protocol/dhcp4/index.ts';
import { ADDRESS4, ascii, be16, be32, hex, ips, labels, SERVER4 } from '../../support/dhcp-peers.ts';
import { Client4 } from './dhcp4-fixture.ts';

const leaseOf = (options, reply = {}) => new Client4().bind({ options, ...reply }).lease;
const configOf = (options, reply = {}) => dhcp4IpConfig(leaseOf(options, reply));
const routesOf = (options, reply = {}) =>
  configOf(options, reply).routes.map(
    ({ destination, gateway = 'link' }) => `${destination.address}/${destination.length} ${gateway}`,
  );

const DEFAULT = `0.0.0.0/0 ${SERVER4}`;
const ROOT = 'iscsi:198.51.100.9::3260:0:iqn.2026-01.org.example:disk7';

describe('the address of a DHCPv4 lease', () => {
  for (const [name, mask, length] of [
    ['a /32', hex('ffffffff'), 32],
    ['a /31', hex('fffffffe'), 31],
    ['a repeated mask', hex('ffffff80 ffffff80'), 25],
    ['no mask', undefined, 24],
    ['a mask of zeros', hex('00000000'), 24],
    ['a mask with holes', hex('ff00ff00'), 24],
    ['a short mask', hex('ffff'), 24],
  ]) {
    test(name, () => assert.equal(leaseOf({ 1: mask }).length, length));
  }

  for (const [name, options, seconds] of [
    ["the server's times", { 58: be32(100), 59: be32(200) }, [100, 200, 3600]],
    ['T1 after T2', { 58: be32(300), 59: be32(200) }, [100, 200, 3600]],
    ['times after the end', { 58: be32(4000), 59: be32(5000) }, [1800, 3150, 3600]],
    ['times of zero', { 58: be32(0), 59: be32(0) }, [1800, 3150, 3600]],
    ['no lease time', { 51: undefined }, [1800, 3150, 3600]],
    ['a lease of one second', { 51: be32(1) }, [1, 1.75, 2]],
    ['the longest finite lease', { 51: hex('fffffffe'), 58: be32(1), 59: be32(2) }, [1, 2, 0xfffffffe]],
  ]) {
    test(name, () => {
      const { renewAt, rebindAt, expiresAt } = leaseOf(options);
      assert.deepEqual([renewAt / 1000, rebindAt / 1000, expiresAt / 1000], seconds);
    });
  }
});

describe('the routes of a DHCPv4 lease', () => {
  const half = [25, ...ips('203.0.113.0', '198.51.100.2')];
  const HALF = '203.0.113.0/25 198.51.100.2';
  const other = [0, ...ips('198.51.100.3')];
  const OTHER = '0.0.0.0/0 198.51.100.3';
  const classful = ips('203.0.113.0', '198.51.100.2', '198.18.0.9', '198.51.100.2', '0.0.0.0', '198.51.100.2');

  for (const [name, options, routes] of [
    ['routers, in order', { 3: ips('198.51.100.3', SERVER4, SERVER4) }, [OTHER, DEFAULT]],
    [
      '121 replaces routers, 249 and 33',
      { 121: [...half, ...other], 249: [0, ...ips(SERVER4)], 33: classful },
      [HALF, OTHER],
    ],
    ['121 with no default route leaves the router', { 121: half, 33: classful }, [HALF, DEFAULT]],
    ['249 stands in for 121', { 249: [...half, ...other] }, [HALF, OTHER]],
    [
      '33 holds networks and hosts',
      { 33: classful },
      ['203.0.113.0/24 198.51.100.2', '198.18.0.9/32 198.51.100.2', DEFAULT],
    ],
    ['a route on the link', { 121: [15, 198, 18, 0, 0, 0, 0, ...other] }, ['198.18.0.0/15 link', OTHER]],
    ["the client's own address as the gateway", { 3: ips(ADDRESS4) }, ['0.0.0.0/0 link']],
    ['host bits in a destination', { 121: [25, ...ips('203.0.113.9', '198.51.100.2'), ...other] }, [HALF, OTHER]],
    ['an impossible gateway costs one route', { 121: [8, 10, ...ips('224.0.0.1'), ...other] }, [OTHER]],
    ['a cut route costs itself', { 121: [...other, ...half.slice(0, 6)] }, [OTHER]],
    ['a broken list leaves the router', { 121: [33, 1, 2, 3, 4, 5, 6, 7, 8, 9] }, [DEFAULT]],
    ['impossible routers', { 3: [...ips('0.0.0.0', '198.51.100.255', '127.0.0.1', SERVER4), 7] }, [DEFAULT]],
    ['an empty router option', { 3: [] }, []],
    ['a router outside the subnet', { 1: hex('ffffffff'), 3: ips('203.0.113.1') }, ['0.0.0.0/0 203.0.113.1']],
    ['the upper address of a /31', { 1: hex('fffffffe'), 3: ips('198.51.100.51') }, ['0.0.0.0/0 198.51.100.51']],
  ]) {
    test(name, () => assert.deepEqual(routesOf(options), routes));
  }
});

describe('the other options of a DHCPv4 lease', () => {
  test('pieces are joined across the options, the file field and the server name field, in that order', () => {
    const piece = (from, to) => [17, ROOT.slice(from, to).length, ...ascii(ROOT.slice(from, to))];
    const lease = leaseOf(
      { 17: ascii(ROOT.slice(0, 20)), 52: [3], 3: undefined },
      { split: 3, file: [...piece(20, 40), 3, 4, ...ips('198.51.100.3'), 255], sname: [0, 0, ...piece(40), 255] },
    );
    assert.deepEqual([lease.rootPath, lease.options.routers, lease.bootFile], [ROOT, '198.51.100.3', undefined]);
  });

  test('a path whose last piece is cut off is left out', () => {
    const reply = { options: { 17: ascii('/srv') }, tail: [17, 9, 47] };
    const { lease } = new Client4().hear('offer').hear('ack', reply).until(250);
    assert.deepEqual([lease.address, lease.rootPath], [ADDRESS4, undefined]);
  });

  test('boot hints come from the header, unless option 67 has the file', () => {
    const header = { nextServer: '198.51.100.9', file: ascii('pxelinux.0') };
    assert.deepEqual([leaseOf({}, header).nextServer, leaseOf({}, header).bootFile], ['198.51.100.9', 'pxelinux.0']);
    assert.equal(leaseOf({ 67: ascii('ipxe.efi\0') }, header).bootFile, 'ipxe.efi');
  });

  test('strings may end in NULs', () => {
    const options = { 12: ascii('node7\0'), 15: ascii('example.org.\0\0'), 17: ascii('/srv\0') };
    assert.deepEqual([configOf(options).hostname, configOf(options).searchDomains], ['node7', ['example.org']]);
    assert.equal(leaseOf(options).rootPath, '/srv');
  });

  test('text that could leave its line is dropped', () => {
    const options = {
      15: ascii('example.org\nnameserver 203.0.113.66'),
      17: ascii('/srv\n[device]'),
      12: ascii('a b;c'),
    };
    assert.deepEqual(leaseOf(options).options, leaseOf({}).options);
    assert.deepEqual(
      leaseOf({ 17: [0xff, 0xfe], 67: ascii('a\0b'), 40: ascii('\x1b[2J') }).options,
      leaseOf({}).options,
    );
  });

  test('a search list with pointers comes before the domain names', () => {
    const options = { 119: [...labels('eng.example.org'), 3, ...ascii('ops'), 0xc0, 4], 15: ascii('a.test b.test') };
    assert.deepEqual(configOf(options, { split: 5 }).searchDomains, [
      'eng.example.org',
      'ops.example.org',
      'a.test',
      'b.test',
    ]);
  });

  test('the host name is option 12, else the FQDN in either form, cut at a dot if overlong', () => {
    assert.equal(configOf({ 12: ascii('node7'), 81: [0, 0, 0, ...ascii('a.test')] }).hostname, 'node7');
    assert.equal(configOf({ 81: [0, 255, 255, ...ascii('a.test')] }).hostname, 'a.test');
    assert.equal(configOf({ 81: [4, 255, 255, ...labels('a.test')] }).hostname, 'a.test');
    assert.equal(configOf({ 12: ascii(`${'a'.repeat(60)}.example.org`) }).hostname, 'a'.repeat(60));
  });

  test('an MTU below 576, or of the wrong size, is ignored', () => {
    const mtus = [be16(576), be16(9000), be16(575), [5], []].map((value) => configOf({ 26: value }).mtu);
    assert.deepEqual(mtus, [576, 9000, undefined, undefined, undefined]);
  });

  test('a bad server costs only itself', () => {
    const list = [...ips('0.0.0.0', '198.51.100.53', '127.0.0.1', '198.51.100.53', '198.51.100.54'), 1, 2];
    const { nameServers, ntpServers } = configOf({ 6: list, 42: list });
    assert.deepEqual(nameServers, ['198.51.100.53', '198.51.100.54']);
    assert.deepEqual(ntpServers, nameServers);
  });

  test('lists and text are capped', () => {
    const many = (count, item) => Array.from({ length: count }, (_, at) => item(at)).flat();
    const options = {
      6: many(200, (at) => [198, 18, 0, at]),
      119: many(200, (at) => labels(`d${at}.test`)),
      121: many(1000, (at) => [32, 198, 18, at >> 8, at & 255, ...ips(SERVER4)]),
      17: ascii('/'.repeat(1025)),
    };
    const { nameServers, searchDomains, routes } = configOf(options);
    assert.deepEqual([nameServers.length, searchDomains.length, routes.length], [16, 32, 256 + 1]);
    assert.equal(leaseOf(options).rootPath, undefined);
  });

  test('a tethering phone is metered', () => {
    assert.deepEqual([leaseOf({ 43: ascii('ANDROID_METERED') }).metered, leaseOf({}).metered], [true, false]);
  });
});

describe('a saved DHCPv4 lease', () => {
  const DATE = Date.UTC(2030, 0, 1);
  const lease = leaseOf({ 17: ascii(ROOT), 224: [1, 2] });
  const saved = dhcp4LeaseOptions(lease, 0, DATE);

  test("has NetworkManager's names", () => {
    assert.deepEqual(Object.fromEntries(Object.entries(saved).filter(([name]) => !name.startsWith('requested_'))), {
      ip_address: ADDRESS4,
      subnet_mask: '255.255.255.0',
      routers: SERVER4,
      domain_name_servers: '198.51.100.53',
      root_path: ROOT,
      dhcp_lease_time: '3600',
      dhcp_server_identifier: SERVER4,
      private_224: '01:02',
      expiry: String(DATE / 1000 + 3600),
    });
  });

  test('comes back with what is left of its time', () => {
    const restored = restoreDhcp4Lease(saved, 50, DATE + 600_000);
    assert.deepEqual([restored.expiresAt, restored.rootPath], [3_000_050, ROOT]);
    assert.equal(restoreDhcp4Lease(saved, 0, DATE + 3_600_000), undefined);
    assert.equal(restoreDhcp4Lease(saved, 0, 0).expiresAt, 3_600_000, 'a date set back adds no time');
    assert.equal(restoreDhcp4Lease({ ...saved, ip_address: 'garbage' }, 0, DATE), undefined);
  });
});
