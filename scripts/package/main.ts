// Makes a tarball and a .deb for each architecture. docs/install.md describes them.
import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { messageOf } from '../../src/base/errors.ts';
import { PROJECT } from '../../test/support/project.ts';
import { DEBIAN_ARCHITECTURES, makeDeb, makeTarball } from './archives.ts';
import { layOut } from './tree.ts';

const ARCHITECTURES = Object.keys(DEBIAN_ARCHITECTURES);
const USAGE = `usage: npm run package -- [--arch ${ARCHITECTURES.join('|')}]... [--out FOLDER]`;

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

function main(): void {
  const { values } = parseArgs({ options: { arch: { type: 'string', multiple: true }, out: { type: 'string' } } });
  const architectures = values.arch ?? ARCHITECTURES;
  const stray = architectures.find((name) => !ARCHITECTURES.includes(name));
  if (stray !== undefined) throw new Error(`the addons have no build for '${stray}'`);
  const date = releaseDate();
  // npm runs scripts in the project's root, wherever it was called.
  const out = values.out ? resolve(process.env.INIT_CWD ?? '.', values.out) : join(PROJECT, 'build/packages');
  mkdirSync(out, { recursive: true });
  for (const architecture of architectures) {
    const root = mkdtempSync(join(tmpdir(), 'nm-configure-'));
    try {
      layOut(`${root}/usr`, architecture, date);
      console.log(makeTarball(root, architecture, date, out));
      console.log(makeDeb(root, architecture, date, out));
    } finally {
      rmSync(root, { recursive: true });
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
