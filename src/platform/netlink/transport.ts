import { loadAddon } from '../addons.ts';
import { bytesOf, errnoError, libc } from '../libc.ts';
import { systemError } from '../node-error.ts';
import { AF_NETLINK, growReceiveBuffer, intOption, SOL_SOCKET, trySetOption } from '../sockets/socket.ts';

/** The native class of the `netlink` package. */
interface NativeSocket {
  bind(port: number, groups: number): void;
  send(port: number, groups: number, data: Buffer, sent: (error?: Error) => void): void;
  address(): { port: number };
  ref(): void;
  unref(): void;
  close(): void;
}

type NativeClass = new (
  protocol: number,
  bufferSize: number,
  received: (data: Buffer, sender: { port: number }) => void,
  failed: (error: Error) => void,
) => NativeSocket;

const SOL_NETLINK = 270;
const NETLINK_NO_ENOBUFS = 5;
const NETLINK_CAP_ACK = 10;
const NETLINK_EXT_ACK = 11;
const NETLINK_GET_STRICT_CHK = 12;
const SO_PROTOCOL = 38;
const SO_MEMINFO = 55;
const SK_MEMINFO_DROPS = 8;
const ENOBUFS = 105;
const PEEK_FOR_SIZE = 0;
const KERNEL_PORT = 0;
const MAX_DESCRIPTOR = 1 << 20;
/** The addon reads this many datagrams in a turn of the event loop. */
const DATAGRAMS_PER_TURN = 32;
const MAX_GATHERED = 4096;

let NativeNetlink: NativeClass | undefined;

/** The package does not tell its descriptor, which we need for socket options. A protocol's ports are unique. */
function descriptorOf(protocol: number, port: number): number {
  const name = new Uint32Array(3);
  for (let descriptor = 0; descriptor < MAX_DESCRIPTOR; descriptor++) {
    if (libc.getsockname(descriptor, bytesOf(name), bytesOf(Int32Array.of(name.byteLength))) < 0) continue;
    const matches = name[0] === AF_NETLINK && name[1] === port >>> 0;
    if (matches && intOption(descriptor, SOL_SOCKET, SO_PROTOCOL) === protocol) return descriptor;
  }
  throw new Error('its descriptor is missing');
}

const memoryInfo = new Uint32Array(SK_MEMINFO_DROPS + 1);

/** The addon aborts the process when an overrun shows as a socket error, so that is turned off and this is read. */
function hasOverrun(descriptor: number): boolean {
  const size = bytesOf(Int32Array.of(memoryInfo.byteLength));
  const known = libc.getsockopt(descriptor, SOL_SOCKET, SO_MEMINFO, bytesOf(memoryInfo), size) === 0;
  return known && memoryInfo[SK_MEMINFO_DROPS] !== 0;
}

export interface TransportOptions {
  readonly protocol: number;
  readonly groups?: number;
  readonly receiveBuffer: number;
  prepare?(descriptor: number): void;
}

/** A netlink socket that talks to the kernel alone. After `failed`, it is closed. */
export class Transport {
  readonly port: number;
  /** Bytes of kernel memory that unread messages may take. */
  readonly capacity: number;
  readonly #socket: NativeSocket;
  readonly #descriptor: number;
  readonly #received: (datagrams: Uint8Array[]) => void;
  readonly #failed: (error: Error) => void;
  #inbox: Uint8Array[] = [];
  #failure?: Error;
  #state: 'idle' | 'scheduled' | 'closed' = 'idle';

  constructor(options: TransportOptions, received: (datagrams: Uint8Array[]) => void, failed: (error: Error) => void) {
    this.#received = received;
    this.#failed = failed;
    try {
      NativeNetlink ??= (loadAddon('netlink') as { NativeNetlink: NativeClass }).NativeNetlink;
      this.#socket = new NativeNetlink(options.protocol, PEEK_FOR_SIZE, this.#collect, this.#fail);
      this.#socket.bind(0, 0);
      this.port = this.#socket.address().port >>> 0;
      const descriptor = descriptorOf(options.protocol, this.port);
      for (const option of [NETLINK_NO_ENOBUFS, NETLINK_CAP_ACK, NETLINK_EXT_ACK, NETLINK_GET_STRICT_CHK]) {
        trySetOption(descriptor, SOL_NETLINK, option, 1);
      }
      this.capacity = growReceiveBuffer(descriptor, options.receiveBuffer);
      options.prepare?.(descriptor);
      if (options.groups) this.#socket.bind(this.port, options.groups);
      this.#descriptor = descriptor;
    } catch (error) {
      throw systemError('open a netlink socket', error);
    }
  }

  send(datagram: Uint8Array): void {
    // `failed` is on its way, and the addon may have closed the socket by itself.
    if (this.#failure) return;
    const data = Buffer.from(datagram.buffer, datagram.byteOffset, datagram.length);
    this.#socket.send(KERNEL_PORT, 0, data, (error) => error && this.#fail(error));
  }

  /** Whether the socket keeps the process running. */
  hold(held: boolean): void {
    if (this.#failure) return;
    if (held) this.#socket.ref();
    else this.#socket.unref();
  }

  // The addon aborts the process if a callback throws, and crashes if one closes the socket. So they only take note.
  readonly #collect = (data: Buffer, sender: { port: number }): void => {
    if (sender.port !== KERNEL_PORT || this.#failure) return;
    this.#inbox.push(new Uint8Array(data));
    this.#schedule();
  };

  readonly #fail = (error: Error): void => {
    this.#failure ??= error;
    this.#schedule();
  };

  #schedule(): void {
    if (this.#state !== 'idle') return;
    this.#state = 'scheduled';
    setImmediate(this.#deliver, 0);
  }

  /** A burst is handed over whole, as each delivery may cost a pass over every link. */
  readonly #deliver = (seen: number): void => {
    const { length } = this.#inbox;
    if (length - seen >= DATAGRAMS_PER_TURN && length < MAX_GATHERED && !this.#failure) {
      setImmediate(this.#deliver, length);
      return;
    }
    if (hasOverrun(this.#descriptor)) this.#failure ??= errnoError('read from netlink', ENOBUFS);
    const [datagrams, failure] = [this.#inbox, this.#failure];
    this.#inbox = [];
    this.#state = failure ? 'closed' : 'idle';
    try {
      this.#received(datagrams);
    } finally {
      if (failure) {
        this.#socket.close();
        this.#failed(failure);
      }
    }
  };
}
