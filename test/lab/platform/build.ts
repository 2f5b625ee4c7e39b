import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { after } from 'node:test';
import { PROJECT } from '../../support/project.ts';

export const TEST_PROGRAM = 'program=test/lab/platform/program.ts';

/** A directory in the project, from which a lab can run programs. It is removed after the file's tests. */
export function buildDirectory(): string {
  mkdirSync(join(PROJECT, 'build'), { recursive: true });
  const directory = mkdtempSync(join(PROJECT, 'build/platform-'));
  after(() => rmSync(directory, { recursive: true }));
  return directory;
}

export function build(host: 'node' | 'native', out: string, ...args: string[]): void {
  const [program, ...script] = host === 'node' ? [process.execPath, 'scripts/build.mjs'] : ['scripts/build-native.sh'];
  execFileSync(program, [...script, '--out', out, ...args], { cwd: PROJECT });
}
