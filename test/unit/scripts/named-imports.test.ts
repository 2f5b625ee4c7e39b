// The type checker reads only the source, and CI runs neither the benchmarks nor the slow tests. Without this test, a
// function that has moved would be missed only when someone runs one of those.
import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { build } from 'esbuild';
import { PROJECT } from '../../support/project.ts';

const FOLDERS = ['bench', 'scripts', 'test/architectures', 'test/vm-slow'];

test('scripts, benchmarks and slow tests import only what exists', async () => {
  const files = FOLDERS.flatMap((folder) =>
    readdirSync(join(PROJECT, folder), { recursive: true })
      .filter((name) => name.endsWith('.ts'))
      .map((name) => join(folder, name)),
  );
  assert.ok(files.length > 0);
  const { errors } = await build({
    absWorkingDir: PROJECT,
    entryPoints: files,
    bundle: true,
    splitting: true,
    format: 'esm',
    platform: 'node',
    packages: 'external',
    outdir: 'unwritten',
    write: false,
    logLevel: 'silent',
  }).catch((failure) => failure);
  assert.deepEqual(
    errors.map(({ location, text }) => `${location?.file}: ${text}`),
    [],
  );
});
