// The runner on a simulated machine, under random loss, duplication, delay, flaps, vanishing links and netlink errors.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { REPORT_PATH } from '../../src/state/paths.ts';
import type { Report } from '../../src/state/report.ts';
import { fuzzOptions } from '../support/fuzz.ts';
import { routeText } from '../support/simulation/kernel.ts';
import { SimulatedMachine, type SimulatedRun } from '../support/simulation/machine.ts';
import { leasedTo } from '../support/simulation/network.ts';

const CARDS = 3;
const TIME_OUTS = 'rd.net.timeout.dhcp=20 rd.net.timeout.carrier=5';
/** With no --timeout: each wait in turn, after the last disturbance. */
const LONGEST_RUN = 120_000;
const macOf = (card: number): string => `02:00:00:00:01:0${card + 1}`;

const cmdlines = fc.constantFrom(
  'ip=dhcp',
  'ip=eth0:dhcp ip=eth1:dhcp',
  'ip=dhcp root=nbd:198.18.1.9:root',
  'ip=eth0:dhcp,auto6',
  'ip=eth1:auto6',
  'ip=198.18.1.20::198.18.1.1:24::eth0:none rd.route=203.0.113.0/24:198.18.1.2:eth0 ip=eth2:dhcp bootdev=eth2',
  'ip=198.18.1.20::198.18.1.1:24:::none',
  'ip=[2001:db8:1::20]::[2001:db8:1::1]:64::eth0:none:9000',
  'bridge=br0:eth0,eth1 ip=br0:dhcp',
);

const percent = (most: number) => fc.oneof(fc.constant(0), fc.integer({ min: 0, max: most }));
const moment = fc.oneof(fc.nat(20), fc.nat(300), fc.nat(8000));

const weathers = fc.record({
  seed: fc.nat(),
  cables: fc.array(fc.nat(4).map(Boolean), { minLength: CARDS, maxLength: CARDS }),
  loss: percent(60),
  duplication: percent(50),
  delay: fc.constantFrom(1, 30, 3000),
  errors: percent(15),
  events: fc.array(
    fc.record({
      at: moment,
      lasts: moment,
      card: fc.nat(CARDS - 1),
      type: fc.constantFrom('flap', 'vanish', 'overrun'),
    }),
    { maxLength: 6 },
  ),
});

function build({ seed, cables }): SimulatedMachine {
  const machine = new SimulatedMachine(seed);
  for (const [card, cable] of cables.entries()) machine.kernel.addCard(`eth${card}`, macOf(card), cable);
  return machine;
}

function plugAll({ kernel }: SimulatedMachine): void {
  for (let card = 0; card < CARDS; card++) {
    kernel.setCable((kernel.linkNamed(`eth${card}`) ?? kernel.addCard(`eth${card}`, macOf(card), true)).index, true);
  }
}

/** Gives a function that ends the bad weather. */
function disturb({ kernel, network, clock, random }: SimulatedMachine, weather): () => void {
  const happens = (percentage: number) => random.fraction() * 100 < percentage;
  const delay = () => random.fraction() * weather.delay;
  network.fate = () => (happens(weather.loss) ? [] : happens(weather.duplication) ? [delay(), delay()] : [delay()]);
  kernel.fault = () => (happens(weather.errors) ? (happens(80) ? 'ENOBUFS' : 'EINVAL') : undefined);
  const timers = weather.events.flatMap(({ at, lasts, card, type }) => {
    const name = `eth${card}`;
    const index = () => kernel.linkNamed(name)?.index;
    const [begin, end] = {
      flap: [() => kernel.setCable(index(), false), () => kernel.setCable(index(), true)],
      vanish: [() => kernel.removeCard(index()), () => index() ?? kernel.addCard(name, macOf(card), true)],
      overrun: [() => kernel.overrun(), () => {}],
    }[type];
    return [clock.at(clock.now() + at, begin), clock.at(clock.now() + at + lasts, end)];
  });
  return () => {
    for (const cancel of timers) cancel();
    network.fate = () => [1];
    kernel.fault = () => undefined;
  };
}

async function finish(machine: SimulatedMachine, run: SimulatedRun, within = LONGEST_RUN): Promise<number> {
  assert.ok(await machine.clock.run(within, () => run.ended), `it still runs after ${within} ms`);
  if (run.error) throw run.error;
  assert.equal(machine.network.openSockets.size, 0, 'it left a socket open');
  return run.status;
}

const reportOf = ({ files }: SimulatedMachine): Report => JSON.parse(files.readText(REPORT_PATH));
const removals = ({ kernel }: SimulatedMachine) => kernel.changes.filter((change) => /^remove (198|2001)/.test(change));

function assertStateIsTrue(machine: SimulatedMachine): void {
  const { kernel, files } = machine;
  const { outcome, devices } = reportOf(machine);
  assert.equal(outcome, 'ready');
  const active = devices.filter(({ state, controller }) => state === 'activated' && !controller);
  assert.notEqual(active.length, 0);
  for (const { name, index, ipv4, ipv6, profile } of active) {
    const reported = [ipv4, ipv6]
      .flatMap((family) => family?.addresses ?? [])
      .filter(({ address }) => !address.startsWith('fe80:'));
    assert.notEqual(reported.length, 0, `${name} has no address`);
    const stateOf = ({ address }) => kernel.addresses(index).find((each) => each.address === address)?.state;
    for (const each of reported) assert.ok(stateOf(each), `${name} lacks ${each.address}`);
    // Carrier that returns at the last moment may leave an address that nobody waits for unchecked.
    assert.ok(
      reported.some((each) => stateOf(each) === 'usable'),
      `${name} has no usable address`,
    );
    for (const route of [ipv4, ipv6].flatMap((family) => family?.routes ?? [])) {
      assert.ok(kernel.routeTable.has(routeText(route)), `${name} lacks ${routeText(route)}`);
    }
    assert.match(
      files.readText(`/run/NetworkManager/devices/${index}`),
      new RegExp(`^connection-uuid=${profile.uuid}$`, 'm'),
    );
  }
}

/** A failure shows what the runner said and did. */
function holds(check: (machine: SimulatedMachine, cmdline: string, weather) => Promise<void>): Promise<void> {
  const property = fc.asyncProperty(cmdlines, weathers, async (cmdline, weather) => {
    const machine = build(weather);
    await check(machine, `${cmdline} ${TIME_OUTS}`, weather).catch((error) => {
      throw new Error([error.stack, ...machine.said, ...machine.kernel.changes].join('\n'));
    });
  });
  return fc.assert(property, { ...fuzzOptions, includeErrorInReport: true });
}

test('a run ends; exit 0 means that the kernel has what the state files say, and exit 1 gives a reason', () =>
  holds(async (machine, cmdline, weather) => {
    disturb(machine, weather);
    if ((await finish(machine, machine.start(cmdline))) === 0) assertStateIsTrue(machine);
    else assert.match(machine.said.at(-1), /error: \S+/);
  }));

test('a run ends by its --timeout', () =>
  holds(async (machine, cmdline, weather) => {
    disturb(machine, weather);
    await finish(machine, machine.start(cmdline, { timeout: 2 }), 2001);
  }));

test('once the weather has cleared a run succeeds, and the next one changes nothing', () =>
  holds(async (machine, cmdline, weather) => {
    const { kernel } = machine;
    const clear = disturb(machine, weather);
    await finish(machine, machine.start(cmdline));
    clear();
    plugAll(machine);
    // A run that ends with the root server's answer would leave the other cards to the next one.
    const wait = cmdline.includes('root=') ? 'all' : 'auto';
    assert.equal(await finish(machine, machine.start(cmdline, { wait })), 0);
    assertStateIsTrue(machine);
    kernel.changes.length = 0;
    assert.equal(await finish(machine, machine.start(cmdline)), 0);
    // Where IPv4 is enough, an advertisement counts only if it comes in time.
    const isLateAdvertisement = (change: string) =>
      !/auto6|\[/.test(cmdline) && /^add (the route )?(2001|::)/.test(change);
    assert.deepEqual(
      kernel.changes.filter((change) => !isLateAdvertisement(change)),
      [],
    );
  }));

test('no weather makes a later run remove an address', () =>
  holds(async (machine, cmdline, weather) => {
    plugAll(machine);
    assert.equal(await finish(machine, machine.start(cmdline)), 0);
    disturb(machine, { ...weather, events: weather.events.filter(({ type }) => type !== 'vanish') });
    await finish(machine, machine.start(cmdline));
    assert.deepEqual(removals(machine), []);
  }));

test('a process that stays keeps its lease through many renewals, and removes nothing', () =>
  holds(async (machine, _, weather) => {
    const { kernel, network, clock } = machine;
    network.leaseSeconds = 120;
    const { index, mac } = kernel.linkNamed('eth0');
    kernel.setCable(index, true);
    const run = machine.start('ip=eth0:dhcp', { stay: true });
    await clock.run(LONGEST_RUN, () => run.status !== undefined);
    const events = weather.events
      .filter(({ type }) => type !== 'vanish')
      .map((event) => ({ ...event, at: event.at * 40 }));
    // Enough loss would rightly cost any lease.
    const clear = disturb(machine, { ...weather, loss: weather.loss / 20, events });
    const isLost = () => !kernel.addresses(index).some(({ address }) => address === leasedTo(mac));
    assert.equal(await clock.run(600_000, isLost), false, 'the address has gone');
    clear();
    run.interrupt();
    assert.equal(await finish(machine, run), 0);
    assertStateIsTrue(machine);
  }));

test('a static address for any card stays on its card through a flap, and when an earlier card gains carrier', async () => {
  const cmdline = 'ip=198.18.1.20::198.18.1.1:24:::none';
  const machine = build({ seed: 0, cables: [false, true, false] });
  const holders = () =>
    [...machine.kernel.links.values()].filter(({ index }) => machine.kernel.addresses(index).length > 0);
  assert.equal(await finish(machine, machine.start(cmdline)), 0);
  disturb(machine, {
    loss: 0,
    duplication: 0,
    delay: 1,
    errors: 0,
    events: [{ at: 0, lasts: 0, card: 1, type: 'flap' }],
  });
  assert.equal(await finish(machine, machine.start(cmdline)), 0);
  plugAll(machine);
  void machine.kernel.changeLink(machine.kernel.linkNamed('eth0').index, { up: true });
  await machine.clock.run(1);
  assert.equal(await finish(machine, machine.start(cmdline)), 0);
  assert.deepEqual([holders().map(({ name }) => name), removals(machine)], [['eth1'], []]);
});
