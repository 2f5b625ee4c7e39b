import { existsSync, watch } from 'node:fs';
import { basename, dirname } from 'node:path';
import type { Cancel } from '../../../base/time.ts';

/**
 * Calls back when `path`, or the first missing folder on the way to it, appears or changes, and when the folder that
 * holds it goes. Undefined where nothing can be watched, as when there are no inotify instances left.
 */
export function watchPath(path: string, changed: () => void): Cancel | undefined {
  const folder = dirname(path);
  try {
    const watcher = watch(folder, (_, name) => {
      if (name === null || name === basename(path) || name === basename(folder)) changed();
    });
    watcher.on('error', changed);
    return () => watcher.close();
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ENOENT' || folder === path) return undefined;
    const cancel = watchPath(folder, changed);
    // It may have been made between the two attempts.
    if (existsSync(folder)) changed();
    return cancel;
  }
}
