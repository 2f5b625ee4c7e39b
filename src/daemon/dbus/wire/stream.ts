import { concatBytes, fromUtf8 } from '../../../base/bytes.ts';
import { FIXED_HEADER_BYTES, messageSize } from './message.ts';

/**
 * The client's whole side of the SASL handshake, which need not wait for the bus's answers. The empty DATA asks to be
 * whoever the socket's credentials say, which also holds in a user namespace, where our user id is not the bus's.
 */
export const HANDSHAKE = '\0AUTH EXTERNAL\r\nDATA\r\nBEGIN\r\n';

const MAX_LINE_BYTES = 1024;
const LINE_FEED = 0x0a;

/** Splits what a bus sends into its answers to `HANDSHAKE`, which are checked, and the messages that follow. */
export class MessageStream {
  #chunks: Uint8Array[] = [];
  #available = 0;
  /** The chunks are joined only once this much is there, so a long message is copied once. */
  #needed = 1;
  #isAuthenticated = false;

  /** Gives the messages that `chunk` completes, which may share its memory. After a throw the stream is of no use. */
  push(chunk: Uint8Array): Uint8Array[] {
    this.#chunks.push(chunk);
    this.#available += chunk.length;
    if (this.#available < this.#needed) return [];
    let rest = this.#chunks.length === 1 ? chunk : concatBytes(this.#chunks);
    const messages: Uint8Array[] = [];
    for (;;) {
      const size = this.#nextSize(rest);
      if (size > rest.length) {
        this.#chunks = rest.length > 0 ? [rest] : [];
        this.#available = rest.length;
        this.#needed = size;
        return messages;
      }
      if (this.#isAuthenticated) messages.push(rest.subarray(0, size));
      else this.#hearAnswer(fromUtf8(rest.subarray(0, size)).trimEnd());
      rest = rest.subarray(size);
    }
  }

  /** The size of the next line or message, or the least that it can be. */
  #nextSize(bytes: Uint8Array): number {
    if (this.#isAuthenticated) return bytes.length < FIXED_HEADER_BYTES ? FIXED_HEADER_BYTES : messageSize(bytes);
    const size = bytes.indexOf(LINE_FEED) + 1 || bytes.length + 1;
    if (size > MAX_LINE_BYTES) throw new Error('what listens on the socket does not speak D-Bus');
    return size;
  }

  #hearAnswer(line: string): void {
    if (line.startsWith('OK ')) this.#isAuthenticated = true;
    else if (line !== 'DATA') throw new Error(`the bus does not accept EXTERNAL authentication: it says '${line}'`);
  }
}
