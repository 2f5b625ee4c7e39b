import { execFile } from 'node:child_process';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

export const PROJECT = join(dirname(fileURLToPath(import.meta.url)), '../..');

/** Which build the lab runs. `npm test` runs the lab tests once for each. */
export const BUILD = process.env.NM_CONFIGURE_BUILD === 'native' ? 'native' : 'node';
export const DIST = join(PROJECT, BUILD === 'native' ? 'dist/native' : 'dist');

export const RUNNER = join(DIST, 'nm-configure');
export const GENERATOR = join(DIST, 'nm-initrd-generator');
export const DAEMON = join(DIST, 'nm-daemon');
export const ONLINE = join(DIST, 'nm-online');

/** The command that runs one of the project's TypeScript files. */
export const typescript = (path: string, ...args: string[]): string[] => [
  process.execPath,
  '--import',
  join(PROJECT, 'node_modules/tsx/dist/loader.mjs'),
  path.startsWith('/') ? path : join(PROJECT, path),
  ...args,
];

const trees = new Map<string, Promise<string | undefined>>();

/** The cached tree with what this machine lacks of the Debian packages; undefined where it lacks nothing. */
export function unpackDebian(packages: readonly string[]): Promise<string | undefined> {
  const key = packages.join(' ');
  const tree =
    trees.get(key) ??
    promisify(execFile)(join(PROJECT, 'scripts/unpack-debian.sh'), packages).then(
      ({ stdout }) => stdout.trim() || undefined,
    );
  trees.set(key, tree);
  return tree;
}
