import assert from 'node:assert/strict';
import { test } from 'node:test';
import { readerFor, storeGenerated } from '../../../configure/arguments.ts';
import { DEFAULT_FOLDERS, generateFrom } from '../../../generator/index.ts';
import { loadProfiles } from '../../../src/profile/store.ts';
import { MemoryFiles } from '../../support/memory-files.ts';

test('the runner takes a generated profile from memory, unless its file has changed', async () => {
  const files = new MemoryFiles({});
  const generated = await generateFrom(['ip=eth0:dhcp'], files, DEFAULT_FOLDERS);
  const [{ path, profile }] = generated.profiles;
  const loaded = () => loadProfiles(files, undefined, undefined, undefined, readerFor(generated)).profiles[0].profile;
  storeGenerated(files, generated);
  assert.equal(loaded(), profile);
  files.replace(path, files.readText(path).replace('id=eth0', 'id=edited'), 0o600);
  assert.equal(loaded().connection.id, 'edited');
});
