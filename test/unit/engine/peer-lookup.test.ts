import assert from 'node:assert/strict';
import { test } from 'node:test';
import { STEPS } from '../../../src/engine/activation/steps.ts';
import { Waiter } from '../../../src/engine/activation/waiter.ts';
import { Catalog } from '../../../src/engine/profiles/catalog.ts';
import { problemOf } from '../../../src/engine/progress.ts';
import { Scheduler } from '../../../src/engine/scheduler.ts';
import { FakeClock } from '../../support/fake-clock.ts';

const tunnelTo = (endpoint) => ({
  connection: { id: 'wg0', uuid: '', type: 'wireguard', 'interface-name': 'wg0' },
  wireguard: { peers: [{ 'public-key': `${'A'.repeat(43)}=`, endpoint }] },
});
const featuresOf = (profile) => STEPS.filter(({ load, appliesTo }) => load && appliesTo(profile, {}));

test("a peer's name is looked up while other links may bring DNS, twice more, and then every 10 s", async () => {
  assert.deepEqual(featuresOf(tunnelTo('203.0.113.1:51820')), []);
  const effective = tunnelTo('peer.example:51820');
  const Step = await featuresOf(effective)[0].load();
  const clock = new FakeClock();
  const start = clock.now();
  const [queries, warnings] = [[], []];
  const scheduler = new Scheduler(clock, (now) => waiter.tick(now));
  const waiter = new Waiter(clock, scheduler.wake);
  const resolve = async () => {
    queries.push(clock.now() - start);
    return [];
  };
  const log = (_level, _domain, text) => warnings.push(text);
  const context = { platform: { clock, sockets: { resolve } }, now: () => clock.now(), log };
  const step = new Step({
    ...{ context, sleepUntil: waiter.sleepUntil, untilDone: waiter.untilDone, changed: () => {} },
    network: { context, devices: new Map(), catalog: new Catalog([]), deviceNamed: () => undefined },
    engine: { awaitsOtherLinks: () => clock.now() < start + 1000 },
    connection: { effective, name: 'wg0' },
  });
  void step.run();
  await clock.run(700);
  assert.deepEqual([problemOf(step.progress), step.progress.needsDns], ['is looking up peer.example', true]);
  await clock.run(25_000);
  assert.deepEqual(queries, [0, 500, 1000, 1500, 11_500, 21_500]);
  assert.equal(step.progress.state, 'ready');
  assert.match(warnings.join('\n'), /^wg0: the endpoint peer.example has no address[^\n]*$/);
});
