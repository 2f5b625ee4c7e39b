import { system } from '#host';
import { fromUtf8KeepingBom, toUtf8 } from '../base/bytes.ts';
import { SystemError } from '../base/errors.ts';
import type { FileInfo, Files } from '../base/files.ts';
import { checked, EEXIST, EINVAL, ENOENT, ENOTDIR } from './errno.ts';
import { O_CREAT, O_EXCL, O_NOCTTY, O_NONBLOCK, O_RDONLY, O_TRUNC, O_WRONLY } from './open-flags.ts';
import type { FileStatus } from './system.ts';

const MAX_FILE_MIB = 16;
const MAX_FILE_SIZE = MAX_FILE_MIB * 1024 * 1024;
const TEXT_PIECE = 256 * 1024;
const S_IFMT = 0o170000;
const S_IFIFO = 0o010000;
const S_IFDIR = 0o040000;
const S_IFREG = 0o100000;
const S_IFLNK = 0o120000;

const calls = system.files;

const isMissing = (result: unknown): boolean => result === -ENOENT || result === -ENOTDIR;

/** Gives undefined for a file that does not exist, and throws for any other failure. */
function unlessMissing<T>(verb: string, path: string, result: T | number): T | undefined {
  if (typeof result !== 'number') return result;
  if (!isMissing(result)) checked(`${verb} ${path}`, result);
  return undefined;
}

const hasType = (status: FileStatus | number | undefined, type: number): boolean =>
  typeof status === 'object' && (status.mode & S_IFMT) === type;

export const parentOf = (path: string): string => {
  let end = path.length;
  while (end > 1 && path[end - 1] === '/') end--;
  const slash = path.lastIndexOf('/', end - 1);
  return slash < 0 ? '.' : path.slice(0, slash) || '/';
};

/** Reads to the end. The size is only a hint: /proc and /sys report 0 or 4096 whatever they hold. */
export function readAll(action: string, descriptor: number, sizeHint = 0): Uint8Array {
  let buffer = new Uint8Array(Math.min(sizeHint || 1023, MAX_FILE_SIZE) + 1);
  for (let size = 0; ; ) {
    const count = checked(action, calls.read(descriptor, size === 0 ? buffer : buffer.subarray(size)));
    if (count === 0) return buffer.subarray(0, size);
    size += count;
    if (Math.max(size, sizeHint) > MAX_FILE_SIZE) {
      throw new SystemError(action, 'EFBIG', `it is larger than the limit of ${MAX_FILE_MIB} MiB`);
    }
    if (size === buffer.length) {
      const larger = new Uint8Array(Math.min(4 * size, MAX_FILE_SIZE + 1));
      larger.set(buffer);
      buffer = larger;
    }
  }
}

function read(path: string): Uint8Array | undefined {
  const status = unlessMissing('read', path, calls.stat(path, true));
  if (!status) return undefined;
  const action = `read ${path}`;
  if (hasType(status, S_IFIFO)) throw new SystemError(action, 'EINVAL', 'it is a pipe, not a file');
  const descriptor = calls.open(path, O_RDONLY | O_NONBLOCK | O_NOCTTY, 0);
  if (isMissing(descriptor)) return undefined;
  checked(action, descriptor);
  try {
    return readAll(action, descriptor, status.size);
  } finally {
    calls.close(descriptor);
  }
}

/** Encodes a long text piece by piece, so that it is never in memory twice. */
function writeLongText(descriptor: number, text: string): number {
  for (let start = 0, end = 0; start < text.length; start = end) {
    end = start + TEXT_PIECE;
    // The two halves of a surrogate pair must be encoded together.
    if ((text.charCodeAt(end - 1) & 0xfc00) === 0xd800) end--;
    const result = writeAll(descriptor, toUtf8(text.slice(start, end)));
    if (result < 0) return result;
  }
  return 0;
}

function writeAll(descriptor: number, content: string | Uint8Array): number {
  if (typeof content === 'string' && content.length > TEXT_PIECE) return writeLongText(descriptor, content);
  const bytes = typeof content === 'string' ? toUtf8(content) : content;
  for (let at = 0; at < bytes.length; ) {
    const count = calls.write(descriptor, at === 0 ? bytes : bytes.subarray(at));
    if (count < 0) return count;
    at += count;
  }
  return 0;
}

function makeDirectory(path: string): number {
  if (hasType(calls.stat(path, true), S_IFDIR)) return 0;
  const parent = parentOf(path);
  const made = (parent === path ? 0 : makeDirectory(parent)) || calls.mkdir(path, 0o755);
  // The mode must not depend on the umask.
  if (made === 0) return calls.chmod(path, 0o755);
  return made === -EEXIST && hasType(calls.stat(path, true), S_IFDIR) ? 0 : made;
}

let draftCount = 0;

/** The draft is hidden and ends in `~`, so no reader of the directory takes one that a crash left behind. */
function putInPlace(path: string, create: (draft: string) => number): number {
  const directory = parentOf(path);
  const made = makeDirectory(directory);
  if (made < 0) return made;
  for (;;) {
    const draft = `${directory}/.nm-configure-${system.pid()}-${++draftCount}~`;
    const created = create(draft);
    // The name is that of a draft which an earlier process with our id left behind.
    if (created === -EEXIST) continue;
    const result = created || calls.rename(draft, path);
    if (result < 0) calls.unlink(draft);
    return result;
  }
}

function writeNew(path: string, content: string | Uint8Array, mode: number): number {
  const descriptor = calls.open(path, O_WRONLY | O_CREAT | O_EXCL, mode);
  if (descriptor < 0) return descriptor;
  const result = calls.fchmod(descriptor, mode) || writeAll(descriptor, content) || calls.fsync(descriptor);
  calls.close(descriptor);
  return result;
}

export const linuxFiles: Files = {
  // The copy starts at the beginning of a buffer of its own size, as some readers expect.
  read: (path: string): Uint8Array | undefined => read(path)?.slice(),

  readText(path: string): string | undefined {
    const bytes = read(path);
    return bytes && fromUtf8KeepingBom(bytes);
  },

  list: (directory: string): string[] => unlessMissing('list', directory, calls.readdir(directory))?.sort() ?? [],

  stat(path: string): FileInfo | undefined {
    const status = unlessMissing('examine', path, calls.stat(path, true));
    if (!status) return undefined;
    const kind = hasType(status, S_IFREG) ? 'file' : hasType(status, S_IFDIR) ? 'directory' : 'other';
    return { kind, mode: status.mode & 0o7777, uid: status.uid, size: status.size, modified: status.modified };
  },

  readLink(path: string): string | undefined {
    if (!hasType(unlessMissing('examine', path, calls.stat(path, false)), S_IFLNK)) return undefined;
    const target = calls.readlink(path);
    return target === -EINVAL ? undefined : unlessMissing('examine', path, target);
  },

  replace(path: string, content: string | Uint8Array, mode = 0o644): void {
    const result = putInPlace(path, (draft) => writeNew(draft, content, mode));
    checked(`write ${path}`, result);
  },

  symlink(path: string, target: string): void {
    const result = putInPlace(path, (draft) => calls.symlink(target, draft));
    checked(`link ${path} to ${target}`, result);
  },

  overwrite(path: string, content: string): void {
    const action = `write ${path}`;
    const descriptor = checked(action, calls.open(path, O_WRONLY | O_CREAT | O_TRUNC | O_NONBLOCK | O_NOCTTY, 0o644));
    const result = writeAll(descriptor, content);
    calls.close(descriptor);
    checked(action, result);
  },

  makeDirectory(path: string): void {
    checked(`make the folder ${path}`, makeDirectory(path));
  },

  remove(path: string): void {
    // On a read-only file system, unlinking fails even where there is no such file.
    if (unlessMissing('remove', path, calls.stat(path, false))) unlessMissing('remove', path, calls.unlink(path));
  },

  removeIfEmpty(directory: string): void {
    const names = unlessMissing('remove', directory, calls.readdir(directory));
    if (names?.length === 0) unlessMissing('remove', directory, calls.rmdir(directory));
  },
};
