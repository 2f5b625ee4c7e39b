import { system } from '#host';
import { bytesOf, HOST_IS_LITTLE_ENDIAN } from '../base/bytes.ts';
import type { Cancel, Clock, Instant } from '../base/time.ts';
import { DeadlineQueue } from './deadline-queue.ts';
import { checked } from './errno.ts';
import { SYS, syscall } from './syscall.ts';
import type { Watch } from './system.ts';

const CLOCK_BOOTTIME = 7;
const TFD_NONBLOCK_CLOEXEC = 0o4000 | 0o2000000;
const TFD_TIMER_ABSTIME = 1;
/** Which 32-bit half of a `long` holds the low bits. */
const LOW_WORD = HOST_IS_LITTLE_ENDIAN ? 0 : 1;
/** The furthest deadline that is still an exact number of milliseconds. */
const FURTHEST = Number.MAX_SAFE_INTEGER;

/** Node's timers stand still during suspend and overflow after 25 days; one timerfd on the boot clock does neither. */
export class BootClock implements Clock {
  readonly #time = new Uint32Array(4);
  readonly #timeBytes = bytesOf(this.#time);
  readonly #queue = new DeadlineQueue();
  #timer?: { readonly descriptor: number; readonly watch: Watch };
  #armedFor: Instant = Infinity;

  now(): Instant {
    syscall(SYS.clock_gettime, CLOCK_BOOTTIME, this.#timeBytes);
    return (this.#time[LOW_WORD] ?? 0) * 1000 + (this.#time[2 + LOW_WORD] ?? 0) / 1e6;
  }

  wallClock(): number {
    return Date.now();
  }

  at(deadline: Instant, callback: () => void): Cancel {
    if (!(deadline < FURTHEST)) return () => {};
    const entry = this.#queue.add(deadline, callback);
    this.#arm();
    return () => {
      this.#queue.remove(entry);
      this.#arm();
    };
  }

  #arm(): void {
    const deadline = this.#queue.first?.deadline ?? Infinity;
    if (deadline === this.#armedFor) return;
    if (!this.#timer) {
      const descriptor = checked('make a timer', syscall(SYS.timerfd_create, CLOCK_BOOTTIME, TFD_NONBLOCK_CLOEXEC));
      this.#timer = { descriptor, watch: system.watch(descriptor, 'readable', () => this.#fire()) };
    }
    // All zeros disarms it. Setting it also clears an expiry, so it is never read.
    const setting = new BigInt64Array(4);
    if (deadline !== Infinity) {
      const time = Math.max(1, deadline);
      setting[2] = BigInt(Math.floor(time / 1000));
      setting[3] = BigInt(Math.min(999_999_999, Math.ceil((time % 1000) * 1e6)));
    }
    checked(
      'set a timer',
      syscall(SYS.timerfd_settime, this.#timer.descriptor, TFD_TIMER_ABSTIME, bytesOf(setting), 0),
    );
    this.#armedFor = deadline;
    this.#timer.watch.hold(deadline !== Infinity);
  }

  #fire(): void {
    const now = this.now();
    // What a callback adds waits for the next turn, so deadlines in the past cannot starve the sockets.
    const newest = this.#queue.added;
    try {
      for (let due = this.#queue.first; due && due.deadline <= now && due.order <= newest; due = this.#queue.first) {
        this.#queue.remove(due);
        due.callback();
      }
    } finally {
      this.#armedFor = Number.NaN;
      this.#arm();
    }
  }
}
