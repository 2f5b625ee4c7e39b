// Usage: test.ts [--both-builds] FOLDER|FILE...
// Runs the tests, counts them and names those that were skipped. Where CI is set, a skip is a failure.
// With --both-builds, the lab tests run against the Node.js bundles and then against the native programs.
import { readdirSync, statSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join, relative } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { run } from 'node:test';
import { spec } from 'node:test/reporters';

/** These lab tests make or choose their programs themselves, so a second run would only repeat the first. */
const SAME_FOR_BOTH_BUILDS = ['demo', 'native', 'package', 'platform', 'sandbox'].map(
  (name) => `test/lab/${name}.test.ts`,
);

const dependsOnBuild = (file: string): boolean => file.startsWith('test/lab/') && !SAME_FOR_BOTH_BUILDS.includes(file);

interface Tally {
  passed: number;
  readonly failed: string[];
  readonly skipped: string[];
}

function testFiles(path: string): string[] {
  const found = statSync(path, { throwIfNoEntry: false });
  if (found?.isFile()) return [path];
  const names = found ? readdirSync(path, { recursive: true, encoding: 'utf8' }) : [];
  const files = names.filter((name) => name.endsWith('.test.ts')).map((name) => join(path, name));
  if (files.length === 0) throw new Error(`${path} has no *.test.ts file`);
  return files.sort();
}

async function runFiles(files: readonly string[], tally: Tally): Promise<void> {
  const build = process.env.NM_CONFIGURE_BUILD ? ` (${process.env.NM_CONFIGURE_BUILD})` : '';
  const label = ({ file, name }: { file?: string; name: string }): string =>
    `${relative('.', file ?? '')}: ${name}${build}`;
  const events = run({ files, concurrency: Math.min(availableParallelism(), 8) });
  events.on('test:pass', (test) => {
    if (test.skip !== undefined || test.todo !== undefined) tally.skipped.push(label(test));
    else if (test.details.type !== 'suite') tally.passed++;
  });
  events.on('test:fail', (test) => {
    const { failureType } = test.details.error as { failureType?: string };
    if (failureType !== 'subtestsFailed') tally.failed.push(label(test));
  });
  await pipeline(events, new spec(), process.stdout, { end: false });
}

async function main(args: string[]): Promise<boolean> {
  const tally: Tally = { passed: 0, failed: [], skipped: [] };
  const bothBuilds = args[0] === '--both-builds';
  const files = args.slice(bothBuilds ? 1 : 0).flatMap(testFiles);
  if (bothBuilds) process.env.NM_CONFIGURE_BUILD = 'node';
  await runFiles(files, tally);
  if (bothBuilds) {
    process.env.NM_CONFIGURE_BUILD = 'native';
    await runFiles(files.filter(dependsOnBuild), tally);
  }

  const { passed, failed, skipped } = tally;
  for (const name of skipped) console.log(`skipped: ${name}`);
  for (const name of failed) console.log(`failed: ${name}`);
  console.log(`${passed} passed, ${failed.length} failed, ${skipped.length} skipped`);
  return passed > 0 && failed.length === 0 && (skipped.length === 0 || !process.env.CI);
}

process.exitCode = 1;
main(process.argv.slice(2)).then(
  (succeeded) => {
    process.exitCode = succeeded ? 0 : 1;
  },
  (error: Error) => console.error(error.message),
);
