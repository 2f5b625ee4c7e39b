import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { Metrics } from '../../../src/engine/metrics.ts';
import { Scheduler } from '../../../src/engine/scheduler.ts';
import { FakeClock } from '../../support/fake-clock.ts';

describe('passes', () => {
  test('a burst of events shares one, and only deadlines that a pass asks about wake it', async () => {
    const clock = new FakeClock();
    const start = clock.now();
    const times = [];
    let deadlines = [300, 100];
    const scheduler = new Scheduler(clock, () => {
      times.push(clock.now() - start);
      for (const deadline of deadlines) scheduler.passed(start + deadline);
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

describe('route metrics', () => {
  test('are distinct, stable, and free again once released', () => {
    const metrics = new Metrics(false);
    metrics.restore(9, { aspired: 100, effective: 101 });
    assert.deepEqual(
      [2, 3, 9, 2].map((index) => metrics.reserve(index, 100, false)),
      [100, 102, 101, 100],
    );
    metrics.release(2);
    assert.equal(metrics.reserve(4, 100, false), 100);
  });

  test('the boot device gets the best, whatever its type and however late', () => {
    const metrics = new Metrics(true);
    assert.deepEqual([metrics.reserve(2, 100, false), metrics.reserve(3, 400, true)], [101, 100]);
  });

  test('a promoted device goes before its rivals, once', () => {
    const metrics = new Metrics(false);
    for (const index of [2, 3]) metrics.reserve(index, 100, false);
    assert.deepEqual([metrics.promote(3, [2]), metrics.promote(3, [2])], [true, false]);
    assert.equal(metrics.reserve(3, 100, false), 99);
  });
});
