import type { Cancel, Clock, Instant } from '../base/time.ts';

/** The first of the deadlines that is still ahead, or Infinity if there is none. */
export function earliestAfter(now: Instant, deadlines: readonly (Instant | undefined)[]): Instant {
  let earliest = Infinity;
  for (const each of deadlines) if (each !== undefined && each > now && each < earliest) earliest = each;
  return earliest;
}

/** A timer that can be moved. It is off while its deadline is Infinity. */
export class Alarm {
  deadline: Instant = Infinity;
  #cancel: Cancel | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly ring: () => void,
  ) {}

  set(deadline: Instant): void {
    if (deadline === this.deadline) return;
    this.#cancel?.();
    this.deadline = deadline;
    const expire = (): void => {
      this.deadline = Infinity;
      this.ring();
    };
    this.#cancel = deadline === Infinity ? undefined : this.clock.at(deadline, expire);
  }
}

/**
 * Runs a pass of the engine whenever something may have changed, and at the deadline that the last pass returned.
 * A pass must return every deadline that was ahead when it began, so that none is lost while it runs.
 */
export class Scheduler {
  readonly #alarm: Alarm;
  #queued = false;
  #stopped = false;

  constructor(
    private readonly clock: Clock,
    private readonly pass: (now: Instant) => Instant,
  ) {
    this.#alarm = new Alarm(clock, this.wake);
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
        const next = this.#stopped ? Infinity : this.pass(this.clock.now());
        if (!this.#stopped) this.#alarm.set(next);
      });
  };

  stop(): void {
    this.#stopped = true;
    this.#alarm.set(Infinity);
  }
}
