import type { Instant } from '../base/time.ts';

export interface Deadline {
  readonly deadline: Instant;
  /** Counts up from 1, and settles ties. */
  readonly order: number;
  readonly callback: () => void;
  position: number;
}

const precedes = (a: Deadline, b: Deadline): boolean =>
  a.deadline < b.deadline || (a.deadline === b.deadline && a.order < b.order);

/** A binary heap whose entries know their position, so that cancelling one frees it at once. */
export class DeadlineQueue {
  readonly #heap: Deadline[] = [];
  added = 0;

  get first(): Deadline | undefined {
    return this.#heap[0];
  }

  add(deadline: Instant, callback: () => void): Deadline {
    const entry = { deadline, order: ++this.added, callback, position: this.#heap.length };
    this.#heap.push(entry);
    this.#settle(entry);
    return entry;
  }

  remove(entry: Deadline): void {
    if (this.#heap[entry.position] !== entry) return;
    const last = this.#heap.pop();
    if (!last || last === entry) return;
    last.position = entry.position;
    this.#heap[last.position] = last;
    this.#settle(last);
  }

  #settle(entry: Deadline): void {
    for (let other = this.#misplacedWith(entry); other; other = this.#misplacedWith(entry)) {
      [entry.position, other.position] = [other.position, entry.position];
      this.#heap[entry.position] = entry;
      this.#heap[other.position] = other;
    }
  }

  #misplacedWith(entry: Deadline): Deadline | undefined {
    const parent = entry.position > 0 ? this.#heap[(entry.position - 1) >> 1] : undefined;
    if (parent && precedes(entry, parent)) return parent;
    const left = this.#heap[2 * entry.position + 1];
    const right = this.#heap[2 * entry.position + 2];
    const child = left && right && precedes(right, left) ? right : left;
    return child && precedes(child, entry) ? child : undefined;
  }
}
