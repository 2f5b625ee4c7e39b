import assert from 'node:assert/strict';
import { test } from 'node:test';
import { formatTime } from '../../../src/base/time.ts';

test('a time is written as toISOString writes it', () => {
  for (const time of [0, 7, 951_782_400_050, 1_798_761_599_999, 4_102_444_800_000]) {
    assert.equal(formatTime(time), new Date(time).toISOString());
  }
});
