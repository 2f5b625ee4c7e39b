import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { familyOf, parsePrefix } from '../../../src/net/ip.ts';
import type { RoutingRule } from '../../../src/net/ip-config.ts';
import type { KernelRoute } from '../../../src/platform-api.ts';
import { bringUp, ip, lines, named, record, type Scenario, until } from './helpers.ts';

const route = (index: number, destination: string, rest: Partial<KernelRoute> = {}): KernelRoute => ({
  destination: parsePrefix(destination) ?? assert.fail(destination),
  index,
  metric: 100,
  protocol: 'static',
  ...rest,
});

const hosts = (count: number): string[] => Array.from({ length: count }, (_, n) => `198.18.${n >> 8}.${n & 255}`);

export const addressingScenarios: Record<string, Scenario> = {
  async 'sets addresses, renews them in place and keeps a subnet whose first address goes'({ kernel, clock }) {
    const { index } = await bringUp(kernel, 'eth0');
    const first = { address: '198.51.100.7', length: 24, metric: 50 };
    await kernel.setAddress(index, { ...first, validUntil: clock.now() + 600_000 });
    await kernel.setAddress(index, { address: '198.51.100.8', length: 24, label: 'eth0:a' });
    await kernel.setAddress(index, { address: '203.0.113.1', length: 32, peer: '203.0.113.2', noPrefixRoute: true });
    assert.match(lines('-4 -o address show dev eth0').join(), /100.7\/24 metric 50 brd 198.51.100.255 .* dynamic/);
    const validUntil = clock.now() + 7_200_000;
    await kernel.setAddress(index, { ...first, validUntil });
    assert.ok(Math.abs((kernel.addresses(index)[0]?.validUntil ?? 0) - validUntil) < 600_000);

    await kernel.deleteAddress(index, first);
    await kernel.deleteAddress(index, first);
    const common = { state: 'usable', secondary: false };
    assert.deepEqual(kernel.addresses(index), [
      { ...common, address: '203.0.113.1', length: 32, peer: '203.0.113.2', noPrefixRoute: true },
      { ...common, address: '198.51.100.8', length: 24, label: 'eth0:a' },
    ]);
    assert.match(lines('-4 -o address show dev eth0').join(), /203.0.113.1.*198.51.100.8/);
  },

  async 'reports IPv6 addresses as tentative, usable or duplicate'({ kernel, clock }) {
    const { index } = named(kernel, 'eth0');
    const find = (wanted: string) => kernel.addresses(index).find(({ address }) => address === wanted);
    await kernel.setAddress(index, { address: '2001:db8:1::7', length: 64 });
    assert.equal(find('2001:db8:1::7')?.state, 'tentative');
    await kernel.setAddress(index, { address: '2001:db8:1::7', length: 64, validUntil: clock.now() + 600_000 });
    assert.ok(find('2001:db8:1::7')?.validUntil);

    await kernel.setAddress(index, { address: '2001:db8:1::1', length: 64 });
    await kernel.changeLink(index, { up: true });
    await until(kernel, () => find('2001:db8:1::7')?.state === 'usable');
    await until(kernel, () => find('2001:db8:1::1')?.state === 'duplicate');
  },

  async 'reads back every kind of route as it was added'({ kernel, clock }) {
    const { index } = await bringUp(kernel, 'eth0', '198.51.100.7/24', '2001:db8:1::7/64');
    const tuning = { mtu: 1300, 'lock-mtu': true, initcwnd: 20, advmss: 1200, rto_min: 30, quickack: true };
    const hop = (gateway: string, weight: number) => ({ gateway, index, weight });
    const routes = [
      route(index, '0.0.0.0/0', { gateway: '198.51.100.1', protocol: 'dhcp' }),
      route(index, '0.0.0.0/0', { gateway: '198.51.100.2', protocol: 'dhcp' }),
      route(index, '198.18.1.0/24', { attributes: { table: 1000, src: '198.51.100.7', tos: 16, ...tuning } }),
      route(index, '198.18.2.0/24', { gateway: '203.0.113.1', attributes: { onlink: true } }),
      route(index, '198.18.3.0/24', { nextHops: [hop('198.51.100.1', 1), hop('198.51.100.2', 256)] }),
      route(index, '198.18.4.0/24', { attributes: { type: 'local' } }),
      route(index, '198.18.5.0/24', { gateway: '2001:db8:1::1' }),
      route(index, '198.18.6.0/24', { attributes: { scope: 0 } }),
      route(0, '198.18.7.0/24', { attributes: { type: 'blackhole' } }),
      route(0, '2001:db8:7::/48', { attributes: { type: 'prohibit' } }),
      route(index, '::/0', { gateway: 'fe80::1', protocol: 'ra', preference: 'high' }),
      route(index, '2001:db8:8::/48', { gateway: '2001:db8:1::1' }),
      route(index, '2001:db8:8::/48', { gateway: '2001:db8:1::2' }),
    ];
    const ours = ['static', 'dhcp', 'ra'] as const;
    const all = async () => [...(await kernel.routes(4, ours)), ...(await kernel.routes(6, ours))];
    await Promise.all([...routes, ...routes].map((each) => kernel.addRoute(each)));
    assert.deepEqual(new Set(await all()), new Set(routes));
    const onLink = routes.filter((each) => each.index === index && familyOf(each.destination.address) === 4);
    assert.deepEqual(new Set(await kernel.routes(4, ours, index)), new Set(onLink));
    assert.deepEqual(await kernel.routes(4, ours, 9999), []);
    assert.deepEqual(lines('route show table 1000'), [
      '198.18.1.0/24 tos 0x10 dev eth0 proto static scope link src 198.51.100.7 metric 100 ' +
        'mtu lock 1300 advmss 1200 initcwnd 20 rto_min lock 30ms quickack 1',
    ]);
    await Promise.all([...routes, ...routes].map((each) => kernel.deleteRoute(each)));
    assert.deepEqual(await all(), []);

    for (const lifetime of [600_000, 7_200_000]) {
      const validUntil = clock.now() + lifetime;
      await kernel.addRoute(route(index, '::/0', { gateway: 'fe80::1', protocol: 'ra', validUntil }));
      assert.ok(Math.abs(((await all())[0]?.validUntil ?? 0) - validUntil) < 300_000);
    }
  },

  async 'adds 5,000 routes in order, and reports each that fails'({ kernel }) {
    const { index } = await bringUp(kernel, 'eth0', '198.51.100.7/24');
    const add = (gateway: string) => hosts(5000).map((host) => kernel.addRoute(route(index, host, { gateway })));
    const before = kernel.routes(4, ['static'], index);
    const [bad, good] = [Promise.allSettled(add('203.0.113.1')), Promise.all(add('198.51.100.1'))];
    const after = kernel.routes(4, ['static'], index);
    assert.deepEqual([(await before).length, (await good).length, (await after).length], [0, 5000, 5000]);
    assert.equal((await bad).filter((o) => o.status === 'rejected' && o.reason.code === 'ENETUNREACH').length, 5000);
  },

  async 'hears of its kinds of route being removed by others, and of no other route'({ kernel }) {
    const { index } = named(kernel, 'lo');
    const [kept, dropped] = [route(index, '203.0.113.0/25'), route(index, '203.0.113.128/25')];
    await Promise.all([kernel.addRoute(kept), kernel.addRoute(dropped)]);
    ip(...hosts(500).flatMap((host) => [`route add ${host} dev lo proto bird`, `route del ${host}`]));
    const sockets = readFileSync('/proc/net/netlink', 'utf8').split('\n');
    const queued = sockets.map((line) => line.split(/ +/)).filter((row) => row[1] === '0' && Number(row[3]) > 0);
    assert.deepEqual(
      queued.map((row) => row[4]),
      ['0'],
    );
    const events = record(kernel);
    await kernel.deleteRoute(dropped);
    ip('route del 203.0.113.0/25');
    await until(kernel, () => events.some(({ type }) => type === 'route-removed'));
    assert.deepEqual(events, [{ type: 'route-removed', route: kept }]);
  },

  async 'adds and removes routing rules'({ kernel }) {
    const from = parsePrefix('198.51.100.0/24');
    const rules: RoutingRule[] = [
      { family: 4, priority: 10, table: 1000, from, iif: 'eth0', fwmark: 1, fwmask: 3, invert: true },
      { family: 4, priority: 11, action: 'prohibit', ipproto: 6, sport: [1, 2], dport: [80, 80], uidrange: [0, 0] },
      { family: 6, priority: 12, to: parsePrefix('2001:db8::/32'), oif: 'lo', suppressPrefixLength: 0 },
    ];
    const listed = () => [...lines('-4 rule'), ...lines('-6 rule')].filter((line) => line.includes('static'));
    await Promise.all([...rules, ...rules].map((rule) => kernel.addRule(rule)));
    assert.deepEqual(listed(), [
      '10: not from 198.51.100.0/24 fwmark 0x1/0x3 iif eth0 lookup 1000 proto static',
      '11: from all uidrange 0-0 ipproto tcp sport 1-2 dport 80 prohibit proto static',
      '12: from all to 2001:db8::/32 oif lo lookup main suppress_prefixlength 0 proto static',
    ]);
    await Promise.all([...rules, ...rules].map((rule) => kernel.deleteRule(rule)));
    assert.deepEqual(listed(), []);
  },
};
