import { closeSync, constants, ftruncateSync, openSync, readFileSync, writeSync } from 'node:fs';
import { dirname } from 'node:path';
import { nodeFiles } from './files.ts';
import { errnoError, lastErrno, libc } from './libc.ts';
import { attempt } from './node-error.ts';

const LOCK_EX_NB = 2 | 4;
const EAGAIN = 11;

export type LockAttempt =
  | { readonly type: 'held'; describe(text: string): void; release(): void }
  /** `holder` is empty for the instant before the holder has described itself. */
  | { readonly type: 'busy'; readonly holder: string };

/**
 * The lock ends with the process, however that ends. The file is never removed, as two processes could then lock two
 * files of the one name; and it is private, as anyone who can open it can hold it.
 */
export function tryLock(path: string, description = `${process.pid}\n`): LockAttempt {
  const action = `lock ${path}`;
  nodeFiles.makeDirectory(dirname(path));
  const flags = constants.O_RDWR | constants.O_CREAT | constants.O_NOFOLLOW;
  let descriptor = attempt(action, () => openSync(path, flags, 0o600));
  const release = (): void => {
    if (descriptor >= 0) closeSync(descriptor);
    descriptor = -1;
  };
  if (libc.flock(descriptor, LOCK_EX_NB) < 0) {
    const errno = lastErrno();
    try {
      if (errno !== EAGAIN) throw errnoError(action, errno);
      return { type: 'busy', holder: attempt(action, () => readFileSync(descriptor, 'utf8')) };
    } finally {
      release();
    }
  }
  const describe = (text: string): void => {
    try {
      ftruncateSync(descriptor, writeSync(descriptor, text, 0));
    } catch {
      // On a full file system the lock still holds; only its description is missing.
    }
  };
  describe(description);
  return { type: 'held', describe, release };
}
