import { bytesOf } from '../../base/bytes.ts';
import type { Cancel, Duration } from '../../base/time.ts';
import { checked } from '../errno.ts';
import { O_CLOEXEC } from '../open-flags.ts';
import { watch } from './loop.ts';
import { SYS, syscall } from './syscall.ts';

const CLOCK_MONOTONIC = 1;

export function after(duration: Duration, callback: () => void): Cancel {
  // A setting of zero would switch the timer off.
  const time = Math.min(Math.max(1, Math.ceil(duration)), Number.MAX_SAFE_INTEGER);
  const setting = BigInt64Array.of(0n, 0n, BigInt(Math.floor(time / 1000)), BigInt((time % 1000) * 1e6));
  let descriptor = checked('make a timer', syscall(SYS.timerfd_create, CLOCK_MONOTONIC, O_CLOEXEC));
  syscall(SYS.timerfd_settime, descriptor, 0, bytesOf(setting), 0);
  const expiry = watch(descriptor, 'readable', () => {
    cancel();
    callback();
  });
  function cancel(): void {
    if (descriptor < 0) return;
    expiry.cancel();
    syscall(SYS.close, descriptor);
    descriptor = -1;
  }
  return cancel;
}
