import fs from 'node:fs';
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
  const info = resultOf(() => (followLinks ? fs.statSync : fs.lstatSync)(path, { throwIfNoEntry: false })) ?? -ENOENT;
  return typeof info === 'number' ? info : { mode: info.mode, uid: info.uid, size: info.size, modified: info.mtimeMs };
}

export const files: FileCalls = {
  open: (path, flags, mode) => resultOf(() => fs.openSync(path, flags, mode)),
  close: (descriptor) => statusOf(() => fs.closeSync(descriptor)),
  read: (descriptor, into) => resultOf(() => fs.readSync(descriptor, into, 0, into.length, null)),
  write: (descriptor, bytes) => resultOf(() => fs.writeSync(descriptor, bytes)),
  fchmod: (descriptor, mode) => statusOf(() => fs.fchmodSync(descriptor, mode)),
  fsync: (descriptor) => statusOf(() => fs.fsyncSync(descriptor)),
  stat,
  readdir: (path) => (stat(path, true) === -ENOENT ? -ENOENT : resultOf(() => fs.readdirSync(path))),
  readlink: (path) => resultOf(() => fs.readlinkSync(path)),
  mkdir: (path, mode) => statusOf(() => void fs.mkdirSync(path, mode)),
  chmod: (path, mode) => statusOf(() => fs.chmodSync(path, mode)),
  symlink: (target, path) => statusOf(() => fs.symlinkSync(target, path)),
  rename: (from, to) => statusOf(() => fs.renameSync(from, to)),
  unlink: (path) => statusOf(() => fs.unlinkSync(path)),
  rmdir: (path) => statusOf(() => fs.rmdirSync(path)),
  access: (path, mode) => statusOf(() => fs.accessSync(path, mode)),
  waitToWrite(_descriptor, milliseconds): void {
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds);
  },
};
