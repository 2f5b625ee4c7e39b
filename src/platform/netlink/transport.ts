import { system } from '#host';
import { bytesOf } from '../../base/bytes.ts';
import { ENOBUFS, errnoError, systemError } from '../errno.ts';
import { growReceiveBuffer, SOL_SOCKET, trySetOption } from '../sockets/socket.ts';
import { SYS, syscall } from '../syscall.ts';
import type { NetlinkSocket } from '../system.ts';

const SOL_NETLINK = 270;
const NETLINK_NO_ENOBUFS = 5;
const NETLINK_CAP_ACK = 10;
const NETLINK_EXT_ACK = 11;
const NETLINK_GET_STRICT_CHK = 12;
const SO_MEMINFO = 55;
const SK_MEMINFO_DROPS = 8;
const KERNEL_PORT = 0;
/** A host reads this many datagrams in a turn of the event loop. */
const DATAGRAMS_PER_TURN = 32;
const MAX_GATHERED = 4096;

const memoryInfo = new Uint32Array(SK_MEMINFO_DROPS + 1);

/** The Node.js addon aborts the process when an overrun shows as a socket error, so that is off and this is read. */
function hasOverrun(descriptor: number): boolean {
  const size = bytesOf(Int32Array.of(memoryInfo.byteLength));
  const known = syscall(SYS.getsockopt, descriptor, SOL_SOCKET, SO_MEMINFO, bytesOf(memoryInfo), size) === 0;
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
  readonly #socket: NetlinkSocket;
  readonly #received: (datagrams: Uint8Array[]) => void;
  readonly #failed: (error: Error) => void;
  #inbox: Uint8Array[] = [];
  #failure?: Error;
  #state: 'idle' | 'scheduled' | 'closed' = 'idle';

  constructor(options: TransportOptions, received: (datagrams: Uint8Array[]) => void, failed: (error: Error) => void) {
    this.#received = received;
    this.#failed = failed;
    try {
      this.#socket = system.openNetlink(options.protocol, { received: this.#collect, failed: this.#fail });
      const { descriptor, port } = this.#socket;
      this.port = port;
      for (const option of [NETLINK_NO_ENOBUFS, NETLINK_CAP_ACK, NETLINK_EXT_ACK, NETLINK_GET_STRICT_CHK]) {
        trySetOption(descriptor, SOL_NETLINK, option, 1);
      }
      this.capacity = growReceiveBuffer(descriptor, options.receiveBuffer);
      options.prepare?.(descriptor);
      if (options.groups) this.#socket.subscribe(options.groups);
    } catch (error) {
      throw systemError('open a netlink socket', error);
    }
  }

  send(datagram: Uint8Array): void {
    // `failed` is on its way, and the addon may have closed the socket by itself.
    if (!this.#failure) this.#socket.send(datagram);
  }

  /** Whether the socket keeps the process running. */
  hold(held: boolean): void {
    if (!this.#failure) this.#socket.hold(held);
  }

  // A host's callbacks may neither throw nor close the socket, so they only take note.
  readonly #collect = (datagram: Uint8Array, senderPort: number): void => {
    if (senderPort !== KERNEL_PORT || this.#failure) return;
    this.#inbox.push(datagram);
    this.#schedule();
  };

  readonly #fail = (error: Error): void => {
    this.#failure ??= error;
    this.#schedule();
  };

  #schedule(): void {
    if (this.#state !== 'idle') return;
    this.#state = 'scheduled';
    system.nextTurn(() => this.#deliver(0));
  }

  /** A burst is handed over whole, as each delivery may cost a pass over every link. */
  readonly #deliver = (seen: number): void => {
    const { length } = this.#inbox;
    if (length - seen >= DATAGRAMS_PER_TURN && length < MAX_GATHERED && !this.#failure) {
      system.nextTurn(() => this.#deliver(length));
      return;
    }
    if (hasOverrun(this.#socket.descriptor)) this.#failure ??= errnoError('read from netlink', ENOBUFS);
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
