// How long a run waits for other cards once one is usable, on the simulated machine.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { SimulatedMachine } from '../../support/simulation/machine.ts';

interface Card {
  /** When it gets carrier. */
  readonly carrierAt: number;
  readonly hasNoServer?: boolean;
  /** The root servers that answer through it. */
  readonly reaches?: readonly string[];
}

const [FIRST, SECOND] = ['198.18.9.1', '198.18.9.2'];
const ROOT = `root=nbd:${FIRST}:root`;
const TWO_PORTALS = [FIRST, SECOND].map((host) => `netroot=iscsi:${host}::::iqn.2030-01.example:disk`).join(' ');
const NO_CABLE: Card = { carrierAt: Infinity };
const UNANSWERED: Card = { carrierAt: 0, hasNoServer: true };

/** Gives the time of the verdict, to the nearest half second, and the cards that have an IPv4 address by then. */
async function boot(cmdline: string, ...cards: Card[]) {
  const machine = new SimulatedMachine(1);
  const { kernel, clock, network } = machine;
  const start = clock.now();
  const byIndex = new Map<number, Card>();
  for (const [at, card] of cards.entries()) {
    const { index } = kernel.addCard(`eth${at}`, `02:00:00:00:01:0${at + 1}`, card.carrierAt === 0);
    byIndex.set(index, card);
    clock.at(start + card.carrierAt, () => kernel.setCable(index, true));
    if (card.hasNoServer) network.silentLinks.add(index);
  }
  network.probe = ({ index }, address, _port, done) =>
    clock.at(clock.now() + 1, () => done(byIndex.get(index).reaches?.includes(address) ? 'open' : 'unreachable'));
  const run = machine.start(cmdline);
  await clock.run(120_000, () => run.ended);
  assert.equal(run.status, 0, machine.said.join('\n'));
  const hasLease = ({ index }) => kernel.addresses(index).some(({ address }) => address.startsWith('198.18.'));
  const [best] = [...kernel.routeTable.values()]
    .filter(({ destination }) => destination.address === '0.0.0.0')
    .sort((a, b) => a.metric - b.metric);
  return {
    outcome: [
      Math.round((clock.now() - start) / 500) / 2,
      ...[...kernel.links.values()].filter(hasLease).map(({ name }) => name),
    ],
    bestLink: kernel.links.get(best.index).name,
    bestMetric: best.metric,
  };
}

const outcomeOf = async (cmdline: string, ...cards: Card[]) => (await boot(cmdline, ...cards)).outcome;

describe('where no root server decides', () => {
  test('a card with no carrier is not waited for if the usable one had carrier at once', async () => {
    assert.deepEqual(await outcomeOf('ip=dhcp', { carrierAt: 0 }, NO_CABLE), [0, 'eth0']);
  });

  test('it gets twice the time that the usable one took, and at most 2 s', async () => {
    assert.deepEqual(await outcomeOf('ip=dhcp', { carrierAt: 500 }, NO_CABLE), [1.5, 'eth0']);
    assert.deepEqual(await outcomeOf('ip=dhcp', { carrierAt: 3000 }, NO_CABLE), [5, 'eth0']);
  });

  test('one that gets carrier in that time comes up', async () => {
    assert.deepEqual(await outcomeOf('ip=dhcp', { carrierAt: 3000 }, { carrierAt: 4500 }), [4.5, 'eth0', 'eth1']);
  });

  test('one that has carrier and is still asking gets 2 s, even if its carrier came late', async () => {
    assert.deepEqual(await outcomeOf('ip=dhcp', { carrierAt: 0 }, UNANSWERED), [2, 'eth0']);
    assert.deepEqual(await outcomeOf('ip=dhcp', { carrierAt: 500 }, { ...UNANSWERED, carrierAt: 1000 }), [2.5, 'eth0']);
  });
});

describe('where the arguments name root servers', () => {
  test('no other card is waited for once the server has answered', async () => {
    const reaching = { carrierAt: 3000, reaches: [FIRST] };
    assert.deepEqual(await outcomeOf(`ip=dhcp ${ROOT}`, reaching, NO_CABLE, UNANSWERED), [3, 'eth0']);
  });

  test('the answer may come through a card that is named', async () => {
    const reaching = { carrierAt: 0, reaches: [FIRST] };
    assert.deepEqual(await outcomeOf(`ip=dhcp ip=eth0:dhcp ${ROOT}`, reaching, UNANSWERED), [0, 'eth0']);
  });

  test('a card that is named is still waited for', async () => {
    const cards = [0, 4000].map((carrierAt) => ({ carrierAt, reaches: [FIRST] }));
    assert.deepEqual(await outcomeOf(`ip=dhcp ip=eth1:dhcp ${ROOT}`, ...cards), [4, 'eth0', 'eth1']);
  });

  test('the others keep their grace until every server has answered', async () => {
    const cmdline = `ip=dhcp ${TWO_PORTALS}`;
    const first = { carrierAt: 3000, reaches: [FIRST] };
    assert.deepEqual(await outcomeOf(cmdline, first, UNANSWERED), [5, 'eth0']);
    const second = { carrierAt: 4000, reaches: [SECOND] };
    assert.deepEqual(await outcomeOf(cmdline, first, second, UNANSWERED), [4, 'eth0', 'eth1']);
  });

  test('a card that is left still asking cannot take the default route later', async () => {
    const { bestLink, bestMetric } = await boot(`ip=dhcp ${ROOT}`, UNANSWERED, { carrierAt: 0, reaches: [FIRST] });
    // eth0 holds the metric 100, for the day that its server answers.
    assert.deepEqual([bestLink, bestMetric], ['eth1', 99]);
  });
});
