import { SystemError } from './errors.ts';

export interface FileInfo {
  readonly kind: 'file' | 'directory' | 'other';
  /** Permission bits, with set-uid and set-gid. */
  readonly mode: number;
  readonly uid: number;
  readonly size: number;
  /** Milliseconds since 1970. */
  readonly modified: number;
}

/** A missing file is `undefined` or an empty list; any other failure throws a `SystemError`. */
export interface ReadOnlyFiles {
  /** Refuses (`EFBIG`) a file past the size limit, and never blocks on a FIFO. */
  read(path: string): Uint8Array | undefined;
  readText(path: string): string | undefined;
  /** Returns the names in a directory, sorted. */
  list(directory: string): string[];
  /** Follows symbolic links. */
  stat(path: string): FileInfo | undefined;
  /** Undefined for anything but a symbolic link. */
  readLink(path: string): string | undefined;
}

export interface Files extends ReadOnlyFiles {
  /**
   * Replaces the file atomically, and creates missing directories. The mode is 0644 unless given, whatever the umask.
   */
  replace(path: string, content: string | Uint8Array, mode?: number): void;
  /** Creates or replaces a symbolic link atomically. */
  symlink(path: string, target: string): void;
  /** Writes to the file in place, as /proc, /sys and bind-mounted files require. */
  overwrite(path: string, content: string): void;
  makeDirectory(path: string): void;
  /** A missing file is no error. */
  remove(path: string): void;
  /** Removes a directory if it is empty. A missing one is no error. */
  removeIfEmpty(directory: string): void;
}

/** For a file that we can do without: one that cannot be read counts as missing. */
export function readOptional(files: ReadOnlyFiles, path: string): string | undefined {
  try {
    return files.readText(path);
  } catch (error) {
    if (error instanceof SystemError) return undefined;
    throw error;
  }
}

export const baseName = (path: string): string => path.slice(path.lastIndexOf('/') + 1);
