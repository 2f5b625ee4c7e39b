import { SystemError } from '../base/errors.ts';
import type { ReadOnlyFiles } from '../base/files.ts';

export const VENDOR_DIRECTORY = '/usr/lib/NetworkManager';
export const RUN_DIRECTORY = '/run/NetworkManager';
export const ETC_DIRECTORY = '/etc/NetworkManager';
export const STATE_DIRECTORY = '/var/lib/NetworkManager';

export const directoryOf = (path: string): string => path.slice(0, Math.max(path.lastIndexOf('/'), 1));

/** The kernel's own bound. */
const MAX_SYMLINKS = 40;

/** Follows every symbolic link in an absolute path. Unlike realpath(3), it also says where a dangling one leads. */
export function realPath(files: ReadOnlyFiles, path: string): string {
  const done: string[] = [];
  const rest = path.split('/');
  let followed = 0;
  for (let part = rest.shift(); part !== undefined; part = rest.shift()) {
    if (part === '..') done.pop();
    if (part === '' || part === '.' || part === '..') continue;
    const target = files.readLink(`/${[...done, part].join('/')}`);
    if (target === undefined) {
      done.push(part);
      continue;
    }
    if (++followed > MAX_SYMLINKS) throw new SystemError(`follow ${path}`, 'ELOOP', 'its symbolic links form a loop');
    if (target.startsWith('/')) done.length = 0;
    rest.unshift(...target.split('/'));
  }
  return `/${done.join('/')}`;
}
