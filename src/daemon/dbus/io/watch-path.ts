import { hasCode } from '../../../base/errors.ts';
import type { Cancel } from '../../../base/time.ts';
import { linuxFiles } from '../../../platform/files.ts';
import { watchDirectory } from '../../../platform/inotify.ts';

/**
 * Calls back when `path`, or the first missing folder on the way to it, appears or changes, and when the folder that
 * holds it goes. Undefined where nothing can be watched, as when there are no inotify instances left.
 */
export function watchPath(path: string, changed: () => void): Cancel | undefined {
  const slash = path.lastIndexOf('/');
  const folder = slash < 0 ? '.' : path.slice(0, slash) || '/';
  try {
    return watchDirectory(folder, (name) => {
      if (name === undefined || name === path.slice(slash + 1)) changed();
    });
  } catch (error) {
    if (!hasCode(error, 'ENOENT') || folder === path) return undefined;
    const cancel = watchPath(folder, changed);
    // It may have been made between the two attempts.
    if (linuxFiles.stat(folder)) changed();
    return cancel;
  }
}
