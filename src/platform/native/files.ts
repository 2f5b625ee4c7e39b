import { bytesOf, fromUtf8KeepingBom, HOST_IS_LITTLE_ENDIAN } from '../../base/bytes.ts';
import { errnoError } from '../errno.ts';
import { directoryFlag, O_CLOEXEC, O_RDONLY } from '../open-flags.ts';
import type { FileCalls, FileStatus } from '../system.ts';
import { architecture } from './bindings.ts';
import { SYS, syscall } from './syscall.ts';

const AT_FDCWD = -100;
const AT_SYMLINK_NOFOLLOW = 0x100;
const AT_REMOVEDIR = 0x200;
const STATX_BASIC_STATS = 0x7ff;
const PATH_MAX = 4096;
const POLLOUT = 4;
/** Offsets in `struct linux_dirent64`. */
const ENTRY_LENGTH = 16;
const ENTRY_NAME = 19;

/** The kernel's answers are copied out of this at once, so all calls can share it. */
const answer = new Uint8Array(PATH_MAX);
const answerView = new DataView(answer.buffer);

/** `struct statx`, unlike `struct stat`, has the same layout on every architecture. */
function stat(path: string, followLinks: boolean): FileStatus | number {
  const result = syscall(SYS.statx, AT_FDCWD, path, followLinks ? 0 : AT_SYMLINK_NOFOLLOW, STATX_BASIC_STATS, answer);
  if (result < 0) return result;
  const seconds = Number(answerView.getBigInt64(112, HOST_IS_LITTLE_ENDIAN));
  return {
    mode: answerView.getUint16(28, HOST_IS_LITTLE_ENDIAN),
    uid: answerView.getUint32(20, HOST_IS_LITTLE_ENDIAN),
    size: Number(answerView.getBigUint64(40, HOST_IS_LITTLE_ENDIAN)),
    modified: seconds * 1000 + answerView.getUint32(120, HOST_IS_LITTLE_ENDIAN) / 1e6,
  };
}

const open = (path: string, flags: number, mode: number): number =>
  syscall(SYS.openat, AT_FDCWD, path, flags | O_CLOEXEC, mode);

function readdir(path: string): string[] | number {
  const descriptor = open(path, O_RDONLY | directoryFlag(architecture), 0);
  if (descriptor < 0) return descriptor;
  const names: string[] = [];
  for (;;) {
    const size = syscall(SYS.getdents64, descriptor, answer, answer.length);
    if (size <= 0) {
      syscall(SYS.close, descriptor);
      return size < 0 ? size : names;
    }
    for (let at = 0; at < size; at += answerView.getUint16(at + ENTRY_LENGTH, HOST_IS_LITTLE_ENDIAN)) {
      const name = fromUtf8KeepingBom(answer.subarray(at + ENTRY_NAME, answer.indexOf(0, at + ENTRY_NAME)));
      if (name !== '.' && name !== '..') names.push(name);
    }
  }
}

function readlink(path: string): string | number {
  const size = syscall(SYS.readlinkat, AT_FDCWD, path, answer, answer.length);
  return size < 0 ? size : fromUtf8KeepingBom(answer.subarray(0, size));
}

export function workingDirectory(): string {
  const size = syscall(SYS.getcwd, answer, answer.length);
  if (size < 0) throw errnoError('find the working directory', -size);
  return fromUtf8KeepingBom(answer.subarray(0, size - 1));
}

function waitToWrite(descriptor: number, milliseconds: number): void {
  const request = Int32Array.of(descriptor, 0);
  new Int16Array(request.buffer)[2] = POLLOUT;
  const limit = BigInt64Array.of(BigInt(Math.floor(milliseconds / 1000)), BigInt((milliseconds % 1000) * 1e6));
  syscall(SYS.ppoll, bytesOf(request), 1, bytesOf(limit), 0, 0);
}

export const files: FileCalls = {
  open,
  close: (descriptor) => syscall(SYS.close, descriptor),
  read: (descriptor, into) => syscall(SYS.read, descriptor, into, into.length),
  write: (descriptor, bytes) => syscall(SYS.write, descriptor, bytes, bytes.length),
  fchmod: (descriptor, mode) => syscall(SYS.fchmod, descriptor, mode),
  fsync: (descriptor) => syscall(SYS.fsync, descriptor),
  stat,
  readdir,
  readlink,
  mkdir: (path, mode) => syscall(SYS.mkdirat, AT_FDCWD, path, mode),
  chmod: (path, mode) => syscall(SYS.fchmodat, AT_FDCWD, path, mode),
  symlink: (target, path) => syscall(SYS.symlinkat, target, AT_FDCWD, path),
  rename: (from, to) => syscall(SYS.renameat, AT_FDCWD, from, AT_FDCWD, to),
  unlink: (path) => syscall(SYS.unlinkat, AT_FDCWD, path, 0),
  rmdir: (path) => syscall(SYS.unlinkat, AT_FDCWD, path, AT_REMOVEDIR),
  access: (path, mode) => syscall(SYS.faccessat, AT_FDCWD, path, mode),
  waitToWrite,
};
