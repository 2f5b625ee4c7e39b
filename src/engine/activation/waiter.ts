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
  /** A reapply may wait beside the steps. */
  readonly #waits = new Set<Wait>();
  #isEnded = false;

  constructor(wake: () => void) {
    this.#wake = wake;
  }

  /** Says what is missing, where the wait is for another link. */
  get lacks(): (() => string) | undefined {
    return [...this.#waits].find(({ lacks }) => lacks)?.lacks;
  }

  /** Always resolves in a pass, so that profiles have been assigned anew by then. */
  until(isMet: () => boolean, lacks?: () => string): Promise<void> {
    this.#wake();
    return new Promise((resolve, reject) => {
      if (this.#isEnded) reject(new Ended());
      else this.#waits.add({ isMet, resolve, reject, lacks });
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
    for (const wait of this.#waits) if (wait.isMet() && this.#waits.delete(wait)) wait.resolve();
  }

  end(): void {
    this.#isEnded = true;
    for (const wait of this.#waits) wait.reject(new Ended());
    this.#waits.clear();
  }
}
