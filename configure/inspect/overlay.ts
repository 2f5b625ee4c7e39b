import { toUtf8 } from '../../src/base/bytes.ts';
import type { FileInfo, ReadOnlyFiles } from '../../src/base/files.ts';
import { directoryOf } from '../../src/config/paths.ts';

/** The files as they would be if root had just written `written`, by path. */
export function overlaid(files: ReadOnlyFiles, written: ReadonlyMap<string, string>, now: number): ReadOnlyFiles {
  const bytesOf = (path: string): Uint8Array | undefined => {
    const text = written.get(path);
    return text === undefined ? undefined : toUtf8(text);
  };
  return {
    read: (path) => bytesOf(path) ?? files.read(path),
    readText: (path) => written.get(path) ?? files.readText(path),
    readLink: (path) => (written.has(path) ? undefined : files.readLink(path)),
    stat(path: string): FileInfo | undefined {
      const bytes = bytesOf(path);
      return bytes ? { kind: 'file', mode: 0o600, uid: 0, size: bytes.length, modified: now } : files.stat(path);
    },
    list(directory: string): string[] {
      const added = [...written.keys()].filter((path) => directoryOf(path) === directory);
      return [...new Set([...files.list(directory), ...added.map((path) => path.slice(directory.length + 1))])].sort();
    },
  };
}
