import { system } from '#host';
import { fromUtf8 } from '../base/bytes.ts';
import type { Cancel } from '../base/time.ts';
import { checked } from './errno.ts';
import { O_CLOEXEC, O_NONBLOCK } from './open-flags.ts';
import { SYS, syscall } from './syscall.ts';

/** IN_MODIFY, IN_ATTRIB, IN_MOVED_FROM, IN_MOVED_TO, IN_CREATE, IN_DELETE, IN_DELETE_SELF and IN_MOVE_SELF. */
const CHANGES = 0x2 | 0x4 | 0x40 | 0x80 | 0x100 | 0x200 | 0x400 | 0x800;
const EVENT_HEADER_BYTES = 16;
/** The watch descriptor of the event that says that others were lost. */
const OVERFLOW = -1;

interface Watcher {
  readonly watchDescriptor: number;
  readonly changed: (name: string | undefined) => void;
}

const watchers = new Set<Watcher>();

/** All watches share one instance, because a user may have only 128, and closing one blocks for milliseconds. */
let instance: number | undefined;

function readEvents(descriptor: number): void {
  const bytes = new Uint8Array(4096);
  const size = syscall(SYS.read, descriptor, bytes, bytes.length);
  for (let at = 0; at < size; ) {
    const [watchDescriptor, , , nameBytes = 0] = new Int32Array(bytes.buffer, at, 4);
    const start = at + EVENT_HEADER_BYTES;
    at = start + nameBytes;
    const name = nameBytes > 0 ? fromUtf8(bytes.subarray(start, bytes.indexOf(0, start))) : undefined;
    for (const watcher of [...watchers]) {
      const isConcerned = watchDescriptor === watcher.watchDescriptor || watchDescriptor === OVERFLOW;
      if (isConcerned && watchers.has(watcher)) watcher.changed(name);
    }
  }
}

function openInstance(action: string): number {
  const descriptor = checked(action, syscall(SYS.inotify_init1, O_NONBLOCK | O_CLOEXEC));
  system.watch(descriptor, 'readable', () => readEvents(descriptor)).hold(false);
  return descriptor;
}

/**
 * Calls back with the name of each entry of the directory that appears, changes or goes. There is no name where the
 * directory itself has changed, or events were lost. The watch does not keep the process running.
 */
export function watchDirectory(path: string, changed: Watcher['changed']): Cancel {
  instance ??= openInstance(`watch ${path}`);
  const descriptor = instance;
  const watchDescriptor = checked(`watch ${path}`, syscall(SYS.inotify_add_watch, descriptor, path, CHANGES));
  const watcher = { watchDescriptor, changed };
  watchers.add(watcher);
  return () => {
    // The kernel gives two watches of one directory the same descriptor.
    if (watchers.delete(watcher) && ![...watchers].some((other) => other.watchDescriptor === watchDescriptor))
      syscall(SYS.inotify_rm_watch, descriptor, watchDescriptor);
  };
}
