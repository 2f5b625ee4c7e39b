import { system } from '#host';
import { fromUtf8, toUtf8 } from '../base/bytes.ts';
import { checked, EAGAIN } from './errno.ts';
import { linuxFiles, parentOf, readAll } from './files.ts';
import { noFollowFlag, O_CREAT, O_RDWR } from './open-flags.ts';
import { SYS, syscall } from './syscall.ts';

const LOCK_EX_NB = 2 | 4;

export type LockAttempt =
  | { readonly type: 'held'; describe(text: string): void; release(): void }
  /** `holder` is empty for the instant before the holder has described itself. */
  | { readonly type: 'busy'; readonly holder: string };

/**
 * The lock ends with the process, however that ends. The file is never removed, as two processes could then lock two
 * files of the one name; and it is private, as anyone who can open it can hold it.
 */
export function tryLock(path: string, description = `${system.pid()}\n`): LockAttempt {
  const action = `lock ${path}`;
  linuxFiles.makeDirectory(parentOf(path));
  const flags = O_RDWR | O_CREAT | noFollowFlag(system.architecture);
  let descriptor = checked(action, system.files.open(path, flags, 0o600));
  const release = (): void => {
    if (descriptor >= 0) system.files.close(descriptor);
    descriptor = -1;
  };
  const locked = syscall(SYS.flock, descriptor, LOCK_EX_NB);
  if (locked < 0) {
    try {
      if (locked !== -EAGAIN) checked(action, locked);
      return { type: 'busy', holder: fromUtf8(readAll(action, descriptor)) };
    } finally {
      release();
    }
  }
  // On a full file system the lock still holds; only its description is missing.
  const describe = (text: string): void => {
    const bytes = toUtf8(text);
    const size = syscall(SYS.pwrite64, descriptor, bytes, bytes.length, 0);
    if (size >= 0) syscall(SYS.ftruncate, descriptor, size);
  };
  describe(description);
  return { type: 'held', describe, release };
}
