import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { toHex } from '../../../src/base/bytes.ts';
import { SystemError } from '../../../src/base/errors.ts';
import * as links from '../../../src/engine/links/index.ts';
import { loadIdentity } from '../../../src/identity/index.ts';
import { encodeAttributes, u8, u16, u32 } from '../../../src/net/attributes.ts';
import { parsePrefix } from '../../../src/net/ip.ts';
import { FakeClock, seededRandom } from '../../support/fake-clock.ts';
import { linkWith, profileWith } from '../../support/link-fixtures.ts';
import { MemoryFiles } from '../../support/memory-files.ts';

/** A kernel that records its requests. `ethtool` answers as the card would. */
function bench(link, type, sections, { ethtool = (_: Buffer) => {}, refuse = (_, __) => undefined, seeds = {} } = {}) {
  const cache = new Map([[link.index, link]]);
  const requests = [];
  const warnings = [];
  const kernel = {
    links: cache,
    linkNamed: (name) => [...cache.values()].find((known) => known.name === name),
    ethtool: (_, command) => ethtool(Buffer.from(command.buffer, command.byteOffset, command.length)),
    async createLink(request) {
      requests.push(request);
      cache.set(9, linkWith({ ...request, index: 9, kindData: encodeAttributes(request.attributes) }));
      return cache.get(9);
    },
    async changeLink(index, change) {
      const code = refuse(cache.get(index), change);
      if (code) throw new SystemError('change a link', code, code);
      requests.push(change);
      const { kindData, ...fields } = change;
      cache.set(index, { ...cache.get(index), ...fields });
    },
  };
  const platform = { kernel, files: new MemoryFiles(seeds), clock: new FakeClock(), random: seededRandom() };
  const context = {
    platform,
    log: (_level, _domain, message) => warnings.push(message),
    identity: loadIdentity(platform, { persist: false }),
    profile: profileWith(link.name, type, sections),
    name: link.name,
  };
  return { context, requests, warnings, now: () => cache.get(link.index) };
}

describe('InfiniBand', () => {
  const port = linkWith({
    name: 'ib0',
    kind: 'ipoib',
    hardware: 'infiniband',
    kindData: encodeAttributes([u16(2, 0)]),
  });

  test('a partition is named after its key, made on its parent and adopted by a second run', async () => {
    const { context, requests } = bench(port, 'infiniband', {
      connection: { 'interface-name': undefined },
      infiniband: { parent: 'ib0', 'p-key': 0x12 },
    });
    assert.ok(links.isVirtual(context.profile));
    assert.deepEqual(links.parentOf(context.profile), { reference: 'ib0' });
    const child = { ...context, name: links.virtualName(context.profile, 'ib0'), parent: port };
    assert.equal((await links.realize(child)).created, true);
    assert.equal((await links.realize(child)).created, false);
    assert.deepEqual(requests, [
      { name: 'ib0.0012', kind: 'ipoib', parent: 2, mtu: undefined, mac: undefined, attributes: [u16(1, 0x8012)] },
    ]);
  });

  test('the transport mode is sent only where it differs', async () => {
    for (const [mode, expected] of [
      ['datagram', []],
      ['connected', [{ kindData: { kind: 'ipoib', attributes: [u16(2, 1)] } }]],
    ]) {
      const { context, requests } = bench(port, 'infiniband', { infiniband: { 'transport-mode': mode } });
      assert.ok(!links.isVirtual(context.profile));
      await links.prepare(context, port);
      assert.deepEqual(requests, expected);
    }
  });
});

describe('link negotiation', () => {
  const MODES = [
    '100baseT/Half',
    '100baseT/Full',
    '1000baseT/Full',
    'Autoneg',
    'Pause',
    '25000baseCR/Full',
    '10baseT/Half',
  ];

  /** Supports all but the last mode, and negotiates them. Offsets are those of `struct ethtool_link_settings`. */
  async function negotiated(ethernet) {
    const written = [];
    function ethtool(command: Buffer) {
      const number = command.readUInt32LE();
      if (number === 0x37) command.writeUInt32LE(MODES.length, 16);
      if (number === 0x1b) for (const [at, mode] of MODES.entries()) command.write(mode, 12 + 32 * at);
      if (number === 0x4c && command[15] === 0) command.writeInt8(-1, 15);
      else if (number === 0x4c) {
        command.writeUInt32LE(1000, 4);
        command[8] = command[11] = command[17] = 1;
        command[48] = command[52] = 0b111111;
      }
      if (number === 0x4d) {
        assert.equal(command[17], 0);
        written.push({ speed: command.readUInt32LE(4), full: command[8], auto: command[11], offered: command[52] });
      }
    }
    const { context, warnings } = bench(linkWith(), 'ethernet', { ethernet }, { ethtool });
    await links.prepare(context, linkWith());
    await links.release(context, linkWith());
    return { written, warnings };
  }

  test('a fixed speed turns negotiation off until the profile is released', async () => {
    assert.deepEqual((await negotiated({ speed: 100, duplex: 'half' })).written, [
      { speed: 100, full: 0, auto: 0, offered: 0b111111 },
      { speed: 1000, full: 1, auto: 1, offered: 0b111111 },
    ]);
  });

  test('a speed with negotiation offers that speed alone, on any medium', async () => {
    const { written } = await negotiated({ 'auto-negotiate': true, speed: 25_000, duplex: 'full' });
    assert.deepEqual(written[0], { speed: 1000, full: 1, auto: 1, offered: 0b111000 });
  });

  test('a card that is as asked is not made to negotiate again', async () => {
    assert.deepEqual(await negotiated({ 'auto-negotiate': true }), { written: [], warnings: [] });
  });

  test('a speed that the card lacks is a warning, and changes nothing', async () => {
    const { written, warnings } = await negotiated({ 'auto-negotiate': true, speed: 10, duplex: 'half' });
    assert.deepEqual(written, []);
    assert.match(warnings.join(), /eth0: ethernet.speed.*cannot negotiate 10 Mbit/);
  });
});

describe('ethtool structures', () => {
  async function sent(sections) {
    const commands = [];
    const ethtool = (command: Buffer) => void commands.push(Buffer.from(command));
    const { context, requests } = bench(linkWith(), 'ethernet', sections, { ethtool });
    await links.prepare(context, linkWith());
    assert.deepEqual([requests, context.platform.files.changes], [[], []]);
    return commands;
  }
  const words = (command: Buffer) =>
    Array.from({ length: command.length / 4 }, (_, at) => command.readUInt32LE(4 * at));

  test('a profile that sets nothing costs no request', async () => {
    assert.deepEqual(await sent({}), []);
    assert.deepEqual(await sent({ ethernet: { mtu: 1400, 'wake-on-lan': 0x8000 } }), []);
  });

  test('wake-on-LAN has the magic packet, its password and the PHY', async () => {
    const [, set] = await sent({ ethernet: { 'wake-on-lan': 0x42, 'wake-on-lan-password': '01:02:03:04:05:06' } });
    assert.equal(toHex(set), '0600000000000000610000000102030405060000');
  });

  test('each value lands in its word', async () => {
    for (const [ethtool, expected] of [
      [{ 'ring-rx': 1, 'ring-rx-mini': 2, 'ring-rx-jumbo': 3, 'ring-tx': 4 }, [0x11, 0, 0, 0, 0, 1, 2, 3, 4]],
      [{ 'channels-rx': 1, 'channels-combined': 4 }, [0x3d, 0, 0, 0, 0, 1, 0, 0, 4]],
      [{ 'pause-tx': true }, [0x13, 0, 0, 1]],
      [{ 'eee-enabled': true }, [0x45, 0, 0, 0, 0, 1, 0, 0, 0, 0]],
      [{ 'fec-mode': 8 }, [0x51, 0, 8, 0]],
      [{ 'coalesce-rx-usecs': 7, 'coalesce-sample-interval': 9 }, [0x0f, 7, ...Array(20).fill(0), 9]],
    ]) {
      assert.deepEqual(words((await sent({ ethtool }))[1]), expected);
    }
  });
});

describe('a cloned MAC address', () => {
  const card = linkWith({ up: true });

  test('takes a card down only if it insists, and is undone on release', async () => {
    const refuse = (link, change) => (link.up && change.mac ? 'EBUSY' : undefined);
    const mac = '02:00:00:00:99:99';
    const { context, requests, now } = bench(card, 'ethernet', { ethernet: { 'cloned-mac-address': mac } }, { refuse });
    await links.prepare(context, card);
    assert.deepEqual(requests, [{ up: false }, { mac }, { up: true }]);
    await links.release(context, card);
    assert.deepEqual(now(), card);
  });

  test('that is random lasts until release', async () => {
    const { context, requests } = bench(card, 'ethernet', { ethernet: { 'cloned-mac-address': 'random' } });
    for (const step of [links.prepare, links.prepare, links.release, links.prepare]) await step(context, card);
    assert.equal(requests.length, 3);
    assert.equal(requests[1].mac, card.mac);
    assert.notEqual(requests[2].mac, requests[0].mac);
  });
});

test('s390 options are written to the channel device, and nowhere else', async () => {
  const seeds = { '/sys/class/net/eth0/device/bridge_role': 'none\n', '/sys/class/net/eth0/mtu': '1500\n' };
  const ethernet = { 's390-subchannels': ['0.0.0a10'], 's390-options': { bridge_role: 'primary', '../mtu': '1' } };
  const { context, warnings } = bench(linkWith(), 'ethernet', { ethernet }, { seeds });
  await links.prepare(context, linkWith());
  assert.deepEqual(context.platform.files.changes, ['/sys/class/net/eth0/device/bridge_role']);
  assert.match(warnings.join(), /\.\.\/mtu is not applied/);
});

test('a device type comes from the kind, and from sysfs only for a card', () => {
  const unasked = () => assert.fail('details were read');
  for (const [fields, type] of [
    [{ hardware: 'loopback' }, 'loopback'],
    [{ hardware: 'infiniband', kind: 'ipoib' }, 'infiniband'],
    [{ hardware: 'infiniband', kind: 'bond' }, 'bond'],
    [{ kind: 'dsa' }, 'ethernet'],
    [{ kind: 'macvtap' }, 'macvlan'],
    [{ hardware: 'other', kind: 'gre' }, 'iptunnel'],
    [{ kind: 'batadv' }, 'generic'],
    [{ hardware: 'other' }, 'generic'],
  ]) {
    assert.equal(links.deviceTypeOf(linkWith(fields), unasked), type);
  }
  const typeOfCard = (deviceType) => links.deviceTypeOf(linkWith(), () => ({ deviceType }));
  assert.deepEqual([undefined, 'wlan'].map(typeOfCard), ['ethernet', 'wifi']);
});

test('carrier is not enough while LACP or STP holds every port back', () => {
  const forwards = (kind, kindData, ...ports) =>
    links.canForward(
      linkWith({ kind, carrier: true, kindData: encodeAttributes(kindData) }),
      ports.map((portData) => linkWith({ running: true, portData: encodeAttributes(portData) })),
    );
  const [backup, active, activeButDown] = [
    [u8(1, 1), u8(2, 0)],
    [u8(1, 0), u8(2, 0)],
    [u8(1, 0), u8(2, 2)],
  ];
  assert.equal(forwards('bond', [], backup, activeButDown), false);
  assert.equal(forwards('bond', [], backup, active), true);
  assert.equal(forwards('bridge', [u32(5, 1)], [u8(1, 2)]), false);
  assert.equal(forwards('bridge', [u32(5, 1)], [u8(1, 2)], [u8(1, 3)]), true);
  assert.equal(forwards('bridge', [u32(5, 0)]), false);
});

describe('WireGuard routing', () => {
  const routing = (allowed: string[], wireguard = {}, ipv4 = {}) => {
    const peers = [{ 'allowed-ips': allowed.map((prefix) => parsePrefix(prefix)) }];
    return links.extraRouting(profileWith('wg0', 'wireguard', { wireguard: { peers, ...wireguard }, ipv4 }), 4);
  };
  const everything = parsePrefix('0.0.0.0/0');

  test('routes the allowed networks that no address covers', () => {
    const addresses = [parsePrefix('198.18.0.1/24')];
    assert.deepEqual(routing(['198.18.0.2', '198.18.9.9/24', '2001:db8::/32'], {}, { addresses }), {
      routes: [{ destination: parsePrefix('198.18.9.0/24') }],
      rules: [],
    });
    assert.deepEqual(routing(['198.18.9.0/24'], { 'peer-routes': false }).routes, []);
  });

  test('keeps a default route in the table of the mark, unless told otherwise', () => {
    const { routes, rules } = routing(['0.0.0.0/0'], { fwmark: 77 });
    assert.deepEqual(routes, [{ destination: everything, attributes: { table: 77 } }]);
    assert.deepEqual(rules, [
      { family: 4, priority: rules[0].priority, table: 254, suppressPrefixLength: 0 },
      { family: 4, priority: rules[0].priority + 1, table: 77, invert: true, fwmark: 77, fwmask: 0xffff_ffff },
    ]);
    const plain = { routes: [{ destination: everything }], rules: [] };
    assert.deepEqual(routing(['0.0.0.0/0'], { 'ip4-auto-default-route': 0 }), plain);
    assert.deepEqual(routing(['0.0.0.0/0'], {}, { 'never-default': true }), { routes: [], rules: [] });
  });
});
