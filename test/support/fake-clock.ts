import type { Cancel, Clock, Duration, Instant, Random } from '../../src/base/time.ts';

interface Timer {
  readonly deadline: Instant;
  readonly callback: () => void;
}

/** Lets every promise that can settle do so. */
export const settle = (): Promise<void> => new Promise((resolve) => setImmediate(resolve));

/** Time passes only when a test says so. Timers fire by deadline, then in the order they were set. */
export class FakeClock implements Clock {
  /** What `wallClock()` gives at instant 0. Assign to it to make the date jump. */
  epoch = Date.UTC(2030, 0, 1);
  #now: Instant;
  readonly #timers = new Set<Timer>();

  constructor(start: Instant = 0) {
    this.#now = start;
  }

  now(): Instant {
    return this.#now;
  }

  wallClock(): number {
    return this.epoch + this.#now;
  }

  at(deadline: Instant, callback: () => void): Cancel {
    const timer = { deadline, callback };
    if (deadline !== Infinity) this.#timers.add(timer);
    return () => void this.#timers.delete(timer);
  }

  /** `Infinity` where nothing waits. */
  get nextDeadline(): Instant {
    return this.#earliest()?.deadline ?? Infinity;
  }

  /** Fires what falls due, each timer at its own instant. */
  advance(duration: Duration): void {
    const end = this.#now + duration;
    while (this.#fireNext(end));
    this.#now = end;
  }

  /** As `advance`, but promises settle before and after each timer. Stops early, and is true, once `done` is. */
  async run(duration: Duration, done: () => boolean = () => false): Promise<boolean> {
    const end = this.#now + duration;
    do {
      await settle();
      if (done()) return true;
    } while (this.#fireNext(end));
    this.#now = end;
    return done();
  }

  #earliest(): Timer | undefined {
    let earliest: Timer | undefined;
    for (const timer of this.#timers) if (!earliest || timer.deadline < earliest.deadline) earliest = timer;
    return earliest;
  }

  #fireNext(limit: Instant): boolean {
    const timer = this.#earliest();
    if (!timer || timer.deadline > limit) return false;
    this.#timers.delete(timer);
    this.#now = Math.max(this.#now, timer.deadline);
    timer.callback();
    return true;
  }
}

/** The same seed gives the same sequence: a Weyl sequence through MurmurHash3's finaliser. */
export function seededRandom(seed = 1): Random {
  let counter = seed | 0;
  const fraction = (): number => {
    counter = (counter + 0x9e3779b9) | 0;
    let mixed = Math.imul(counter ^ (counter >>> 16), 0x85ebca6b);
    mixed = Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35);
    return ((mixed ^ (mixed >>> 16)) >>> 0) / 2 ** 32;
  };
  return { fraction, bytes: (count) => Uint8Array.from({ length: count }, () => fraction() * 256) };
}
