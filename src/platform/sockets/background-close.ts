import { bytesOf, libc } from '../libc.ts';

const SYS_IO_URING_SETUP = 425;
const SYS_IO_URING_REGISTER = 427;
const IORING_REGISTER_FILES = 2;
const PARAMETERS_SIZE = 120;

/**
 * Whoever drops the last reference to a packet socket waits out an RCU grace period, even while exiting. An io_uring
 * is torn down by a kernel thread, so we hand that reference to an empty one. Where io_uring is forbidden, we wait.
 */
export function closeInBackground(descriptor: number): void {
  const ring = libc.syscallWithPointer(SYS_IO_URING_SETUP, 1, new Uint8Array(PARAMETERS_SIZE));
  if (ring >= 0) {
    libc.syscallWithList(SYS_IO_URING_REGISTER, ring, IORING_REGISTER_FILES, bytesOf(Int32Array.of(descriptor)), 1);
  }
  libc.close(descriptor);
  if (ring >= 0) libc.close(ring);
}
