import { checked } from './errno.ts';
import { SYS, syscall } from './syscall.ts';

const RLIMIT_CORE = 4;

/** Raises this process's limit on the size of a core dump to its hard limit. */
export function allowCoreDumps(): void {
  const action = 'allow core dumps';
  // A `struct rlimit64` holds the soft limit and then the hard one.
  const limits = new Uint8Array(16);
  checked(action, syscall(SYS.prlimit64, 0, RLIMIT_CORE, 0, limits));
  checked(action, syscall(SYS.prlimit64, 0, RLIMIT_CORE, limits.copyWithin(0, 8), 0));
}
