// Makes tarballs, .deb and .rpm packages for each architecture. docs/install.md describes them.
import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { messageOf } from '../../src/base/errors.ts';
import { PROJECT } from '../../test/support/project.ts';
import { ARCHITECTURES, type Architecture, makeTarball, PACKAGES, type Release } from './archives.ts';
import { makeDeb } from './deb.ts';
import { makeRpms } from './rpm.ts';
import { layOut } from './tree.ts';

const FORMATS = ['tar', 'deb', 'rpm'] as const;
type Format = (typeof FORMATS)[number];

const ARCHITECTURE_NAMES = Object.keys(ARCHITECTURES) as Architecture[];
const USAGE = `usage: npm run package -- [--arch ${ARCHITECTURE_NAMES.join('|')}]... [--format ${FORMATS.join('|')}]... [--out FOLDER]`;

function lastCommitTime(): string {
  try {
    return execFileSync('git', ['log', '-1', '--format=%ct'], { cwd: PROJECT, encoding: 'utf8', stdio: 'pipe' }).trim();
  } catch {
    throw new Error('there is no git commit to date the files by; set SOURCE_DATE_EPOCH');
  }
}

function releaseDate(): Date {
  const seconds = process.env.SOURCE_DATE_EPOCH || lastCommitTime();
  if (!/^\d{1,11}$/.test(seconds)) throw new Error(`SOURCE_DATE_EPOCH is '${seconds}'; give seconds since 1970`);
  return new Date(1000 * Number(seconds));
}

function chosen<Name extends string>(flag: string, given: string[] | undefined, all: readonly Name[]): readonly Name[] {
  const stray = given?.find((name) => !all.includes(name as Name));
  if (stray !== undefined) throw new Error(`${flag} cannot be '${stray}'`);
  return all.filter((name) => given?.includes(name) ?? true);
}

function build(script: string, ...args: string[]): void {
  execFileSync('npm', ['run', '--silent', script, '--', ...args], { cwd: PROJECT, stdio: ['ignore', 2, 2] });
}

function* makePackages(release: Release, formats: readonly Format[]): Generator<string> {
  const { architecture, work } = release;
  build('build:native', '--arch', architecture, '--out', `${work}/native`);
  if (formats.includes('tar') || formats.includes('deb')) {
    const bundles = ARCHITECTURES[architecture].hasAddons ? `${work}/bundles` : undefined;
    // A code cache fits only the Node.js that wrote it, and differs from run to run.
    if (bundles) build('build', '--arch', architecture, '--out', bundles, '--no-code-cache');
    for (const name of PACKAGES) {
      const root = `${work}/${name}`;
      layOut(name, `${root}/usr`, release, bundles);
      if (formats.includes('tar')) yield makeTarball(name, root, release);
      if (formats.includes('deb')) yield makeDeb(name, root, release);
    }
  }
  if (formats.includes('rpm')) {
    for (const name of PACKAGES) layOut(name, `${work}/rpm/${name}/usr`, release);
    yield* makeRpms(`${work}/rpm`, release);
  }
}

function main(): void {
  const list = { type: 'string', multiple: true } as const;
  const { values } = parseArgs({ options: { arch: list, format: list, out: { type: 'string' } } });
  const architectures = chosen('--arch', values.arch, ARCHITECTURE_NAMES);
  const formats = chosen('--format', values.format, FORMATS);
  const date = releaseDate();
  // npm runs scripts in the project's root, wherever it was called.
  const out = values.out ? resolve(process.env.INIT_CWD ?? '.', values.out) : join(PROJECT, 'build/packages');
  mkdirSync(out, { recursive: true });
  for (const architecture of architectures) {
    const work = mkdtempSync(join(tmpdir(), 'nm-configure-'));
    try {
      for (const path of makePackages({ architecture, date, work, out }, formats)) console.log(path);
    } finally {
      rmSync(work, { recursive: true });
    }
  }
}

try {
  main();
} catch (error) {
  const isMissing = error.code === 'ENOENT' && error.syscall?.startsWith('spawn');
  console.error(isMissing ? `${error.path} is missing; install it` : `${messageOf(error)}\n${USAGE}`);
  process.exitCode = 2;
}
