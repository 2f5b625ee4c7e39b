import { bytesOf } from '../../base/bytes.ts';
import type { ChildEvents } from '../system.ts';
import { c } from './bindings.ts';
import { makePipe, readInBackground } from './descriptors.ts';
import { files } from './files.ts';
import { holdForSignals, onSignal, restoreDefaultAction, signalName } from './signals.ts';
import { SYS, syscall } from './syscall.ts';

const WNOHANG = 1;
const SIGNAL_BITS = 0x7f;

/** By process id. The number is the status as `wait4` gives it. */
const children = new Map<number, (waitStatus: number) => void>();
let isReaping = false;

/** Several children may have ended behind one SIGCHLD. */
function reap(): void {
  const waitStatus = new Int32Array(1);
  for (const [pid, ended] of children) {
    if (syscall(SYS.wait4, pid, bytesOf(waitStatus), WNOHANG, 0) !== pid) continue;
    children.delete(pid);
    holdForSignals(children.size > 0);
    ended(waitStatus[0] ?? 0);
  }
}

/**
 * Forks, with a pipe from the child to `events.output`. The child calls `inChild` with its end of that pipe, and gets 0
 * if that returns. The parent gets the child's process id, or a negative errno.
 */
export function forkWithPipe(inChild: (writeEnd: number) => void, events: ChildEvents): number {
  if (!isReaping) {
    // Whoever started us may have set SIGCHLD to be ignored, and the kernel would then discard the exit status.
    restoreDefaultAction('SIGCHLD');
    onSignal('SIGCHLD', reap);
    isReaping = true;
  }
  const pipe = makePipe();
  if (typeof pipe === 'number') return pipe;
  const [readEnd, writeEnd] = pipe;
  const pid = c.fork();
  if (pid <= 0) files.close(readEnd);
  if (pid !== 0) files.close(writeEnd);
  if (pid === 0) {
    children.clear();
    holdForSignals(false);
    inChild(writeEnd);
  } else if (pid > 0) {
    const readNow = readInBackground(readEnd, events.output);
    children.set(pid, (waitStatus) => {
      readNow();
      if (waitStatus & SIGNAL_BITS) events.exited(undefined, signalName(waitStatus & SIGNAL_BITS));
      else events.exited((waitStatus >> 8) & 0xff);
    });
    holdForSignals(true);
  }
  return pid;
}
