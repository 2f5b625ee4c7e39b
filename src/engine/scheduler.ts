import type { Cancel, Clock, Instant } from '../base/time.ts';

/**
 * Runs the engine's pass when anything may have changed. A pass asks `passed` about every deadline that it cares
 * about, and so sets the one timer that there is.
 */
export class Scheduler {
  readonly #clock: Clock;
  readonly #pass: () => void;
  #queued = false;
  #passing = false;
  #stopped = false;
  #wanted: Instant = Infinity;
  #armed: Instant = Infinity;
  #disarm: Cancel | undefined;

  constructor(clock: Clock, pass: () => void) {
    this.#clock = clock;
    this.#pass = pass;
  }

  readonly wake = (): void => {
    if (this.#queued || this.#stopped) return;
    this.#queued = true;
    // A few turns' delay lets the links whose requests were answered together share a pass.
    void Promise.resolve()
      .then()
      .then()
      .then(() => this.#run());
  };

  readonly passed = (deadline: Instant): boolean => {
    if (deadline === Infinity) return false;
    if (this.#clock.now() >= deadline) return true;
    this.#wanted = Math.min(this.#wanted, deadline);
    if (!this.#passing) this.#arm();
    return false;
  };

  stop(): void {
    this.#stopped = true;
    this.#disarm?.();
  }

  #run(): void {
    this.#queued = false;
    if (this.#stopped) return;
    this.#wanted = Infinity;
    this.#passing = true;
    try {
      this.#pass();
    } finally {
      this.#passing = false;
      this.#arm();
    }
  }

  #arm(): void {
    if (this.#wanted === this.#armed || this.#stopped) return;
    this.#disarm?.();
    this.#armed = this.#wanted;
    const ring = (): void => {
      this.#armed = Infinity;
      this.wake();
    };
    this.#disarm = this.#armed === Infinity ? undefined : this.#clock.at(this.#armed, ring);
  }
}
