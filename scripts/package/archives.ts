// What the three package formats share, and the tarball. Their bytes depend on nothing but the files and a date.
import { execFileSync } from 'node:child_process';
import { chmodSync, lstatSync, lutimesSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { version } from '../../package.json';

export const PACKAGES = ['nm-configure', 'nm-configure-daemon'] as const;
export type PackageName = (typeof PACKAGES)[number];

/** By Node.js's name for each. The Node.js bundles need addons, which exist for only two. */
export const ARCHITECTURES = {
  x64: { debian: 'amd64', rpm: 'x86_64', hasAddons: true },
  arm64: { debian: 'arm64', rpm: 'aarch64', hasAddons: true },
  ppc64le: { debian: 'ppc64el', rpm: 'ppc64le', hasAddons: false },
  s390x: { debian: 's390x', rpm: 's390x', hasAddons: false },
} as const;
export type Architecture = keyof typeof ARCHITECTURES;

export const MAINTAINER = 'The nm-configure contributors <nm-configure@example.invalid>';

/** One architecture's packages in the making. */
export interface Release {
  readonly architecture: Architecture;
  readonly date: Date;
  /** A temporary folder, in which `native` holds the built programs. */
  readonly work: string;
  readonly out: string;
}

/** Unlike a recursive `readdirSync`, this follows no symbolic link. */
export const pathsUnder = (root: string): string[] =>
  readdirSync(root)
    .sort()
    .flatMap((name) => {
      const inner = lstatSync(join(root, name)).isDirectory() ? pathsUnder(join(root, name)) : [];
      return [name, ...inner.map((path) => `${name}/${path}`)];
    });

export const fillInFields = (template: string, fields: Readonly<Record<string, string | number>>): string =>
  template.replace(/@([A-Z]+)@/g, (_, field) => `${fields[field]}`);

/** Sets modes and times, whatever the umask of the checkout and of this run. */
export function normalize(root: string, date: Date): void {
  for (const path of ['', ...pathsUnder(root)].map((name) => join(root, name))) {
    const info = lstatSync(path);
    if (!info.isSymbolicLink()) chmodSync(path, info.mode & 0o100 ? 0o755 : 0o644);
    lutimesSync(path, date, date);
  }
}

/** `root` holds `usr`, which becomes the tarball's one folder. */
export function makeTarball(packageName: PackageName, root: string, { architecture, date, out }: Release): string {
  const name = `${packageName}-${version}-linux-${architecture}`;
  normalize(root, date);
  const order = ['--format=gnu', '--sort=name', '--owner=0', '--group=0', '--numeric-owner'];
  const archive = execFileSync('tar', ['-c', ...order, `--transform=s,^usr,${name},S`, '-C', root, 'usr'], {
    env: { PATH: process.env.PATH },
    maxBuffer: Infinity,
  });
  writeFileSync(`${out}/${name}.tar.gz`, gzipSync(archive, { level: 9 }));
  return `${out}/${name}.tar.gz`;
}
