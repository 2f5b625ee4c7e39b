import { writeSync } from 'node:fs';
import { codeOf } from './node-error.ts';

const RETRY_MS = 5;
/** A reader that has stopped must not stop the network from coming up. */
const PATIENCE_MS = 2000;

const stalled = new Set<number>();

/** Never throws, and drops what cannot be written. `process.stderr` would cost milliseconds of loading streams. */
export function writeTo(descriptor: number, text: string, patience = PATIENCE_MS): void {
  const bytes = Buffer.from(text);
  for (let at = 0, waited = 0; at < bytes.length; ) {
    try {
      at += writeSync(descriptor, bytes, at);
      waited = 0;
      stalled.delete(descriptor);
    } catch (error) {
      if (codeOf(error) !== 'EAGAIN' && codeOf(error) !== 'EINTR') return;
      if (waited >= patience) stalled.add(descriptor);
      if (stalled.has(descriptor)) return;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, RETRY_MS);
      waited += RETRY_MS;
    }
  }
}

/** Results, unlike messages, wait for a slow reader such as a pager. */
export const writeStdout = (text: string): void => writeTo(1, text, Infinity);
export const writeStderr = (text: string): void => writeTo(2, text);
