import type { Cancel, Clock, Instant } from '../base/time.ts';

/** The first of the deadlines that is still ahead, or Infinity if there is none. */
export function earliestAfter(now: Instant, deadlines: readonly (Instant | undefined)[]): Instant {
  let earliest = Infinity;
  for (const each of deadlines) if (each !== undefined && each > now && each < earliest) earliest = each;
  return earliest;
}

/**
 * Runs a pass of the engine whenever something may have changed, and at the deadline that the last pass returned.
 * A pass must return every deadline that was ahead when it began, so that none is lost while it runs.
 */
export class Scheduler {
  readonly #clock: Clock;
  readonly #pass: (now: Instant) => Instant;
  #queued = false;
  #stopped = false;
  #armed: Instant = Infinity;
  #disarm: Cancel | undefined;

  constructor(clock: Clock, pass: (now: Instant) => Instant) {
    this.#clock = clock;
    this.#pass = pass;
  }

  readonly wake = (): void => {
    if (this.#queued || this.#stopped) return;
    this.#queued = true;
    // A delay of a few microtasks lets the links whose requests were answered together share one pass.
    void Promise.resolve()
      .then()
      .then()
      .then(() => {
        this.#queued = false;
        if (!this.#stopped) this.#arm(this.#pass(this.#clock.now()));
      });
  };

  stop(): void {
    this.#stopped = true;
    this.#disarm?.();
  }

  #arm(deadline: Instant): void {
    if (deadline === this.#armed || this.#stopped) return;
    this.#disarm?.();
    this.#armed = deadline;
    const ring = (): void => {
      this.#armed = Infinity;
      this.wake();
    };
    this.#disarm = deadline === Infinity ? undefined : this.#clock.at(deadline, ring);
  }
}
