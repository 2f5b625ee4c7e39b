import { system } from '#host';
import { fromUtf8 } from '../base/bytes.ts';
import { EAGAIN } from './errno.ts';
import { linuxFiles } from './files.ts';
import { O_NOCTTY, O_NONBLOCK, O_RDONLY } from './open-flags.ts';

const STANDARD_INPUT = '/proc/self/fd/0';

/** A job in the background would be stopped for reading its terminal. */
function isInBackground(): boolean {
  const status = linuxFiles.readText('/proc/self/stat') ?? '';
  const [, , group, , , foregroundGroup] = status.slice(status.lastIndexOf(')') + 2).split(' ');
  return foregroundGroup !== '-1' && foregroundGroup !== group;
}

/** Calls back when someone enters an empty line on standard input. A file there is never read. */
export function onEnter(callback: () => void): void {
  const source = linuxFiles.readLink(STANDARD_INPUT) ?? '';
  const isTerminal = /^\/dev\/(pts\/|tty|console|hvc)/.test(source);
  if (isTerminal ? isInBackground() : !/^(pipe|socket):/.test(source)) return;
  // It is opened anew, so that the shell's descriptor stays blocking. A socket cannot be.
  const reopened = system.files.open(STANDARD_INPUT, O_RDONLY | O_NOCTTY | O_NONBLOCK, 0);
  const descriptor = Math.max(reopened, 0);
  const buffer = new Uint8Array(4096);
  let line = '';
  const watch = system.watch(descriptor, 'readable', () => {
    const size = system.files.read(descriptor, buffer);
    if (size <= 0) return void (size !== -EAGAIN && watch.cancel());
    const lines = (line + fromUtf8(buffer.subarray(0, size))).split('\n');
    line = lines.pop()?.slice(-2) ?? '';
    if (lines.some((each) => each === '' || each === '\r')) callback();
  });
  watch.hold(false);
}
