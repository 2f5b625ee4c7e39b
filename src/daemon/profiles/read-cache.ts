import { fromUtf8KeepingBom } from '../../base/bytes.ts';
import { type ReadResult, readProfile } from '../../profile/read.ts';

/**
 * What each file's text was read as, so that a reload parses only the files that have changed. It compares the text,
 * because an edit may leave both the size and the time of a file as they were.
 */
export class ReadCache {
  #known = new Map<string, { readonly text: string; readonly result: ReadResult }>();

  /** Gives a `readProfile` for one load of all files. The files that it is not given are forgotten. */
  reader(): typeof readProfile {
    const earlier = this.#known;
    this.#known = new Map();
    return (bytes, path, uuidSource) => {
      const text = fromUtf8KeepingBom(bytes);
      const known = earlier.get(path);
      const result = known?.text === text ? known.result : readProfile(bytes, path, uuidSource);
      // Bytes that are not UTF-8 all become this character, so the text would not tell them apart.
      if (result.profile && !text.includes('\ufffd')) this.#known.set(path, { text, result });
      return result;
    };
  }

  /** For files that are replaced or removed, whose secrets should not stay in memory. */
  forget(paths: readonly string[]): void {
    for (const path of paths) this.#known.delete(path);
  }
}
