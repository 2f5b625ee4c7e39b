import {
  chmodSync,
  closeSync,
  constants,
  fchmodSync,
  fstatSync,
  fsyncSync,
  lstatSync,
  mkdirSync,
  openSync,
  readdirSync,
  readlinkSync,
  readSync,
  renameSync,
  rmdirSync,
  statSync,
  symlinkSync,
  unlinkSync,
  writeSync,
} from 'node:fs';
import { dirname } from 'node:path';
import { SystemError } from '../base/errors.ts';
import type { FileInfo, Files } from '../base/files.ts';
import { attempt, codeOf, systemError } from './node-error.ts';

const MAX_FILE_MIB = 16;
const MAX_FILE_SIZE = MAX_FILE_MIB * 1024 * 1024;

const { O_RDONLY, O_WRONLY, O_CREAT, O_EXCL, O_TRUNC, O_NONBLOCK, O_NOCTTY } = constants;

function unlessMissing<T>(action: string, call: () => T): T | undefined {
  try {
    return call();
  } catch (error) {
    if (codeOf(error) === 'ENOENT' || codeOf(error) === 'ENOTDIR') return undefined;
    throw systemError(action, error);
  }
}

/** Most files that we look for do not exist, and an exception costs ten times what this does. */
const statIfPresent = (path: string): ReturnType<typeof statSync> => statSync(path, { throwIfNoEntry: false });

/** The size is only a hint: /proc and /sys report 0 or 4096 whatever they hold. */
function readAll(path: string, descriptor: number, sizeHint: number): Buffer {
  let buffer = Buffer.allocUnsafe(Math.min(sizeHint || 1023, MAX_FILE_SIZE) + 1);
  for (let size = 0; ; ) {
    const count = readSync(descriptor, buffer, size, buffer.length - size, null);
    if (count === 0) return buffer.subarray(0, size);
    size += count;
    if (Math.max(size, sizeHint) > MAX_FILE_SIZE) {
      throw new SystemError(`read ${path}`, 'EFBIG', `it is larger than the limit of ${MAX_FILE_MIB} MiB`);
    }
    if (size === buffer.length) buffer = Buffer.concat([buffer], Math.min(4 * size, MAX_FILE_SIZE + 1));
  }
}

const readBuffer = (path: string): Buffer | undefined =>
  unlessMissing(`read ${path}`, () => {
    if (!statIfPresent(path)) return undefined;
    const descriptor = openSync(path, O_RDONLY | O_NONBLOCK | O_NOCTTY);
    try {
      const info = fstatSync(descriptor);
      if (info.isFIFO()) throw new SystemError(`read ${path}`, 'EINVAL', 'it is a pipe, not a file');
      return readAll(path, descriptor, info.size);
    } finally {
      closeSync(descriptor);
    }
  });

function writeAll(descriptor: number, content: string | Uint8Array): void {
  const bytes = typeof content === 'string' ? Buffer.from(content) : content;
  for (let at = 0; at < bytes.length; ) at += writeSync(descriptor, bytes, at);
}

function makeDirectory(path: string): void {
  if (statIfPresent(path)?.isDirectory()) return;
  makeDirectory(dirname(path));
  try {
    mkdirSync(path, 0o755);
    chmodSync(path, 0o755);
  } catch (error) {
    if (codeOf(error) !== 'EEXIST' || !statIfPresent(path)?.isDirectory()) throw error;
  }
}

/** The draft is hidden and ends in `~`, so no reader of the folder takes one that a crash left behind. */
function putInPlace(path: string, create: (draft: string) => void): void {
  const folder = dirname(path);
  const draft = `${folder}/.nm-configure-${process.pid}-${Math.floor(Math.random() * 2 ** 30)}~`;
  makeDirectory(folder);
  try {
    create(draft);
    renameSync(draft, path);
  } catch (error) {
    if (lstatSync(draft, { throwIfNoEntry: false })) unlinkSync(draft);
    throw error;
  }
}

function writeNew(path: string, content: string | Uint8Array, mode: number): void {
  const descriptor = openSync(path, O_WRONLY | O_CREAT | O_EXCL, mode);
  try {
    fchmodSync(descriptor, mode);
    writeAll(descriptor, content);
    fsyncSync(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

export const nodeFiles: Files = {
  read(path: string): Uint8Array | undefined {
    const buffer = readBuffer(path);
    // A copy, as a Buffer's `slice` and `toString` do not behave as a Uint8Array's.
    return buffer && new Uint8Array(buffer);
  },

  readText: (path: string): string | undefined => readBuffer(path)?.toString(),

  list: (directory: string): string[] =>
    unlessMissing(`list ${directory}`, () => statIfPresent(directory) && readdirSync(directory).sort()) ?? [],

  stat(path: string): FileInfo | undefined {
    const info = unlessMissing(`examine ${path}`, () => statSync(path, { throwIfNoEntry: false }));
    if (!info) return undefined;
    const kind = info.isFile() ? 'file' : info.isDirectory() ? 'directory' : 'other';
    return { kind, mode: info.mode & 0o7777, uid: info.uid, size: info.size, modified: info.mtimeMs };
  },

  readLink: (path: string): string | undefined =>
    unlessMissing(`examine ${path}`, () =>
      lstatSync(path, { throwIfNoEntry: false })?.isSymbolicLink() ? readlinkSync(path) : undefined,
    ),

  replace(path: string, content: string | Uint8Array, mode = 0o644): void {
    attempt(`write ${path}`, () => putInPlace(path, (draft) => writeNew(draft, content, mode)));
  },

  symlink(path: string, target: string): void {
    attempt(`link ${path} to ${target}`, () => putInPlace(path, (draft) => symlinkSync(target, draft)));
  },

  overwrite(path: string, content: string): void {
    attempt(`write ${path}`, () => {
      const descriptor = openSync(path, O_WRONLY | O_CREAT | O_TRUNC | O_NONBLOCK | O_NOCTTY, 0o644);
      try {
        writeAll(descriptor, content);
      } finally {
        closeSync(descriptor);
      }
    });
  },

  makeDirectory(path: string): void {
    attempt(`make the folder ${path}`, () => makeDirectory(path));
  },

  remove(path: string): void {
    unlessMissing(`remove ${path}`, () => lstatSync(path, { throwIfNoEntry: false }) && unlinkSync(path));
  },

  removeIfEmpty(directory: string): void {
    unlessMissing(`remove ${directory}`, () => readdirSync(directory).length === 0 && rmdirSync(directory));
  },
};
