// A tree of files as a .deb or a tarball whose bytes depend on nothing but the files and a date.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { chmodSync, lstatSync, lutimesSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { description, engines, version } from '../../package.json';
import { PROJECT } from '../../test/support/project.ts';
import { write } from './tree.ts';

export const DEBIAN_ARCHITECTURES: Readonly<Record<string, string>> = { x64: 'amd64', arm64: 'arm64' };

const pathsUnder = (root: string): string[] => readdirSync(root, { recursive: true, encoding: 'utf8' }).sort();

/** Whatever the umask of the checkout and of this run. */
function normalize(root: string, date: Date): void {
  for (const path of ['', ...pathsUnder(root)].map((name) => join(root, name))) {
    const info = lstatSync(path);
    if (!info.isSymbolicLink()) chmodSync(path, info.mode & 0o100 ? 0o755 : 0o644);
    lutimesSync(path, date, date);
  }
}

/** `root` holds `usr`, which becomes the tarball's one folder. */
export function makeTarball(root: string, architecture: string, date: Date, out: string): string {
  const name = `nm-configure-${version}-linux-${architecture}`;
  normalize(root, date);
  const order = ['--format=gnu', '--sort=name', '--owner=0', '--group=0', '--numeric-owner'];
  const archive = execFileSync('tar', ['-c', ...order, `--transform=s,^usr,${name},S`, '-C', root, 'usr'], {
    env: { PATH: process.env.PATH },
    maxBuffer: Infinity,
  });
  writeFileSync(`${out}/${name}.tar.gz`, gzipSync(archive, { level: 9 }));
  return `${out}/${name}.tar.gz`;
}

export function makeDeb(root: string, architecture: string, date: Date, out: string): string {
  const files = pathsUnder(root)
    .filter((path) => lstatSync(join(root, path)).isFile())
    .map((path) => ({ path, bytes: readFileSync(join(root, path)) }));
  const fields: Record<string, string | number> = {
    VERSION: version,
    ARCHITECTURE: DEBIAN_ARCHITECTURES[architecture],
    SIZE: files.reduce((sum, { bytes }) => sum + Math.ceil(bytes.length / 1024), 0),
    NODE: engines.node.replace('>=', '>= '),
    DESCRIPTION: description,
  };
  const templates = join(PROJECT, 'packaging/debian');
  for (const name of readdirSync(templates)) {
    const text = readFileSync(join(templates, name), 'utf8').replace(/@([A-Z]+)@/g, (_, field) => `${fields[field]}`);
    write(`${root}/DEBIAN/${name}`, text, text.startsWith('#!') ? 0o755 : 0o644);
  }
  const sums = files.map(({ path, bytes }) => `${createHash('md5').update(bytes).digest('hex')}  ${path}\n`);
  write(`${root}/DEBIAN/md5sums`, sums.join(''));
  normalize(root, date);
  const deb = `${out}/nm-configure_${version}_${fields.ARCHITECTURE}.deb`;
  execFileSync('dpkg-deb', ['--root-owner-group', '-Zxz', '--build', root, deb], {
    env: { PATH: process.env.PATH, SOURCE_DATE_EPOCH: `${date.getTime() / 1000}` },
  });
  return deb;
}
