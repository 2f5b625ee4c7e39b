import type { Cancel } from '../base/time.ts';
import type { Processes } from '../dns/backend.ts';
import { errnoName, lastErrno, libc, watch } from './libc.ts';
import { codeOf, systemError } from './node-error.ts';

/** The same number on every architecture. Older C libraries have no wrapper. */
const SYS_PIDFD_OPEN = 434;

function signal(pid: number, name: 'SIGHUP' | 'SIGTERM'): void {
  try {
    process.kill(pid, name);
  } catch (error) {
    if (codeOf(error) !== 'ESRCH') throw systemError(`send ${name} to process ${pid}`, error);
  }
}

/** A pidfd becomes readable when its process ends, so nothing polls. Before Linux 5.3 the end goes unnoticed. */
function onExit(pid: number, callback: () => void): Cancel {
  const descriptor = libc.syscallWithPointer(SYS_PIDFD_OPEN, pid, null);
  if (descriptor < 0) {
    const alreadyGone = errnoName(lastErrno()) === 'ESRCH' ? setImmediate(callback) : undefined;
    return () => clearImmediate(alreadyGone);
  }
  let isOpen = true;
  const cancel = (): void => {
    if (!isOpen) return;
    isOpen = false;
    watching.cancel();
    libc.close(descriptor);
  };
  const watching = watch(descriptor, { readable: true }, () => {
    cancel();
    callback();
  });
  watching.hold(false);
  return cancel;
}

export const nodeProcesses: Processes = { signal, onExit };
