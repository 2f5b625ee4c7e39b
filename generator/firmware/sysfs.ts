import { fromUtf8 } from '../../src/base/bytes.ts';
import type { Diagnostic } from '../../src/base/diagnostic.ts';
import { SystemError } from '../../src/base/errors.ts';
import type { ReadOnlyFiles } from '../../src/base/files.ts';
import type { Warn } from '../argument.ts';

/** Firmware strings end at a NUL. */
export const textOf = (bytes: Uint8Array): string => fromUtf8(bytes).split('\0', 1).join('').trim();

/** Reads below the sysfs mount point. What cannot be read is a warning, and counts as missing. */
export class Sysfs {
  /** The folders that were looked into and found empty or missing. */
  readonly missed = new Set<string>();
  readonly #files: ReadOnlyFiles;
  readonly #root: string;
  readonly #diagnostics: Diagnostic[];

  constructor(files: ReadOnlyFiles, root: string, diagnostics: Diagnostic[]) {
    this.#files = files;
    this.#root = root;
    this.#diagnostics = diagnostics;
  }

  warnAbout(path: string): Warn {
    return (message, fix) =>
      this.#diagnostics.push({ severity: 'warning', file: `${this.#root}/${path}`, message, fix });
  }

  list(folder: string): string[] {
    const names = this.#attempt(folder, (place) => this.#files.list(place)) ?? [];
    if (names.length === 0) this.missed.add(folder);
    return names;
  }

  bytes(path: string): Uint8Array | undefined {
    return this.#attempt(path, (place) => this.#files.read(place));
  }

  /** Empty where the file is missing. */
  text(path: string): string {
    return textOf(this.bytes(path) ?? new Uint8Array());
  }

  #attempt<T>(path: string, read: (place: string) => T): T | undefined {
    try {
      return read(`${this.#root}/${path}`);
    } catch (error) {
      if (!(error instanceof SystemError)) throw error;
      this.#diagnostics.push({ severity: 'warning', message: error.message });
      return undefined;
    }
  }
}
