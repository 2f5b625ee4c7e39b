/** Thrown into the steps that are left when an activation ends. */
export class Ended extends Error {}

interface Wait {
  isMet(): boolean;
  resolve(): void;
  reject(error: Error): void;
  readonly lacks?: () => string;
}

/** Lets a sequence of steps wait for conditions, which each pass looks at anew. */
export class Waiter {
  readonly #wake: () => void;
  #wait: Wait | undefined;
  #isEnded = false;

  constructor(wake: () => void) {
    this.#wake = wake;
  }

  /** Says what is missing, where the wait is for another link. */
  get lacks(): (() => string) | undefined {
    return this.#wait?.lacks;
  }

  /** Always resolves in a pass, so that profiles have been assigned anew by then. */
  until(isMet: () => boolean, lacks?: () => string): Promise<void> {
    this.#wake();
    return new Promise((resolve, reject) => {
      if (this.#isEnded) reject(new Ended());
      else this.#wait = { isMet, resolve, reject, lacks };
    });
  }

  /** Unlike a plain `await`, it gives way to `end`. */
  untilDone(work: Promise<void>): Promise<void> {
    let isDone = false;
    void work.then(() => {
      isDone = true;
      this.#wake();
    });
    return this.until(() => isDone);
  }

  tick(): void {
    const wait = this.#wait;
    if (!wait?.isMet()) return;
    this.#wait = undefined;
    wait.resolve();
  }

  end(): void {
    this.#isEnded = true;
    this.#wait?.reject(new Ended());
    this.#wait = undefined;
  }
}
