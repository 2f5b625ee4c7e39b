import { UsageError } from '../base/errors.ts';
import type { Files, ReadOnlyFiles } from '../base/files.ts';
import { readOptional } from '../base/files.ts';
import { realPath } from '../config/paths.ts';
import { isHostname } from '../net/dns-name.ts';

export const HOSTNAME_FILE = '/etc/hostname';

/** The first line that is no comment; empty where there is none or the file cannot be read. */
export function readStaticHostname(files: ReadOnlyFiles): string {
  return /^\s*([^#\s].*?)\s*$/m.exec(readOptional(files, HOSTNAME_FILE) ?? '')?.[1] ?? '';
}

export function saveStaticHostname(files: Files, name: string): void {
  if (name !== '' && !isHostname(name)) {
    throw new UsageError(`'${name}' is no host name; use at most 64 letters, digits, hyphens and dots`);
  }
  // On a read-only root the file is a link to a writable place.
  const path = realPath(files, HOSTNAME_FILE);
  if (name === '') files.remove(path);
  else files.replace(path, `${name}\n`);
}
