import assert from 'node:assert/strict';
import { test } from 'node:test';
import { nextOwnership } from '../../../src/engine/device/ownership.ts';

const EMPTY = { isInUse: false, isEmpty: true, isUnfinished: false };
const USED = { isInUse: true, isEmpty: false, isUnfinished: false };
const after = (kind, ...uses) => uses.reduce(nextOwnership, { kind });

test('what our activation left on a link does not make it external, but what is added to an empty one does', () => {
  assert.deepEqual(after('ours', USED, USED), { kind: 'ours' });
  assert.deepEqual(after('ours', EMPTY, USED), { kind: 'external', wasOurs: true });
  assert.deepEqual(after('ours', EMPTY, USED, undefined, USED), { kind: 'ours' });
});

test('a link that was never ours is external for as long as it is in use', () => {
  assert.deepEqual(after('unclaimed', USED), { kind: 'external', wasOurs: false });
  assert.deepEqual(after('unclaimed', USED, EMPTY), { kind: 'unclaimed' });
});

test("only another program's virtual link waits for its creator", () => {
  const unfinished = { ...EMPTY, isUnfinished: true };
  assert.equal(after('unclaimed', unfinished).kind, 'unfinished');
  assert.equal(after('ours', unfinished).kind, 'released');
});
