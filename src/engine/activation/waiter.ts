import type { Clock, Instant } from '../../base/time.ts';
import { earliestAfter } from '../scheduler.ts';

/** A wait throws this when its activation ends, which skips the remaining steps. */
export class Ended extends Error {}

interface Wait {
  isMet(): boolean;
  resolve(): void;
  reject(error: Error): void;
  readonly lacks?: () => string;
  readonly deadline?: Instant;
}

/** Lets the steps of one activation wait for conditions, which every pass checks. */
export class Waiter {
  /** There can be several, since a reapply may wait while a step does. */
  readonly #waits = new Set<Wait>();
  #isEnded = false;

  constructor(
    private readonly clock: Clock,
    private readonly wake: () => void,
  ) {}

  /** Describes the other link that is being waited for, if there is one. */
  get lacks(): (() => string) | undefined {
    return [...this.#waits].find(({ lacks }) => lacks)?.lacks;
  }

  /** The promise always resolves during a pass, so profiles have been assigned to links anew by then. */
  readonly until = (isMet: () => boolean, lacks?: () => string): Promise<void> => this.#wait({ isMet, lacks });

  /** The sleep ends sooner if `isMet` comes true. */
  readonly sleepUntil = (deadline: Instant, isMet?: () => boolean): Promise<void> =>
    this.#wait({ isMet: () => this.clock.now() >= deadline || Boolean(isMet?.()), deadline });

  /** Unlike a plain `await`, this is cut short when the activation ends. */
  readonly untilDone = async <T>(work: Promise<T>): Promise<T> => {
    let isDone = false;
    const finish = (): void => {
      isDone = true;
      this.wake();
    };
    work.then(finish, finish);
    await this.until(() => isDone);
    return work;
  };

  tick(now: Instant): Instant {
    for (const wait of this.#waits) if (wait.isMet() && this.#waits.delete(wait)) wait.resolve();
    const deadlines = Array.from(this.#waits, ({ deadline }) => deadline);
    return earliestAfter(now, deadlines);
  }

  end(): void {
    this.#isEnded = true;
    for (const wait of this.#waits) wait.reject(new Ended());
    this.#waits.clear();
  }

  #wait(wait: Omit<Wait, 'resolve' | 'reject'>): Promise<void> {
    this.wake();
    return new Promise((resolve, reject) => {
      if (this.#isEnded) reject(new Ended());
      else this.#waits.add({ ...wait, resolve, reject });
    });
  }
}
