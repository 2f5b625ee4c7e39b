import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { Metrics } from '../../../src/engine/device/metrics.ts';
import { profileWith } from '../../support/link-fixtures.ts';
import { SimulatedMachine } from '../../support/simulation/machine.ts';

let lastIndex = 1;

function request(name, connection = {}, type = 'ethernet', sections = {}) {
  const profile = profileWith(name, type, { ...sections, connection });
  return { index: ++lastIndex, facts: { name, mac: '02:00:00:00:01:01' }, entry: { profile }, profile };
}
const automatic = (name) => request(name, { 'autoconnect-priority': -999 });
const wildcard = (name) => request(name, { 'interface-name': undefined, 'multi-connect': 3 });
const restore = (metrics, { index, profile }, effective, aspired = 100) =>
  metrics.restore(index, { aspired, effective }, profile.connection.uuid);
const byName = (metrics, requests) =>
  Object.fromEntries(requests.map(({ index, facts }) => [facts.name, metrics.of(index)?.effective]));

const permutations = (items) =>
  items.length < 2
    ? [items]
    : items.flatMap((first, at) => permutations(items.toSpliced(at, 1)).map((rest) => [first, ...rest]));

/** Checks that the metrics come out the same in whichever order the devices arrive. */
function inEveryOrder(requests, expected, hints = {}, prepare = (_: Metrics) => {}) {
  for (const order of permutations(requests)) {
    const metrics = new Metrics({ networkRoot: false, ...hints });
    prepare(metrics);
    for (let count = 1; count <= order.length; count++) metrics.assign(order.slice(0, count));
    assert.deepEqual(byName(metrics, requests), expected, order.map(({ facts }) => facts.name).join());
  }
}

describe('route metrics, in every order of arrival', () => {
  test('a profile that names its device goes first, then one that names none, then an automatic one', () => {
    inEveryOrder([automatic('eth0'), wildcard('eth1'), request('eth2')], { eth2: 100, eth1: 101, eth0: 102 });
  });

  test('priority and then the name decide between equals', () => {
    const requests = [request('eth10'), request('eth9'), request('eth11', { 'autoconnect-priority': 1 })];
    inEveryOrder(requests, { eth11: 100, eth9: 101, eth10: 102 });
  });

  test('an automatic profile goes behind a bond, but not behind a tunnel or a bridge with no gateway', () => {
    const isolated = { ipv4: { method: 'auto', 'never-default': true }, ipv6: { method: 'disabled' } };
    const requests = [
      automatic('eth0'),
      request('bond0', {}, 'bond'),
      request('br0', {}, 'bridge', isolated),
      request('tun0', {}, 'tun'),
    ];
    inEveryOrder(requests, { bond0: 300, eth0: 301, br0: 425, tun0: 450 });
  });

  test('nothing ties with a metric that a profile sets itself', () => {
    const own = { ipv4: { method: 'auto', 'route-metric': 100 }, ipv6: { method: 'disabled' } };
    inEveryOrder([automatic('eth0'), request('eth1', {}, 'ethernet', own)], { eth0: 101, eth1: undefined });
  });

  test('the boot device gets the best one, whatever its type', () => {
    inEveryOrder([request('eth0'), request('br0', {}, 'bridge')], { br0: 100, eth0: 101 }, { bootDevice: 'br0' });
  });

  test('a boot device given by MAC address is the card, not a link on top of it', () => {
    const hints = { bootDevice: '02:00:00:00:01:01' };
    inEveryOrder([request('eth0'), request('br0', {}, 'bridge')], { eth0: 100, br0: 425 }, hints);
  });

  test('metrics that were handed over stay, even against the rules', () => {
    const [spare, uplink] = [automatic('eth1'), request('eth0')];
    inEveryOrder([spare, uplink], { eth1: 100, eth0: 101 }, {}, (metrics) => {
      restore(metrics, spare, 100);
      restore(metrics, uplink, 101);
    });
    const boot = wildcard('eth1');
    inEveryOrder([boot, uplink], { eth1: 100, eth0: 101 }, {}, (metrics) => restore(metrics, boot, 100));
  });

  test('under a network root, a new device does not take a free metric ahead of one that was handed over', () => {
    const [boot, late] = [wildcard('eth1'), request('eth0')];
    const prepare = (metrics) => restore(metrics, boot, 101);
    inEveryOrder([boot, late], { eth1: 101, eth0: 102 }, { networkRoot: true }, prepare);
    inEveryOrder([boot, late], { eth1: 101, eth0: 100 }, {}, prepare);
  });
});

describe('route metrics, as devices come and go', () => {
  test('an automatic profile that was handed over gives way to a profile that is added later', () => {
    const metrics = new Metrics({ networkRoot: false });
    const [spare, uplink] = [automatic('eth0'), request('eth1')];
    restore(metrics, spare, 100);
    assert.deepEqual(metrics.assign([spare]), []);
    assert.deepEqual(metrics.assign([spare, uplink]), [spare.index]);
    assert.deepEqual(byName(metrics, [spare, uplink]), { eth1: 100, eth0: 101 });
  });

  test('a device that leaves and returns moves no other', () => {
    const metrics = new Metrics({ networkRoot: false });
    const [first, second, third] = ['eth0', 'eth1', 'eth2'].map((name) => request(name));
    metrics.assign([first, second]);
    metrics.release(first.index);
    assert.deepEqual([metrics.assign([second, third]), metrics.assign([first, second, third])], [[], []]);
    assert.deepEqual(byName(metrics, [first, second, third]), { eth0: 100, eth1: 101, eth2: 102 });
  });

  test('a promoted device goes before its rivals once, and stays there', () => {
    const metrics = new Metrics({ networkRoot: true });
    const [first, second] = [request('eth0'), request('eth1')];
    metrics.assign([first, second]);
    assert.deepEqual(
      [1, 2].map(() => metrics.promote(second.index, [first.index])),
      [true, false],
    );
    metrics.assign([first, second]);
    assert.deepEqual(byName(metrics, [first, second]), { eth0: 100, eth1: 99 });
  });
});

describe('default routes on the simulated machine', () => {
  /** Plugs the cards in one after the other, and gives the IPv4 default routes, best first. */
  async function defaultRoutes(cmdline, order, gap) {
    const machine = new SimulatedMachine(1);
    const { kernel, clock } = machine;
    const cards = [1, 2].map((number) => kernel.addCard(`eth${number}`, `02:00:00:00:01:0${number}`, false));
    machine.start(cmdline, { stay: true });
    for (const at of order) {
      kernel.setCable(cards[at].index, true);
      await clock.run(gap);
    }
    return [...kernel.routeTable.values()]
      .filter(({ destination }) => destination.address === '0.0.0.0')
      .sort((a, b) => a.metric - b.metric)
      .map(({ index, metric }) => `${kernel.links.get(index).name} ${metric}`);
  }

  for (const [cmdline, expected] of [
    ['ip=dhcp', ['eth1 100', 'eth2 101']],
    ['ip=eth1:dhcp ip=eth2:dhcp', ['eth1 100', 'eth2 101']],
    ['ip=dhcp ip=eth2:dhcp', ['eth2 100', 'eth1 101']],
  ]) {
    test(`${cmdline} gives the same routes whichever card is first`, async () => {
      assert.deepEqual(await defaultRoutes(cmdline, [0, 1], 5000), expected);
      assert.deepEqual(await defaultRoutes(cmdline, [1, 0], 5000), expected);
    });
  }

  test('a card that comes up after the root is mounted does not take its default route', async () => {
    const routes = await defaultRoutes('ip=dhcp root=nbd:198.18.9.9:root', [1, 0], 5000);
    assert.deepEqual(routes, ['eth2 100', 'eth1 101']);
  });
});
