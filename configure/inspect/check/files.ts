import type { Diagnostic } from '../../../src/base/diagnostic.ts';
import { hasCode, messageOf, SystemError } from '../../../src/base/errors.ts';
import { baseName, type ReadOnlyFiles } from '../../../src/base/files.ts';
import { isKnownSection } from '../../../src/config/known-keys.ts';
import { type LayerPaths, snippetFolders } from '../../../src/config/layers.ts';
import { directoryOf, realPath } from '../../../src/config/paths.ts';
import { decodeText } from '../../../src/keyfile/decode.ts';
import { parseKeyfile } from '../../../src/keyfile/parse.ts';
import { PROFILE_SUFFIX } from '../../../src/profile/read.ts';
import { MAX_DIAGNOSTICS } from '../../../src/profile/reading.ts';
import { isProfileName, type ProfileFolders, permissionProblem, type Storage } from '../../../src/profile/store.ts';

/** What editors and package managers leave behind, and what else belongs beside a profile. */
const EXPECTED_STRAY = /^\.|^README|(~|\.(bak|old|orig|swp|disabled|dpkg-\w+|rpm\w+|ucf-\w+|nmmeta|pem|der))$/i;

/** The result is undefined if the system refuses. The code that reads the file for its content reports that. */
export function orNothing<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (error instanceof SystemError) return undefined;
    throw error;
  }
}

const PROGRAM_FOLDERS = ['/usr/local/sbin', '/usr/local/bin', '/usr/sbin', '/usr/bin', '/sbin', '/bin'];

export const isInstalled = (files: ReadOnlyFiles, program: string): boolean =>
  PROGRAM_FOLDERS.some((folder) => orNothing(() => files.stat(`${folder}/${program}`)));

/** The file itself may be a symbolic link, and is still known by its own name. */
export function absolutePath(files: ReadOnlyFiles, path: string): string {
  const whole = path.startsWith('/') ? path : `/proc/self/cwd/${path}`;
  const folder = orNothing(() => realPath(files, directoryOf(whole))) ?? directoryOf(whole);
  return `${folder.replace(/\/$/, '')}/${baseName(whole)}`;
}

/** The content of a FILE argument, or why there is none. */
export function readNamed(files: ReadOnlyFiles, file: string): Uint8Array | Diagnostic {
  try {
    return files.read(file) ?? { severity: 'error', file, message: 'no such file', fix: 'correct the path' };
  } catch (error) {
    if (!(error instanceof SystemError)) throw error;
    const fix = hasCode(error, 'EACCES') ? 'run as root' : 'name a profile or a configuration file';
    return { severity: 'error', file, message: messageOf(error), fix };
  }
}

/** Both kinds have `[connection]`, but only a profile's has keys such as `id` and `type`. */
export function isConfiguration(path: string, bytes: Uint8Array): boolean {
  if (path.endsWith(PROFILE_SUFFIX)) return false;
  const { sections } = parseKeyfile(decodeText(bytes));
  if (['id', 'uuid', 'type'].some((key) => sections.get('connection')?.entries.has(key))) return false;
  const keys = [...(sections.get('connection')?.entries.keys() ?? [])];
  const hasOwnSection = [...sections.keys()].some((name) => name !== 'connection' && isKnownSection(name));
  return path.endsWith('.conf') || hasOwnSection || keys.some((key) => key.includes('.'));
}

/** If a section has a key twice, the parser keeps the last, so a second `address1` replaces the first. */
export function repeatedKeys(file: string, bytes: Uint8Array): Diagnostic[] {
  const text = decodeText(bytes);
  const { sections } = parseKeyfile(text);
  const diagnostics: Diagnostic[] = [];
  let section = '';
  for (const [at, padded] of text.split(/\r\n?|\n/).entries()) {
    const content = padded.trim();
    if (content.startsWith('[')) section = content.slice(1, -1).trim();
    const winner = sections.get(section)?.entries.get(content.slice(0, Math.max(content.indexOf('='), 0)).trimEnd());
    if (!winner || winner.line <= at + 1) continue;
    const fix = /\d$/.test(winner.key) ? 'give each its own number' : 'keep one, with all that it should say';
    const message = `this line has no effect, as line ${winner.line} has the same key`;
    diagnostics.push({ severity: 'warning', file, line: at + 1, subject: `${section}.${winner.key}`, message, fix });
    if (diagnostics.length === MAX_DIAGNOSTICS) break;
  }
  return diagnostics;
}

export const storageOf = (folders: ProfileFolders, path: string): Storage | undefined =>
  (['run', 'etc', 'lib'] as const).find((storage) => folders[storage] === directoryOf(path));

export function misnamed(file: string, suffix: string): Diagnostic {
  return { severity: 'warning', file, message: 'a file of this name is not read', fix: `end its name in ${suffix}` };
}

/** Finds files that look like profiles or configuration, but are ignored because of their names. */
export function misnamedFiles(files: ReadOnlyFiles, folders: ProfileFolders, layerPaths: LayerPaths): Diagnostic[] {
  const strays = (folder: string, suffix: string, counts: (name: string) => boolean): Diagnostic[] =>
    (orNothing(() => (folder === '' ? [] : files.list(folder))) ?? [])
      .filter((name) => !counts(name) && !EXPECTED_STRAY.test(name))
      .filter((name) => orNothing(() => files.stat(`${folder}/${name}`))?.kind === 'file')
      .map((name) => misnamed(`${folder}/${name}`, suffix));
  return [
    ...snippetFolders(layerPaths).flatMap((folder) => strays(folder, '.conf', (name) => name.endsWith('.conf'))),
    ...(['run', 'etc', 'lib'] as const).flatMap((storage) =>
      strays(folders[storage], PROFILE_SUFFIX, (name) => isProfileName(name, storage)),
    ),
  ];
}

/** A draft may be anyone's, and its mode only matters once it is copied to where profiles are read. */
export function checkPermissions(files: ReadOnlyFiles, file: string, isInstalled: boolean): Diagnostic[] {
  const info = orNothing(() => files.stat(file));
  const problem = info && permissionProblem(file, isInstalled ? info : { ...info, uid: 0 });
  if (!problem) return [];
  return [isInstalled ? problem : { ...problem, severity: 'warning', fix: `${problem.fix}, or a run will skip it` }];
}
