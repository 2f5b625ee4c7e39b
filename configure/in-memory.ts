import { DEFAULT_FOLDERS, type Generated, writeGenerated } from '../generator/index.ts';
import { fromUtf8, toUtf8 } from '../src/base/bytes.ts';
import { hasCode } from '../src/base/errors.ts';
import type { FileInfo, ReadOnlyFiles } from '../src/base/files.ts';
import { directoryOf } from '../src/config/paths.ts';
import { type Store, storeGenerated } from './arguments.ts';

/** Keeps root's changes in memory, on top of files that stay as they are. */
function scratchOver(files: ReadOnlyFiles, now: number): Store {
  /** Undefined stands for a removed file. */
  const changed = new Map<string, { readonly bytes: Uint8Array; readonly mode: number } | undefined>();
  return {
    makeDirectory: (): void => {},
    replace(path: string, content: string | Uint8Array, mode = 0o644): void {
      changed.set(path, { bytes: typeof content === 'string' ? toUtf8(content) : content, mode });
    },
    remove: (path) => void changed.set(path, undefined),
    read: (path) => (changed.has(path) ? changed.get(path)?.bytes : files.read(path)),
    readText(path: string): string | undefined {
      const file = changed.get(path);
      return changed.has(path) ? file && fromUtf8(file.bytes) : files.readText(path);
    },
    readLink: (path) => (changed.has(path) ? undefined : files.readLink(path)),
    stat(path: string): FileInfo | undefined {
      if (!changed.has(path)) return files.stat(path);
      const file = changed.get(path);
      return file && { kind: 'file', mode: file.mode, uid: 0, size: file.bytes.length, modified: now };
    },
    list(directory: string): string[] {
      const own = [...changed].filter(([path, file]) => file && directoryOf(path) === directory);
      const names = own.map(([path]) => path.slice(directory.length + 1));
      try {
        names.push(...files.list(directory).filter((name) => !changed.has(`${directory}/${name}`)));
      } catch (error) {
        if (names.length === 0) throw error;
      }
      return names.sort();
    },
  };
}

/** The files as they would be once the kernel arguments' profiles were stored. Nothing is written. */
export function withGeneratedInMemory(files: ReadOnlyFiles, generated: Generated, now: number): ReadOnlyFiles {
  const scratch = scratchOver(files, now);
  try {
    storeGenerated(scratch, generated);
  } catch (error) {
    // Only root may look for outdated profiles.
    if (!hasCode(error, 'EACCES')) throw error;
    writeGenerated(scratch, generated, DEFAULT_FOLDERS);
  }
  return scratch;
}
