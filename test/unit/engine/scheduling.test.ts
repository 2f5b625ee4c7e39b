import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { earliestAfter, Scheduler } from '../../../src/engine/scheduler.ts';
import { FakeClock } from '../../support/fake-clock.ts';

describe('passes', () => {
  test('a burst of events shares one, and only deadlines that a pass returns wake it', async () => {
    const clock = new FakeClock();
    const start = clock.now();
    const times = [];
    let deadlines = [300, 100];
    const scheduler = new Scheduler(clock, (now) => {
      times.push(clock.now() - start);
      return earliestAfter(
        now,
        deadlines.map((deadline) => start + deadline),
      );
    });
    for (let event = 0; event < 50; event++) scheduler.wake();
    await clock.run(200);
    assert.deepEqual(times, [0, 100]);
    deadlines = [];
    scheduler.wake();
    await clock.run(10_000);
    assert.deepEqual(times, [0, 100, 200]);
  });
});
