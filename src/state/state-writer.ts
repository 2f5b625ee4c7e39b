import { hasCode, messageOf } from '../base/errors.ts';
import type { Files } from '../base/files.ts';
import type { Log } from '../base/log.ts';

/** The report of a long routing table takes megabytes, which are not worth keeping to save a write. */
const MAX_REMEMBERED = 1 << 20;

/** Writes state files only when they change. A failure is reported once, and never stops the network. */
export class StateWriter {
  private readonly written = new Map<string, string>();
  /** By path: why it does not hold what it should. */
  readonly failures = new Map<string, string>();

  constructor(
    private readonly files: Files,
    private readonly log: Log,
  ) {}

  write(path: string, text: string): void {
    if (this.written.get(path) === text) return;
    this.attempt(path, () => {
      this.files.replace(path, text);
      if (text.length <= MAX_REMEMBERED) this.written.set(path, text);
      else this.written.delete(path);
    });
  }

  remove(path: string): void {
    this.written.delete(path);
    this.attempt(path, () => this.files.remove(path));
  }

  private attempt(path: string, change: () => void): void {
    try {
      change();
      this.failures.delete(path);
    } catch (error) {
      const fix = hasCode(error, 'ENOSPC', 'EDQUOT') ? 'free some space there' : 'make its folder writable';
      const failure = `${messageOf(error)}; ${fix}`;
      if (!this.failures.has(path)) this.log('warning', 'CORE', failure);
      this.failures.set(path, failure);
    }
  }
}
