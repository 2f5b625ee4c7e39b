import { system } from '#host';
import { bytesOf, concatBytes, HOST_IS_LITTLE_ENDIAN, toUtf8, viewOf } from '../../base/bytes.ts';
import { familyOf, type Ip, ipToBytes } from '../../net/ip.ts';
import type { Closable } from '../../platform-api.ts';
import { checked, EAGAIN } from '../errno.ts';
import { SYS, syscall, writePointer } from '../syscall.ts';

export const AF_UNIX = 1;
export const AF_INET = 2;
export const AF_INET6 = 10;
export const AF_NETLINK = 16;
export const AF_PACKET = 17;
export const SOCK_STREAM = 1;
export const SOCK_DGRAM = 2;
export const SOCK_RAW = 3;
export const SOL_SOCKET = 1;
export const SO_REUSEADDR = 2;
export const SO_RCVBUF = 8;

const SOCK_NONBLOCK_CLOEXEC = 0o4000 | 0o2000000;
const SO_ERROR = 4;
const SO_BINDTODEVICE = 25;
const SO_RCVBUFFORCE = 33;
const MSG_TRUNC = 0x20;
/** Which 32-bit half of a `size_t` holds the low bits. */
const LOW_WORD = HOST_IS_LITTLE_ENDIAN ? 0 : 1;
/** Then timers and other sockets get their turn, however hard this one is flooded. */
const READS_PER_TURN = 64;

const intBytes = (value: number): Uint8Array => bytesOf(Int32Array.of(value));

export function trySetOption(descriptor: number, level: number, name: number, value: number | Uint8Array): number {
  const bytes = typeof value === 'number' ? intBytes(value) : value;
  return syscall(SYS.setsockopt, descriptor, level, name, bytes, bytes.length);
}

export function intOption(descriptor: number, level: number, name: number): number | undefined {
  const value = new Int32Array(1);
  return syscall(SYS.getsockopt, descriptor, level, name, bytesOf(value), intBytes(4)) < 0 ? undefined : value[0];
}

/** Without privilege the kernel caps the size at `net.core.rmem_max`. Gives the size that it has granted. */
export function growReceiveBuffer(descriptor: number, size: number): number {
  if (trySetOption(descriptor, SOL_SOCKET, SO_RCVBUFFORCE, size) < 0) {
    trySetOption(descriptor, SOL_SOCKET, SO_RCVBUF, size);
  }
  return intOption(descriptor, SOL_SOCKET, SO_RCVBUF) ?? 0;
}

/** A `sockaddr_in` or `sockaddr_in6`. */
export function ipEndpoint(address: Ip, port: number, scope = 0): Uint8Array {
  const six = familyOf(address) === 6;
  const endpoint = new Uint8Array(six ? 28 : 16);
  const view = viewOf(endpoint);
  view.setUint16(0, six ? AF_INET6 : AF_INET, HOST_IS_LITTLE_ENDIAN);
  view.setUint16(2, port);
  endpoint.set(ipToBytes(address), six ? 8 : 4);
  if (six) endpoint.set(intBytes(scope), 24);
  return endpoint;
}

/** A `sockaddr_un`. A leading `@` stands for the abstract namespace. */
export const unixEndpoint = (path: string): Uint8Array =>
  concatBytes([bytesOf(Uint16Array.of(AF_UNIX)), toUtf8(path.replace(/^@/, '\0'))]);

/** Valid only during the callback: all sockets share the buffers. */
export interface Received {
  readonly data: Uint8Array;
  readonly sender: DataView;
  /** The first integer of the control message, if there is one of that kind. */
  control(level: number, type: number): number | undefined;
}

/** A `struct msghdr` with the buffers that it points to. */
class Inbox {
  readonly #header = new Uint32Array(14);
  readonly #headerBytes = bytesOf(this.#header);
  readonly #vector = BigInt64Array.of(0n, 0x10000n);
  readonly #data = new Uint8Array(0x10000);
  readonly #sender = new Uint8Array(128);
  readonly #control = new Int32Array(32);

  constructor() {
    writePointer(bytesOf(this.#vector), 0, this.#data);
    writePointer(this.#headerBytes, 0, this.#sender);
    writePointer(this.#headerBytes, 16, bytesOf(this.#vector));
    writePointer(this.#headerBytes, 32, bytesOf(this.#control));
    this.#header[6 + LOW_WORD] = 1;
  }

  /** Gives the errno where there is no datagram. */
  read(descriptor: number): Received | number {
    this.#header[2] = this.#sender.length;
    this.#header[10 + LOW_WORD] = this.#control.byteLength;
    const size = syscall(SYS.recvmsg, descriptor, this.#headerBytes, 0);
    if (size < 0) return -size;
    return {
      data: this.#data.subarray(0, (this.#header[12] ?? 0) & MSG_TRUNC ? 0 : size),
      sender: new DataView(this.#sender.buffer),
      control: (level, type) => this.#controlValue(level, type),
    };
  }

  #controlValue(level: number, type: number): number | undefined {
    const words = this.#control;
    for (
      let at = 0;
      at * 4 < (this.#header[10 + LOW_WORD] ?? 0);
      at += 2 * Math.max(2, Math.ceil((words[at + LOW_WORD] ?? 0) / 8))
    ) {
      if (words[at + 2] === level && words[at + 3] === type) return words[at + 4];
    }
    return undefined;
  }
}

let inbox: Inbox | undefined;

/** A non-blocking socket. `purpose` goes into its errors, as in "cannot open the DHCPv6 socket on eth0". */
export class Socket implements Closable {
  /** -1 once closed, so that a late call cannot reach whatever has the number next. */
  descriptor: number;
  readonly #purpose: string;
  #unwatch?: () => void;

  /** The socket is closed again if `prepare` throws. */
  constructor(purpose: string, kind: readonly [number, number, number], prepare?: (socket: Socket) => void) {
    const [family, type, protocol] = kind;
    this.#purpose = purpose;
    this.descriptor = checked(`open ${purpose}`, syscall(SYS.socket, family, type | SOCK_NONBLOCK_CLOEXEC, protocol));
    try {
      prepare?.(this);
    } catch (error) {
      this.close();
      throw error;
    }
  }

  set(level: number, name: number, value: number | Uint8Array): void {
    checked(`set up ${this.#purpose}`, trySetOption(this.descriptor, level, name, value));
  }

  bindToDevice(name: string): void {
    this.set(SOL_SOCKET, SO_BINDTODEVICE, toUtf8(`${name}\0`));
  }

  tryBind(endpoint: Uint8Array): number {
    return syscall(SYS.bind, this.descriptor, endpoint, endpoint.length);
  }

  bind(endpoint: Uint8Array): void {
    checked(`bind ${this.#purpose}`, this.tryBind(endpoint));
  }

  send(data: Uint8Array, endpoint: Uint8Array, action = `send on ${this.#purpose}`): void {
    checked(action, syscall(SYS.sendto, this.descriptor, data, data.length, 0, endpoint, endpoint.length));
  }

  pendingError(): number | undefined {
    return intOption(this.descriptor, SOL_SOCKET, SO_ERROR);
  }

  /** Calls back once. */
  onWritable(ready: () => void): void {
    const { cancel } = system.watch(this.descriptor, 'writable', () => {
      cancel();
      ready();
    });
    this.#unwatch = cancel;
  }

  /** An error other than an empty queue, such as an ICMP report or an overrun, goes to `failed` and reading goes on. */
  listen(receive: (received: Received) => void, failed?: () => void, holdsProcess = true): void {
    const reading = system.watch(this.descriptor, 'readable', () => {
      inbox ??= new Inbox();
      for (let count = 0; count < READS_PER_TURN && this.descriptor >= 0; count++) {
        const received = inbox.read(this.descriptor);
        if (received === EAGAIN) return;
        if (typeof received === 'number') failed?.();
        else receive(received);
      }
    });
    reading.hold(holdsProcess);
    this.#unwatch = reading.cancel;
  }

  close(release: (descriptor: number) => void = system.files.close): void {
    if (this.descriptor < 0) return;
    this.#unwatch?.();
    release(this.descriptor);
    this.descriptor = -1;
  }
}
