import assert from 'node:assert/strict';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { attributeValue, decodeAttributes, text, u32, unsignedOf } from '../../../src/net/attributes.ts';
import { openPlatform } from '../../../src/platform/index.ts';
import { AF_NETLINK, SOCK_RAW, Socket } from '../../../src/platform/sockets/socket.ts';
import { bringUp, ip, lines, named, record, type Scenario, until } from './helpers.ts';

const IFLA_BR_PRIORITY = 6;
const IFLA_BR_AGEING_TIME = 4;
const IFLA_BRPORT_STATE = 1;
const IFLA_BRPORT_COST = 3;

const valueIn = (data: Uint8Array | undefined, type: number): number =>
  unsignedOf(attributeValue(decodeAttributes(data ?? new Uint8Array()), type) ?? Uint8Array.of(255));

export const linkScenarios: Record<string, Scenario> = {
  async 'describes links, and shows a change to one that is down'({ kernel }) {
    const eth0 = named(kernel, 'eth0');
    assert.deepEqual([eth0.kind, eth0.hardware, eth0.up, eth0.parent], ['veth', 'ether', false, undefined]);
    assert.equal(named(kernel, 'lo').hardware, 'loopback');
    assert.deepEqual([kernel.details(eth0).driver, kernel.details(eth0).initialized], ['veth', true]);

    const change = { name: 'wan', mtu: 1400, mac: '02:00:00:00:00:09', promiscuous: true };
    await kernel.changeLink(eth0.index, change);
    assert.deepEqual(kernel.linkNamed('wan'), { ...eth0, ...change });
    assert.equal(kernel.linkNamed('eth0'), undefined);

    const bridge = await kernel.createLink({ name: 'br0', kind: 'bridge', attributes: [] });
    assert.equal(kernel.details(bridge).deviceType, 'bridge');
    assert.equal(valueIn(bridge.kindData, IFLA_BR_PRIORITY), 32768);
    await kernel.changeLink(bridge.index, {
      kindData: { kind: 'bridge', attributes: [u32(IFLA_BR_AGEING_TIME, 700)] },
    });
    assert.equal(valueIn(named(kernel, 'br0').kindData, IFLA_BR_AGEING_TIME), 700);
  },

  async 'stops link-local addresses before the link goes up'({ kernel }) {
    await bringUp(kernel, 'eth0');
    assert.deepEqual(lines('-6 address show dev eth0'), []);
  },

  async 'follows a bridge port, its state and its release'({ kernel }) {
    const { index } = await kernel.createLink({ name: 'br0', kind: 'bridge', attributes: [] });
    const port = named(kernel, 'eth0').index;
    const portData = { kind: 'bridge', attributes: [u32(IFLA_BRPORT_COST, 77)] };
    await kernel.changeLink(port, { controller: index, portData, up: true });
    assert.equal(named(kernel, 'eth0').controller, index);
    assert.equal(valueIn(named(kernel, 'eth0').portData, IFLA_BRPORT_COST), 77);
    await bringUp(kernel, 'br0');
    await until(kernel, () => valueIn(named(kernel, 'eth0').portData, IFLA_BRPORT_STATE) === 3);

    const events = record(kernel);
    await kernel.changeLink(port, { controller: 0 });
    assert.deepEqual([named(kernel, 'eth0').controller, named(kernel, 'eth0').portData], [undefined, undefined]);
    await kernel.deleteLink(index);
    await kernel.deleteLink(index);
    const removed = events.flatMap((event) => (event.type === 'link-removed' ? event.link.name : []));
    assert.deepEqual(removed, ['br0']);
  },

  async "gives each request of a batch its own errno and the kernel's words"({ kernel }) {
    const { index } = named(kernel, 'eth0');
    const outcomes = await Promise.allSettled([
      kernel.changeLink(index, { mtu: 10 }),
      kernel.createLink({ name: 'mv0', kind: 'macvlan', parent: index, attributes: [] }),
      kernel.createLink({ name: 'eth0', kind: 'bridge', attributes: [] }),
      kernel.createLink({ name: 'x', kind: 'nonesuch', attributes: [] }),
      kernel.changeLink(9999, { up: true }),
    ]);
    const codes = outcomes.map((outcome) => outcome.status === 'rejected' && outcome.reason.code);
    assert.deepEqual(codes, ['EINVAL', false, 'EEXIST', 'EOPNOTSUPP', 'ENODEV']);
    const { reason } = outcomes[0] as PromiseRejectedResult;
    assert.equal(reason.message, 'cannot set the MTU 10 on eth0: mtu less than device minimum');
    assert.equal(named(kernel, 'mv0').parent, index);
  },

  async 'sends raw, generic and ethtool requests'({ kernel }) {
    const replies = await kernel.routeRequest('list links', 18, 0x300, new Uint8Array(16));
    assert.equal(replies.length, kernel.links.size);
    // A dump that fails says so in its closing message only.
    const routesOfMissingLink = Uint8Array.of(2, ...new Uint8Array(11), 8, 0, 4, 0, 0xff, 0x7f, 0, 0);
    await assert.rejects(kernel.routeRequest('list routes', 26, 0x300, routesOfMissingLink), { code: 'ENODEV' });

    const request = { family: 'nlctrl', version: 1, command: 3, attributes: [text(2, 'nlctrl')] };
    const [family = []] = await kernel.genericRequest('ask', request);
    assert.deepEqual(attributeValue(family, 1), Uint8Array.of(0x10, 0));
    assert.ok((await kernel.genericRequest('list', { ...request, attributes: [], dump: true })).length > 1);
    await assert.rejects(kernel.genericRequest('ask', { ...request, family: 'nonesuch' }), { code: 'ENOENT' });

    await bringUp(kernel, 'eth0');
    const linkStatus = Uint8Array.of(0x0a, 0, 0, 0, 0, 0, 0, 0);
    kernel.ethtool('eth0', linkStatus);
    assert.equal(linkStatus[4], 1);
    assert.throws(() => kernel.ethtool('missing', linkStatus), { code: 'ENODEV' });
  },

  async 'sets up 200 links at once'({ kernel }) {
    const parent = (await bringUp(kernel, 'eth0')).index;
    await Promise.all(
      Array.from({ length: 200 }, async (_, n) => {
        const { index } = await kernel.createLink({ name: `mv${n}`, kind: 'macvlan', parent, attributes: [] });
        await kernel.changeLink(index, { up: true, ip6AddressGeneration: 'none' });
        await kernel.setAddress(index, { address: `198.18.${n}.1`, length: 24 });
        assert.deepEqual([kernel.links.get(index)?.up, kernel.addresses(index).length], [true, 1]);
        const prefixRoute = (await kernel.routes(4, ['kernel'], index)).filter((route) => !route.attributes?.table);
        assert.deepEqual(
          prefixRoute.map(({ destination }) => destination),
          [{ address: `198.18.${n}.0`, length: 24 }],
        );
      }),
    );
  },

  async 'makes up for events lost in an overrun'({ kernel }) {
    ip('link add gone type bridge', 'address add 203.0.113.1/24 dev eth0', 'link set eth0 up');
    await until(kernel, () => kernel.linkNamed('gone') && named(kernel, 'eth0').up);
    const { index } = named(kernel, 'eth0');
    const events = record(kernel);
    ip(
      ...Array.from({ length: 12_000 }, (_, n) => `link set eth0 alias flood${n}`),
      'link delete gone',
      'link add new type bridge',
      'address del 203.0.113.1/24 dev eth0',
      'address add 203.0.113.2/24 dev eth0',
    );
    await kernel.changeLink(index, { mtu: 1300 });
    assert.equal(named(kernel, 'eth0').mtu, 1300);
    assert.deepEqual([kernel.linkNamed('gone'), named(kernel, 'new').kind], [undefined, 'bridge']);
    const ip4 = kernel.addresses(index).filter(({ address }) => address.includes('.'));
    assert.deepEqual(
      ip4.map(({ address }) => address),
      ['203.0.113.2'],
    );
    assert.ok(events.some(({ type }) => type === 'resynchronized'));
    assert.ok(events.some((event) => event.type === 'link-removed' && event.link.name === 'gone'));
    ip('link delete new');
    await until(kernel, () => !kernel.linkNamed('new'));
  },

  async 'waits for a udev of this network namespace only'() {
    mkdirSync('/run/udev/data', { recursive: true });
    writeFileSync('/run/udev/control', '');
    const elsewhere = (await openPlatform()).kernel;
    assert.equal(elsewhere.details(named(elsewhere, 'eth0')).initialized, true);

    const group = (mask: number): Uint8Array => Uint8Array.of(AF_NETLINK, 0, 0, 0, 0, 0, 0, 0, mask, 0, 0, 0);
    const udev = new Socket('udev', [AF_NETLINK, SOCK_RAW, 15], (socket) => socket.bind(group(1)));
    const { kernel } = await openPlatform();
    const eth0 = named(kernel, 'eth0');
    assert.equal(kernel.details(eth0).initialized, false);

    writeFileSync(`/run/udev/data/n${eth0.index}`, 'I:1\nE:ID_PATH=pci-0000:00:03.0\nE:NM_UNMANAGED=1\n');
    const header = Buffer.alloc(40);
    header.write('libudev');
    header.write('feedcafe', 8, 'hex');
    header.write('a74d3cc8', 24, 'hex');
    udev.send(Buffer.concat([header, Buffer.from(`ACTION=add\0SUBSYSTEM=net\0IFINDEX=${eth0.index}\0`)]), group(2));
    await until(kernel, () => kernel.details(eth0).initialized);
    assert.deepEqual(kernel.details(eth0).udev, { ID_PATH: 'pci-0000:00:03.0', NM_UNMANAGED: '1' });
  },

  async 'fires deadlines in order, once, and never early'({ clock, random }) {
    assert.ok(Math.abs(clock.now() - 1000 * Number.parseFloat(readFileSync('/proc/uptime', 'utf8'))) < 60_000);
    const start = clock.now();
    const fired: string[] = [];
    const note = (name: string, deadline: number): (() => void) =>
      clock.at(deadline, () => fired.push(clock.now() >= deadline ? name : `${name}, early`));
    note('past 32 bits', start + 2 ** 31 + 5);
    note('never', Infinity);
    note('third', start + 20);
    note('second', start + 10.5);
    note('cancelled', start + 5)();
    note('first', -5);
    assert.deepEqual(fired, []);
    await new Promise<void>((resolve) => clock.at(start + 30, resolve));
    assert.deepEqual(fired, ['first', 'second', 'third']);

    const fractions = Array.from({ length: 200 }, () => random.fraction());
    assert.ok(new Set(fractions).size > 190 && fractions.every((value) => value >= 0 && value < 1));
    assert.notDeepEqual(random.bytes(16), random.bytes(16));
  },
};
