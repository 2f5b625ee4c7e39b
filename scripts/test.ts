// Usage: test.ts FOLDER|FILE...
// Runs the tests, counts them and names those that were skipped. Where CI is set, a skip is a failure.
import { readdirSync, statSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join, relative } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { run } from 'node:test';
import { spec } from 'node:test/reporters';

function testFiles(path: string): string[] {
  const found = statSync(path, { throwIfNoEntry: false });
  if (found?.isFile()) return [path];
  const names = found ? readdirSync(path, { recursive: true, encoding: 'utf8' }) : [];
  const files = names.filter((name) => name.endsWith('.test.ts')).map((name) => join(path, name));
  if (files.length === 0) throw new Error(`${path} has no *.test.ts file`);
  return files.sort();
}

async function main(paths: string[]): Promise<boolean> {
  let passed = 0;
  const failed: string[] = [];
  const skipped: string[] = [];
  const label = ({ file, name }: { file?: string; name: string }): string => `${relative('.', file ?? '')}: ${name}`;

  const events = run({ files: paths.flatMap(testFiles), concurrency: Math.min(availableParallelism(), 8) });
  events.on('test:pass', (test) => {
    if (test.skip !== undefined || test.todo !== undefined) skipped.push(label(test));
    else if (test.details.type !== 'suite') passed++;
  });
  events.on('test:fail', (test) => {
    const { failureType } = test.details.error as { failureType?: string };
    if (failureType !== 'subtestsFailed') failed.push(label(test));
  });
  await pipeline(events, new spec(), process.stdout, { end: false });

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
