import { bytesOf } from '../../base/bytes.ts';
import { SYS, syscall } from '../syscall.ts';

const IORING_REGISTER_FILES = 2;
const PARAMETERS_SIZE = 120;

/**
 * Whoever drops the last reference to a packet socket waits out an RCU grace period, even while exiting. An io_uring
 * is torn down by a kernel thread, so we hand that reference to an empty one. Where io_uring is forbidden, we wait.
 */
export function closeInBackground(descriptor: number): void {
  const ring = syscall(SYS.io_uring_setup, 1, new Uint8Array(PARAMETERS_SIZE));
  if (ring >= 0) {
    syscall(SYS.io_uring_register, ring, IORING_REGISTER_FILES, bytesOf(Int32Array.of(descriptor)), 1);
  }
  syscall(SYS.close, descriptor);
  if (ring >= 0) syscall(SYS.close, ring);
}
