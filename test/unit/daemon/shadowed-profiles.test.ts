// What becomes of a file in /etc once its profile has been moved to memory.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { PROFILE_FOLDERS } from '../../../src/profile/store.ts';
import { MemoryFiles } from '../../support/memory-files.ts';
import { formatOneFiles, openStore } from '../../support/profile-store.ts';

const { etc: ETC, run: RUN } = PROFILE_FOLDERS;
const UUID = '00000000-0000-4000-8000-000000000001';
const FILE = `${ETC}/stored.nmconnection`;
const TEXT = `[connection]\nid=stored\nuuid=${UUID}\ntype=ethernet\n`;

/** The store is that of a daemon which has restarted since the moves. */
function moved(...moves) {
  const files = new MemoryFiles({ [FILE]: { content: TEXT, mode: 0o600 } });
  const first = openStore(files).store;
  const { profile } = first.find(UUID);
  for (const move of moves) first.update(profile, ...[move].flat());
  return { files, profile, ...openStore(files) };
}

test("a detached profile's file outlives it, and is hidden until the next boot", () => {
  for (const moves of [['detached'], ['detached', 'keep'], ['memory', 'detached']]) {
    const { files, store } = moved(...moves);
    store.delete(UUID);
    store.reload();
    assert.deepEqual([files.readText(FILE), store.entries], [TEXT, []]);
    files.remove(`${RUN}/${UUID}.nmmeta`);
    assert.equal(openStore(files).store.find(UUID).path, FILE);
  }
});

test('a profile that is only moved to memory takes its file along', () => {
  for (const moves of [['memory'], ['memory', 'keep'], ['detached', 'memory']]) {
    const { files, store } = moved(...moves);
    store.delete(UUID);
    assert.deepEqual([files.list(ETC), files.list(RUN)], [[], []]);
  }
});

test('a volatile profile that is detached spares its file too', () => {
  const { files, store } = moved(['detached', { volatile: true }]);
  assert.equal(store.find(UUID).volatile, true);
  store.discard(UUID);
  assert.deepEqual([files.readText(FILE), store.entries], [TEXT, []]);
});

test('a deleted profile that is added again takes its file back', () => {
  const { files, store, profile } = moved('detached');
  store.delete(UUID);
  assert.equal(store.add(profile, 'disk').path, FILE);
  assert.deepEqual([files.list(ETC), files.list(RUN)], [['stored.nmconnection'], []]);
});

test('a file that format version 1 detached, which left no note of it, is spared', () => {
  const files = formatOneFiles('derived-uuids');
  const uuid = '2cc438a1-c064-4d6b-a1ed-3b82f6768184';
  openStore(files).store.delete(uuid);
  assert.match(files.readText(`${ETC}/moved.nmconnection`), /^id=moved$/m);
  assert.equal(openStore(files).store.find(uuid), undefined);
});
