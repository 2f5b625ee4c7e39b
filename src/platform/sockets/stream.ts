import { system } from '#host';
import { concatBytes, toUtf8 } from '../../base/bytes.ts';
import type { SystemError } from '../../base/errors.ts';
import type { Cancel } from '../../base/time.ts';
import { checked, EAGAIN, errnoError } from '../errno.ts';
import { SYS, syscall } from '../syscall.ts';
import { SOCK_STREAM, Socket } from './socket.ts';

const AF_UNIX = 1;
const EPIPE = 32;
const ENAMETOOLONG = 36;
const F_DUPFD_CLOEXEC = 1030;
const MSG_NOSIGNAL = 0x4000;
const UNIX_ADDRESS_BYTES = 110;

/** Small, so that the first answers to a burst of requests leave while the rest are still to be read. */
const READ_BYTES = 8192;

export interface StreamEvents {
  /** The receiver may keep the bytes. */
  received(bytes: Uint8Array): void;
  /** The peer has closed the stream, or it has failed. Nothing is heard after `close`. */
  ended(error?: SystemError): void;
}

let readBuffer: Uint8Array | undefined;

/** Reads and writes a connected stream socket, which it owns. It never blocks. */
export class Stream {
  #queue: Uint8Array[] = [];
  #whenSent: (() => void)[] = [];
  #stopWaiting: Cancel | undefined;
  readonly #stopReading: Cancel;

  /** `peer` goes into errors, as in "cannot read from the web server". */
  constructor(
    private readonly socket: Socket,
    private readonly peer: string,
    private readonly events: StreamEvents,
  ) {
    this.#stopReading = system.watch(socket.descriptor, 'readable', () => this.#read()).cancel;
  }

  /** What is written in one turn shares a system call. The bytes must not be changed afterwards. */
  write(bytes: Uint8Array): void {
    if (this.socket.descriptor >= 0 && this.#queue.push(bytes) === 1) system.afterPromises(() => this.#send());
  }

  /** Resolves once the kernel has all that was written, or the stream is closed. */
  async flush(): Promise<void> {
    if (this.#queue.length > 0) await new Promise<void>((resolve) => this.#whenSent.push(resolve));
  }

  /** Drops whatever has not been sent. */
  close(): void {
    this.#emptyQueue();
    this.#stopReading();
    this.socket.close();
  }

  #end(error?: SystemError): void {
    this.close();
    this.events.ended(error);
  }

  #read(): void {
    readBuffer ??= new Uint8Array(READ_BYTES);
    const size = syscall(SYS.read, this.socket.descriptor, readBuffer, READ_BYTES);
    if (size > 0) this.events.received(readBuffer.slice(0, size));
    else if (size === 0) this.#end();
    else if (size !== -EAGAIN) this.#end(errnoError(`read from ${this.peer}`, -size));
  }

  #send(): void {
    const [first] = this.#queue;
    if (!first) return;
    // While the peer is slow, joining the queue at every attempt would copy the same bytes over and over.
    const count = this.#stopWaiting ? 1 : this.#queue.length;
    const bytes = count === 1 ? first : concatBytes(this.#queue);
    const sent = syscall(SYS.sendto, this.socket.descriptor, bytes, bytes.length, MSG_NOSIGNAL, 0, 0);
    // After EPIPE, what the peer said before it closed is still to be read, and may give its reason.
    if (sent === -EPIPE || (sent === bytes.length && count === this.#queue.length)) this.#emptyQueue();
    else if (sent < 0 && sent !== -EAGAIN) this.#end(errnoError(`write to ${this.peer}`, -sent));
    else {
      if (sent === bytes.length) this.#queue = [concatBytes(this.#queue.slice(1))];
      else this.#queue.splice(0, count, bytes.subarray(Math.max(0, sent)));
      this.#waitForRoom();
    }
  }

  #waitForRoom(): void {
    if (this.#stopWaiting) return;
    // Node.js allows only one watch for each descriptor.
    const copy = syscall(SYS.fcntl, this.socket.descriptor, F_DUPFD_CLOEXEC, 0);
    if (copy < 0) {
      this.#end(errnoError(`write to ${this.peer}`, -copy));
      return;
    }
    const { cancel } = system.watch(copy, 'writable', () => this.#send());
    this.#stopWaiting = () => {
      cancel();
      syscall(SYS.close, copy);
    };
  }

  #emptyQueue(): void {
    this.#queue = [];
    this.#stopWaiting?.();
    this.#stopWaiting = undefined;
    for (const resolve of this.#whenSent.splice(0)) resolve();
  }
}

/** Connects to the Unix socket at `path`, which succeeds or throws at once. */
export function connectUnix(path: string, events: StreamEvents): Stream {
  const name = toUtf8(path);
  if (name.length + 3 > UNIX_ADDRESS_BYTES) throw errnoError(`connect to ${path}`, ENAMETOOLONG);
  const address = new Uint8Array(Uint16Array.of(AF_UNIX).buffer);
  const endpoint = concatBytes([address, name, [0]]);
  const socket = new Socket(`a socket for ${path}`, [AF_UNIX, SOCK_STREAM, 0], ({ descriptor }) =>
    checked(`connect to ${path}`, syscall(SYS.connect, descriptor, endpoint, endpoint.length)),
  );
  return new Stream(socket, path, events);
}
