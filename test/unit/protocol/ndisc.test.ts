import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { formatPrefix, parsePrefix } from '../../../src/net/ip.ts';
import {
  decodeAdvertisement,
  dhcp6ModeOf,
  ndiscIpConfig,
  ndiscMachine,
  recall,
} from '../../../src/protocol/ndisc/index.ts';
import { hex } from '../../support/dhcp-peers.ts';
import { BLANK_ADVERTISEMENT, encodeAdvertisement } from '../../support/router.ts';
import { NO_JITTER, Timeline } from '../../support/timeline.ts';

const HOUR = 3_600_000;

const prefix = (text = '2001:db8:1::/64', fields = {}) => ({
  prefix: parsePrefix(text),
  onLink: true,
  autonomous: true,
  validLifetime: 86_400,
  preferredLifetime: 14_400,
  ...fields,
});

class Host extends Timeline {
  constructor(options = {}) {
    super(ndiscMachine({ hardwareAddress: '02:00:00:00:01:01', bootWaits: () => true, ...options }, NO_JITTER));
  }

  hear(fields = {}, router = 'fe80::1') {
    const payload = encodeAdvertisement({ ...BLANK_ADVERTISEMENT, routerLifetime: 1800, ...fields });
    return this.deliver({ type: 'packet', payload, router });
  }

  get config() {
    return ndiscIpConfig(this.state.known, ({ address }) => `${address}7`);
  }

  get routes() {
    return this.config.routes.map(({ destination, gateway = 'link' }) => `${formatPrefix(destination)} ${gateway}`);
  }

  times() {
    return this.take().map(({ at }) => at);
  }
}

describe('router advertisements on the wire', () => {
  const HEADER = '86 00 0000 40 c8 0708 00007530 000003e8';
  const decoded = (options) => decodeAdvertisement(Uint8Array.from(hex(`${HEADER} ${options}`)));

  test('every field and option', () => {
    const message = decoded(`01 01 0200000000aa  05 01 0000 00000578
      03 04 40 c0 00015180 00003840 00000000 20010db8000100000000000000000099
      18 02 30 18 00000258 20010db800050000
      19 03 0000 0000003c 20010db8000100000000000000000053
      1f 03 0000 0000001e 076578616d706c65 036f726700 000000  c8 01 000000000000
      26 02 0709 20010db8006400000000ffff  26 02 070e 20010db80065000000000000  26 01 0708 20010db8`);
    assert.deepEqual(message, {
      hopLimit: 64,
      managed: true,
      otherConfig: true,
      preference: 'high',
      routerLifetime: 1800,
      reachableTime: 30_000,
      retransTimer: 1000,
      mtu: 1400,
      prefixes: [prefix()],
      routes: [{ prefix: parsePrefix('2001:db8:5::/48'), preference: 'low', lifetime: 600 }],
      nameServers: [{ address: '2001:db8:1::53', lifetime: 60 }],
      searchDomains: [{ name: 'example.org', lifetime: 30 }],
      nat64Prefixes: [{ prefix: parsePrefix('2001:db8:64::/64'), lifetime: 1800 }],
    });
  });

  test('an option of no length, or one that overruns, voids the message', () => {
    assert.deepEqual([decoded('05 00 0000 00000578'), decoded('05 02 0000 00000578')], [undefined, undefined]);
  });

  test('a short prefix, a route longer than its option and a reserved preference cost only themselves', () => {
    const { prefixes, routes, mtu } = decoded(`03 01 40 c0 00015180  18 01 30 00 00000258
      18 02 30 10 00000258 20010db800050000  05 01 0000 00000578`);
    assert.deepEqual([prefixes, routes, mtu], [[], [], 1400]);
  });

  test('a solicitation names our hardware address', () => {
    assert.deepEqual([...new Host().last], hex('85 00 0000 00000000 01 01 020000000101'));
  });
});

describe('router discovery', () => {
  test("solicits at once and briskly for a boot, or on the RFC's timers", () => {
    assert.deepEqual(new Host().until(12_000).times(), [0, 250, 750, 1750, 3750, 7750, 11_750]);
    assert.deepEqual(
      new Host({ rfcTimers: true, bootWaits: () => false }).until(30_000).times(),
      [500, 4500, 12_500, 28_500],
    );
  });

  test('is silent while routers repeat themselves', () => {
    const host = new Host();
    for (let at = 0; at < 5 * HOUR; at += 600_000) host.until(at).hear({ prefixes: [prefix()] });
    assert.deepEqual(host.times(), [0]);
  });

  test('asks again at three quarters of a lifetime, and forgets at its end', () => {
    const host = new Host().hear({ routerLifetime: 100 });
    assert.deepEqual(host.until(99_999).times(), [0, 75_000, 79_000, 87_000]);
    assert.deepEqual([host.routes, host.until(100_000).routes], [['::/0 fe80::1'], []]);
  });

  test('a router with tiny lifetimes is asked every 4 s at most', () => {
    const host = new Host();
    for (let at = 0; at < 10_000; at += 1000) host.until(at).hear({ routerLifetime: 1 });
    assert.deepEqual(host.times(), [0, 4000, 8000]);
  });

  test('solicits when the carrier returns, and keeps what it knows', () => {
    const host = new Host().hear().until(1000).deliver({ type: 'confirm' });
    assert.deepEqual([host.times(), host.routes], [[0, 1000], ['::/0 fe80::1']]);
  });

  test('believes only link-local senders', () => {
    const { state } = new Host().hear({}, '2001:db8:1::1');
    assert.deepEqual([state.phase, state.counters.invalid], ['soliciting', 1]);
  });

  test('orders routers by preference, and drops one that withdraws', () => {
    const host = new Host().hear({ preference: 'low' }).hear({}, 'fe80::2').hear({ preference: 'high' }, 'fe80::3');
    assert.deepEqual(host.routes, ['::/0 fe80::3', '::/0 fe80::2', '::/0 fe80::1']);
    assert.deepEqual(host.hear({ routerLifetime: 0 }, 'fe80::3').routes, ['::/0 fe80::2', '::/0 fe80::1']);
  });

  test('route information adds routes, and overrides the header for ::/0', () => {
    const route = (text, lifetime) => ({ prefix: parsePrefix(text), preference: 'medium', lifetime });
    const host = new Host().hear({ routes: [route('2001:db8:5::/48', 60), route('::/0', 0)] });
    assert.deepEqual(host.routes, ['2001:db8:5::/48 fe80::1']);
  });

  test('the on-link and autonomous flags are independent, and only a sound /64 forms an address', () => {
    const host = new Host().hear({
      routerLifetime: 0,
      prefixes: [
        prefix('2001:db8:1::/64', { onLink: false }),
        prefix('2001:db8:2::/64', { autonomous: false }),
        prefix('2001:db8:3::/56'),
        prefix('2001:db8:4::/64', { onLink: false, validLifetime: 10 }),
        prefix('fe80::/64'),
        prefix('ff02::/64'),
      ],
    });
    assert.deepEqual(host.config.addresses, [
      { address: '2001:db8:1::7', length: 64, validUntil: 24 * HOUR, preferredUntil: 4 * HOUR },
    ]);
    assert.deepEqual(host.routes, ['2001:db8:2::/64 link', '2001:db8:3::/56 link']);
  });

  test('an advertisement cannot cut an address to less than two hours (RFC 4862, 5.5.3 e)', () => {
    const after = (...lifetimes) =>
      lifetimes.reduce(
        (host, validLifetime) => host.hear({ prefixes: [prefix(undefined, { validLifetime, preferredLifetime: 0 })] }),
        new Host(),
      ).config.addresses[0]?.validUntil;
    assert.deepEqual(
      [after(86_400, 0), after(86_400, 10_800), after(3600, 60), after(60, 3600), after(0)],
      [2 * HOUR, 3 * HOUR, HOUR, HOUR, undefined],
    );
  });

  test('name servers and domains have lifetimes of their own', () => {
    const dns = (lifetime) => ({
      nameServers: [{ address: '2001:db8:1::53', lifetime }],
      searchDomains: [{ name: 'example.org', lifetime }],
    });
    const known = ({ config }) => [...config.nameServers, ...config.searchDomains];
    assert.deepEqual(known(new Host().hear(dns(60)).hear().until(59_999)), ['2001:db8:1::53', 'example.org']);
    assert.deepEqual(known(new Host().hear(dns(60)).until(60_000)), []);
    assert.deepEqual(known(new Host().hear(dns(60)).hear(dns(0))), []);
  });

  test("an MTU counts between 1280 and the link's", () => {
    const mtus = [1279, 1280, 1500, 1501].map((mtu) => new Host({ linkMtu: 1500 }).hear({ mtu }).hear().config.mtu);
    assert.deepEqual(mtus, [undefined, 1280, 1500, undefined]);
  });

  test('the router that asks for the most DHCPv6 wins', () => {
    const host = new Host();
    const modes = [[{}], [{ otherConfig: true }], [{ managed: true }, 'fe80::2'], [{}], [{}, 'fe80::2']].map((heard) =>
      dhcp6ModeOf(host.hear(...heard).state.known),
    );
    assert.deepEqual(modes, [undefined, 'stateless', 'stateful', 'stateful', undefined]);
  });

  test('a flood fills the lists, and pushes out nothing that is in use', () => {
    const host = new Host().hear({ prefixes: [prefix()] });
    for (let at = 2; at < 400; at++) {
      const nameServers = [{ address: `2001:db8::${at}`, lifetime: 60 }];
      const searchDomains = [{ name: `d${at}.test`, lifetime: 60 }];
      host.hear(
        { managed: true, prefixes: [prefix(`2001:db8:${at}::/64`)], nameServers, searchDomains },
        `fe80::${at}`,
      );
    }
    const { routers, routes, prefixes, nameServers, searchDomains, dhcpHints } = host.state.known;
    const sizes = [routers, routes, prefixes, nameServers, searchDomains, dhcpHints].map(({ length }) => length);
    assert.deepEqual(sizes, [16, 256, 16, 16, 32, 16]);
    assert.deepEqual([routers[0].gateway, host.config.addresses[0].address], ['fe80::1', '2001:db8:1::7']);
  });
});

describe('what routers said before a restart', () => {
  const remains = {
    prefixes: [{ ...parsePrefix('2001:db8:1::/64'), validUntil: 24 * HOUR, preferredUntil: 4 * HOUR }],
    routes: [
      { destination: parsePrefix('::/0'), gateway: 'fe80::1', validUntil: HOUR },
      { destination: parsePrefix('2001:db8:5::/48'), gateway: 'fe80::1', validUntil: -1 },
    ],
    nameServers: [{ value: '2001:db8:1::53', validUntil: 60_000 }],
    dhcpHints: [{ router: 'fe80::1', managed: false }],
  };
  const restarted = () => new Host({ recalled: recall(remains, 0) });

  test('holds while they are silent, each part for its own lifetime', () => {
    const host = restarted();
    assert.deepEqual([host.routes, host.config.nameServers], [['::/0 fe80::1'], ['2001:db8:1::53']]);
    assert.equal(dhcp6ModeOf(host.state.known), 'stateless');
    host.until(60_000);
    assert.deepEqual([host.routes, host.config.nameServers], [['::/0 fe80::1'], []]);
  });

  test('is replaced by the first default router, but for the addresses', () => {
    const host = restarted();
    host.hear({}, 'fe80::2');
    assert.deepEqual([host.routes, host.config.nameServers], [['::/0 fe80::2'], []]);
    assert.deepEqual([dhcp6ModeOf(host.state.known), host.config.addresses.length], [undefined, 1]);
  });

  test('is not replaced by a router that offers no default route', () => {
    const host = restarted();
    host.hear({ routerLifetime: 0 }, 'fe80::2');
    assert.deepEqual([host.routes, host.config.nameServers], [['::/0 fe80::1'], ['2001:db8:1::53']]);
  });

  test('can be withdrawn', () => {
    const host = restarted();
    host.hear({ routerLifetime: 0, prefixes: [prefix(undefined, { validLifetime: 0, preferredLifetime: 0 })] });
    const [{ preferredUntil, validUntil }] = host.config.addresses;
    assert.deepEqual([host.routes, preferredUntil, validUntil], [[], 0, 2 * HOUR]);
  });
});
