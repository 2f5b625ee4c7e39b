import { toUtf8 } from '../base/bytes.ts';
import type { Diagnostic } from '../base/diagnostic.ts';
import { hasCode, messageOf, SystemError } from '../base/errors.ts';
import type { FileInfo, Files, ReadOnlyFiles } from '../base/files.ts';
import { parseKeyfile } from '../keyfile/parse.ts';
import { type MayHaveFormerUuid, notedFormerUuid, settleFormerUuids } from './former-uuids.ts';
import type { Profile } from './profile.ts';
import { PROFILE_SUFFIX, readProfile, uuidOfFile } from './read.ts';
import type { Places } from './reading.ts';
import { isUuid } from './uuid.ts';
import { writeProfile } from './write.ts';

/** In order of precedence. */
const STORAGES = ['run', 'etc', 'lib'] as const;

export type Storage = (typeof STORAGES)[number];
export type ProfileFolders = Readonly<Record<Storage, string>>;

export const PROFILE_FOLDERS: ProfileFolders = {
  run: '/run/NetworkManager/system-connections',
  etc: '/etc/NetworkManager/system-connections',
  lib: '/usr/lib/NetworkManager/system-connections',
};

export const MAX_FILES_PER_FOLDER = 20_000;

const TOMBSTONE_SUFFIX = '.nmmeta';

export interface ProfileFile {
  readonly path: string;
  readonly storage: Storage;
}

export interface StoredProfile extends ProfileFile, MayHaveFormerUuid {
  /** For `placeOf`, to give a later diagnostic its line. */
  readonly places: Places;
  /** Other files with the same UUID, which this one hides. */
  readonly hidden: readonly ProfileFile[];
}

/** A profile that was read from another program's file. */
export type ForeignProfile = Pick<StoredProfile, 'profile' | 'path' | 'places'>;

/** Reads the files of a plug-in. They are never written, so they count as those in /usr/lib do, and any keyfile hides them. */
export type ForeignStore = (files: ReadOnlyFiles) => { profiles: ForeignProfile[]; diagnostics: Diagnostic[] };

export interface LoadedProfiles {
  readonly profiles: StoredProfile[];
  /** By UUID: the files that a tombstone hides. */
  readonly deleted: Map<string, ProfileFile[]>;
  readonly diagnostics: Diagnostic[];
}

/**
 * Whether a file name is a profile's. Only in /etc may a profile lack the suffix, so only there must backups be told
 * apart.
 */
export function isProfileName(name: string, storage: Storage): boolean {
  if (name.startsWith('.')) return false;
  return storage === 'etc' ? !/(~|\.[a-z\d]{6}|.\.pem|.\.der)$/i.test(name) : name.endsWith(PROFILE_SUFFIX);
}

/** A profile can hold secrets and decides where traffic goes, so root must own it and nobody else may have access. */
export function permissionProblem(path: string, { uid, mode }: FileInfo): Diagnostic | undefined {
  const refusal = (message: string, fix: string): Diagnostic => ({ severity: 'error', file: path, message, fix });
  if (uid !== 0)
    return refusal(`its owner is user ${uid}, and only root's profiles have permission`, 'chown it to root');
  if (mode & 0o077) return refusal(`its permissions (${mode.toString(8)}) let other users in`, 'chmod 600 it');
  return undefined;
}

/** A tombstone is a `.nmmeta` file that marks a UUID as deleted: a link to /dev/null, or a keyfile that says so. */
function isTombstone(files: ReadOnlyFiles, path: string, uuid: string): boolean {
  const target = files.readLink(path);
  if (target !== undefined) return target === '/dev/null';
  const info = files.stat(path);
  if (info?.kind !== 'file' || permissionProblem(path, info)) return false;
  const entries = parseKeyfile(files.readText(path) ?? '').sections.get('nmmeta')?.entries;
  return entries?.get('uuid')?.value === uuid && entries.get('loaded-path')?.value === '/dev/null';
}

type Candidate = Omit<StoredProfile, 'hidden'> & { readonly modified: number };

function readFile(
  files: ReadOnlyFiles,
  { path, storage }: ProfileFile,
  pathInEtc: string,
  diagnostics: Diagnostic[],
  parse: typeof readProfile,
): Candidate | undefined {
  const info = files.stat(path);
  if (info?.kind !== 'file') return undefined;
  const refusal = permissionProblem(path, info);
  if (refusal) diagnostics.push(refusal);
  const bytes = refusal ? undefined : files.read(path);
  if (!bytes) return undefined;
  // NetworkManager derives a UUID as if the file were in /etc, so that moving it there keeps the profile.
  const { profile, hasDerivedUuid, places, diagnostics: found } = parse(bytes, path, pathInEtc);
  diagnostics.push(...found);
  if (!profile) return undefined;
  const formerUuid = storage === 'etc' ? undefined : hasDerivedUuid ? uuidOfFile(path) : notedFormerUuid(profile);
  return { profile, formerUuid, path, storage, places, modified: info.modified };
}

/** Adds the folder's tombstones to `tombstones`. The newest file comes first. */
function readFolder(
  files: ReadOnlyFiles,
  folders: ProfileFolders,
  storage: Storage,
  tombstones: Set<string>,
  diagnostics: Diagnostic[],
  parse: typeof readProfile,
): Candidate[] {
  const folder = folders[storage];
  const attempt = <T>(file: string, read: () => T): T | undefined => {
    try {
      return read();
    } catch (error) {
      if (!(error instanceof SystemError)) throw error;
      const fix = hasCode(error, 'EACCES') ? 'run as root' : 'mend it, or move it away';
      diagnostics.push({ severity: 'error', file, message: messageOf(error), fix });
      return undefined;
    }
  };

  const names = attempt(folder, () => files.list(folder)) ?? [];
  if (names.length > MAX_FILES_PER_FOLDER) {
    const message = `it has ${names.length} files, and only the first ${MAX_FILES_PER_FOLDER} are read`;
    diagnostics.push({ severity: 'error', file: folder, message, fix: 'remove those that are not in use' });
  }
  const candidates: Candidate[] = [];
  for (const name of names.slice(0, MAX_FILES_PER_FOLDER)) {
    const path = `${folder}/${name}`;
    if (name.endsWith(TOMBSTONE_SUFFIX)) {
      const uuid = name.slice(0, -TOMBSTONE_SUFFIX.length);
      if (storage !== 'lib' && isUuid(uuid) && attempt(path, () => isTombstone(files, path, uuid)))
        tombstones.add(uuid);
    } else if (isProfileName(name, storage)) {
      const pathInEtc = `${folders.etc || PROFILE_FOLDERS.etc}/${name}`;
      const candidate = attempt(path, () => readFile(files, { path, storage }, pathInEtc, diagnostics, parse));
      if (candidate) candidates.push(candidate);
    }
  }
  // Names are sorted, so of two files of one age the later name wins, as in NetworkManager.
  return candidates.reverse().sort((a, b) => b.modified - a.modified);
}

/**
 * One profile per UUID, sorted by path. A broken file is reported and costs only itself. `isUuidInUse` says whether
 * anything but these files names a UUID, in which case a profile that format version 1 gave it keeps it.
 */
export function loadProfiles(
  files: ReadOnlyFiles,
  folders: ProfileFolders = PROFILE_FOLDERS,
  isUuidInUse: (uuid: string) => boolean = () => false,
  foreignStore?: ForeignStore,
  parse = readProfile,
): LoadedProfiles {
  const diagnostics: Diagnostic[] = [];
  const tombstones = { run: new Set<string>(), etc: new Set<string>(), lib: new Set<string>() };
  const isDeleted = (uuid: string, storage: Storage): boolean =>
    tombstones.run.has(uuid) || (storage !== 'run' && tombstones.etc.has(uuid));
  const found = STORAGES.flatMap((storage) =>
    readFolder(files, folders, storage, tombstones[storage], diagnostics, parse),
  );
  const foreign = foreignStore?.(files);
  for (const each of foreign?.profiles ?? []) found.push({ ...each, storage: 'lib', modified: 0 });
  for (const each of foreign?.diagnostics ?? []) diagnostics.push(each);
  const candidates = settleFormerUuids(found, (uuid) => isDeleted(uuid, 'lib') || isUuidInUse(uuid));

  const deleted = new Map<string, ProfileFile[]>();
  const winners = new Map<string, StoredProfile & { hidden: ProfileFile[] }>();
  for (const { profile, formerUuid, path, storage, places } of candidates) {
    const { uuid } = profile.connection;
    const winner = winners.get(uuid);
    if (winner) winner.hidden.push({ path, storage });
    else if (isDeleted(uuid, storage)) deleted.set(uuid, [...(deleted.get(uuid) ?? []), { path, storage }]);
    else winners.set(uuid, { profile, path, storage, places, hidden: [], ...(formerUuid && { formerUuid }) });
    if (winner?.storage === storage)
      diagnostics.push({
        severity: 'warning',
        file: path,
        ...places.get('connection.uuid'),
        message: `${winner.path} has the same UUID and is used instead`,
        fix: 'give this file a UUID of its own, or remove it',
      });
  }
  return { profiles: [...winners.values()].sort((a, b) => (a.path < b.path ? -1 : 1)), deleted, diagnostics };
}

/** Short enough for a UUID, the suffix and a temporary name within the 255 bytes of a file name. */
function fileStem(id: string): string {
  const characters = [...id.slice(0, 160).replace(/[/\p{Cc}]|^\./gu, '_')];
  while (toUtf8(characters.join('')).length > 160) characters.pop();
  return characters.join('');
}

/** `own` is the profile's present file, whose name is free for it. */
function unusedPath(files: ReadOnlyFiles, folder: string, { connection: { id, uuid } }: Profile, own?: string): string {
  for (let attempt = 0; ; attempt++) {
    const tail = attempt === 0 ? '' : attempt === 1 ? `-${uuid}` : `-${uuid}-${attempt}`;
    const path = `${folder}/${fileStem(id)}${tail}${PROFILE_SUFFIX}`;
    if (path === own || (files.stat(path) === undefined && files.readLink(path) === undefined)) return path;
  }
}

const tombstonePath = (folder: string, { connection }: Profile): string =>
  `${folder}/${connection.uuid}${TOMBSTONE_SUFFIX}`;

/** All files with the profile's UUID, the one in use first. */
export const filesOf = (stored: StoredProfile | undefined): ProfileFile[] =>
  stored ? [{ path: stored.path, storage: stored.storage }, ...stored.hidden] : [];

/**
 * Writes a valid profile so that the next load yields it. `copies` are the files that have its UUID: one in that
 * storage is reused or, with `renames`, replaced by one that is named after the profile. Saving to /etc removes
 * those in /run.
 */
export function saveProfile(
  files: Files,
  folders: ProfileFolders,
  profile: Profile,
  storage: 'run' | 'etc',
  copies: readonly ProfileFile[] = [],
  renames = false,
): StoredProfile {
  const own = copies.find((copy) => copy.storage === storage)?.path;
  const path = own !== undefined && !renames ? own : unusedPath(files, folders[storage], profile, own);
  const text = writeProfile(profile, 'after-address');
  files.replace(path, text, 0o600);
  if (own !== undefined && own !== path) files.remove(own);

  const outranking = storage === 'etc' ? copies.filter((copy) => copy.storage === 'run') : [];
  for (const copy of outranking) files.remove(copy.path);
  for (const folder of new Set([folders.run, folders[storage]])) files.remove(tombstonePath(folder, profile));
  const hidden = copies.filter((copy) => copy.path !== own && !outranking.includes(copy));
  return { profile, path, storage, places: readProfile(toUtf8(text), path).places, hidden };
}

/** Makes a change to the files. Returns false if the file system is read-only. */
function changed(change: () => void): boolean {
  try {
    change();
    return true;
  } catch (error) {
    if (hasCode(error, 'EROFS')) return false;
    throw error;
  }
}

/** What becomes of a file in /etc when the profile in /run that hides it is deleted. */
export type ShadowedFile = 'remove' | 'hide' | 'hide-until-reboot';

/**
 * Removes the profile's files, and returns those that stay behind a tombstone: one in /usr/lib or a read-only /etc, and
 * one that `shadowed` spares.
 */
export function deleteProfile(
  files: Files,
  folders: ProfileFolders,
  stored: StoredProfile,
  shadowed: ShadowedFile = 'remove',
): ProfileFile[] {
  const isSpared = ({ storage }: ProfileFile): boolean =>
    storage === 'lib' || (storage === 'etc' && stored.storage === 'run' && shadowed !== 'remove');
  const bury = (folder: string): void => files.symlink(tombstonePath(folder, stored.profile), '/dev/null');
  const kept = filesOf(stored).filter(isSpared);
  if (kept.length > 0 && (shadowed === 'hide-until-reboot' || !changed(() => bury(folders.etc)))) bury(folders.run);
  // The copy of lowest precedence goes first, so that a failure half-way never uncovers an older copy.
  for (const copy of filesOf(stored).reverse()) {
    if (isSpared(copy) || changed(() => files.remove(copy.path))) continue;
    bury(folders.run);
    kept.push(copy);
  }
  return kept;
}
