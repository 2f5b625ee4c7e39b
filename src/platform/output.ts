import { system } from '#host';
import { toUtf8 } from '../base/bytes.ts';
import { EAGAIN, EINTR } from './errno.ts';

const RETRY_MS = 5;
/** A reader that has stopped must not stop the network from coming up. */
const PATIENCE_MS = 2000;

const stalled = new Set<number>();

/** Never throws, and drops what cannot be written. */
export function writeTo(descriptor: number, text: string, patience = PATIENCE_MS): void {
  const bytes = toUtf8(text);
  for (let at = 0, waited = 0; at < bytes.length; ) {
    const count = system.files.write(descriptor, bytes.subarray(at));
    if (count >= 0) {
      at += count;
      waited = 0;
      stalled.delete(descriptor);
      continue;
    }
    if (count !== -EAGAIN && count !== -EINTR) return;
    if (waited >= patience) stalled.add(descriptor);
    if (stalled.has(descriptor)) return;
    system.files.waitToWrite(descriptor, RETRY_MS);
    waited += RETRY_MS;
  }
}

/** Results, unlike messages, wait for a slow reader such as a pager. */
export const writeStdout = (text: string): void => writeTo(1, text, Infinity);
export const writeStderr = (text: string): void => writeTo(2, text);
