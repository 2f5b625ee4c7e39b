import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { StepSequence } from '../../../src/engine/activation/step-sequence.ts';
import { Ended, Waiter } from '../../../src/engine/activation/waiter.ts';
import { failed, problemOf, READY, waiting } from '../../../src/engine/progress.ts';
import { Scheduler } from '../../../src/engine/scheduler.ts';
import { FakeClock } from '../../support/fake-clock.ts';

/** Runs steps with the engine's own scheduler. A step whose name is in capitals is a feature, asked for by `wanted`. */
function sequenceOf(parts, wanted: string[] = []) {
  const clock = new FakeClock();
  const start = clock.now();
  const events: string[] = [];
  const made = {};
  const scheduler = new Scheduler(clock, (now) => Math.min(steps.tick(now), waiter.tick(now)));
  const waiter = new Waiter(clock, scheduler.wake);
  const { until, sleepUntil, untilDone } = waiter;
  const definitions = Object.entries(parts).map(([name, { run, undo, ...members }]) => {
    class Step {
      constructor(readonly host) {
        made[name] = Object.assign(this, members);
      }
      async run() {
        events.push(`run ${name} at ${clock.now() - start}`);
        await run?.(this.host, clock);
      }
      async undo() {
        events.push(`undo ${name}`);
        undo?.();
      }
    }
    const load = async () => {
      events.push(`load ${name}`);
      return Step;
    };
    return name === name.toUpperCase() ? { appliesTo: () => wanted.includes(name), load } : { Step };
  });
  const steps = new StepSequence(definitions, { connection: {}, until, sleepUntil, untilDone });
  const outcome = steps.run(() => {}).catch((error) => error);
  return { clock, steps, waiter, events, made, outcome };
}

const sleeps = (duration) => ({ run: (host, clock) => host.sleepUntil(clock.now() + duration) });
const FOR_EVER = { run: (host) => host.until(() => false) };

describe('the steps of an activation', () => {
  test('each waits for the one before, and a feature is loaded only if the profile asks for it', async () => {
    const { clock, events } = sequenceOf({ link: sleeps(300), PPP: {}, EAP: sleeps(200), ip: {} }, ['EAP']);
    await clock.run(1000);
    assert.deepEqual(events, ['run link at 0', 'load EAP', 'run EAP at 300', 'run ip at 500']);
  });

  test('an error stops the list, and all that began is undone last first, even past a failed undo', async () => {
    const refuse = (message) => () => assert.fail(message);
    const parts = { link: {}, carrier: { undo: refuse('stuck') }, EAP: { run: refuse('refused') }, ip: {} };
    const { clock, steps, events, outcome } = sequenceOf(parts, ['EAP']);
    await clock.run(1000);
    assert.equal((await outcome).message, 'refused');
    events.length = 0;
    await steps.undo({ reason: 'none' }, ({ message }) => events.push(message));
    assert.deepEqual(events, ['undo EAP', 'undo carrier', 'stuck', 'undo link']);
  });

  test('the end of the activation cuts a wait short', async () => {
    const { clock, waiter, events, outcome } = sequenceOf({ carrier: FOR_EVER, ip: {} });
    await clock.run(1000);
    waiter.end();
    assert.ok((await outcome) instanceof Ended);
    assert.deepEqual(events, ['run carrier at 0']);
  });

  test('a step can fail after it has run, and missing carrier is no fault', async () => {
    const { clock, steps, made } = sequenceOf({ carrier: { keepsWaiting: true }, EAP: {} }, ['EAP']);
    await clock.run(1000);
    made.carrier.progress = failed(() => 'has no carrier');
    assert.deepEqual([problemOf(steps.progress), steps.fault], ['has no carrier', undefined]);
    made.EAP.progress = failed(() => 'was rejected');
    assert.equal(problemOf(steps.fault), 'was rejected');
  });

  test('a port waits for a feature only once it has carrier, even before that feature is loaded', async () => {
    const carrier = { ...FOR_EVER, keepsWaiting: true, progress: waiting(() => 'has no carrier') };
    const { clock, steps, made } = sequenceOf({ carrier, EAP: {} }, ['EAP']);
    await clock.run(1000);
    assert.equal(steps.featureProgress, READY);
    made.carrier.progress = READY;
    assert.equal(steps.featureProgress.state, 'waiting');
  });

  test('a reapply starts a feature that the profile has gained, and undoes one that it has lost', async () => {
    const wanted = ['TC'];
    const { clock, steps, events } = sequenceOf({ TC: {}, LLDP: {}, ip: FOR_EVER, PING: {} }, wanted);
    await clock.run(1000);
    wanted.splice(0, 1, 'LLDP', 'PING');
    events.length = 0;
    await Promise.all([steps.reapplyFeatures(true), clock.run(1000)]);
    assert.deepEqual(events, ['undo TC', 'load LLDP', 'run LLDP at 1000']);
  });
});
