import {
  accessSync,
  chmodSync,
  closeSync,
  fchmodSync,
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
import { ENOENT } from '../errno.ts';
import type { FileCalls, FileStatus } from '../system.ts';
import { errnoOf } from './errors.ts';

function resultOf<T>(call: () => T): T | number {
  try {
    return call();
  } catch (error) {
    return errnoOf(error);
  }
}

const statusOf = (call: () => void): number => resultOf(call) ?? 0;

/** Most files that we look for do not exist, and an exception costs ten times what this does. */
function stat(path: string, followLinks: boolean): FileStatus | number {
  const info = resultOf(() => (followLinks ? statSync : lstatSync)(path, { throwIfNoEntry: false })) ?? -ENOENT;
  return typeof info === 'number' ? info : { mode: info.mode, uid: info.uid, size: info.size, modified: info.mtimeMs };
}

export const files: FileCalls = {
  open: (path, flags, mode) => resultOf(() => openSync(path, flags, mode)),
  close: (descriptor) => statusOf(() => closeSync(descriptor)),
  read: (descriptor, into) => resultOf(() => readSync(descriptor, into, 0, into.length, null)),
  write: (descriptor, bytes) => resultOf(() => writeSync(descriptor, bytes)),
  fchmod: (descriptor, mode) => statusOf(() => fchmodSync(descriptor, mode)),
  fsync: (descriptor) => statusOf(() => fsyncSync(descriptor)),
  stat,
  readdir: (path) => (stat(path, true) === -ENOENT ? -ENOENT : resultOf(() => readdirSync(path))),
  readlink: (path) => resultOf(() => readlinkSync(path)),
  mkdir: (path, mode) => statusOf(() => void mkdirSync(path, mode)),
  chmod: (path, mode) => statusOf(() => chmodSync(path, mode)),
  symlink: (target, path) => statusOf(() => symlinkSync(target, path)),
  rename: (from, to) => statusOf(() => renameSync(from, to)),
  unlink: (path) => statusOf(() => unlinkSync(path)),
  rmdir: (path) => statusOf(() => rmdirSync(path)),
  access: (path, mode) => statusOf(() => accessSync(path, mode)),
  waitToWrite(_descriptor, milliseconds): void {
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds);
  },
};
