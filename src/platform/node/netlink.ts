import { bytesOf } from '../../base/bytes.ts';
import { syscallNumbers } from '../syscall-numbers.ts';
import type { Architecture, NetlinkEvents, NetlinkSocket } from '../system.ts';
import { loadAddon } from './addons.ts';
import { call } from './koffi.ts';

/** The native class of the `netlink` package. */
interface AddonSocket {
  bind(port: number, groups: number): void;
  send(port: number, groups: number, data: Buffer, sent: (error?: Error) => void): void;
  address(): { port: number };
  ref(): void;
  unref(): void;
  close(): void;
}

type AddonClass = new (
  protocol: number,
  bufferSize: number,
  received: (data: Buffer, sender: { port: number }) => void,
  failed: (error: Error) => void,
) => AddonSocket;

const AF_NETLINK = 16;
const SOL_SOCKET = 1;
const SO_PROTOCOL = 38;
const PEEK_FOR_SIZE = 0;
const KERNEL_PORT = 0;
const MAX_DESCRIPTOR = 1 << 20;

let NativeNetlink: AddonClass | undefined;

/** The package does not tell its descriptor, which we need for socket options. A protocol's ports are unique. */
function descriptorOf(protocol: number, port: number): number {
  const { getsockname, getsockopt } = syscallNumbers(process.arch as Architecture);
  const [name, found] = [new Uint32Array(3), new Int32Array(1)];
  const sizeOf = ({ byteLength }: ArrayBufferView): Uint8Array => bytesOf(Int32Array.of(byteLength));
  for (let descriptor = 0; descriptor < MAX_DESCRIPTOR; descriptor++) {
    if (call(getsockname, descriptor, bytesOf(name), sizeOf(name)) < 0) continue;
    if (name[0] !== AF_NETLINK || name[1] !== port) continue;
    const asked = call(getsockopt, descriptor, SOL_SOCKET, SO_PROTOCOL, bytesOf(found), sizeOf(found));
    if (asked === 0 && found[0] === protocol) return descriptor;
  }
  throw new Error('its descriptor is missing');
}

export function openNetlink(protocol: number, { received, failed }: NetlinkEvents): NetlinkSocket {
  NativeNetlink ??= (loadAddon('netlink') as { NativeNetlink: AddonClass }).NativeNetlink;
  const socket = new NativeNetlink(
    protocol,
    PEEK_FOR_SIZE,
    (data, sender) => received(new Uint8Array(data), sender.port),
    failed,
  );
  socket.bind(0, 0);
  const port = socket.address().port >>> 0;
  return {
    descriptor: descriptorOf(protocol, port),
    port,
    subscribe: (groups) => socket.bind(port, groups),
    send(datagram): void {
      const data = Buffer.from(datagram.buffer, datagram.byteOffset, datagram.length);
      socket.send(KERNEL_PORT, 0, data, (error) => error && failed(error));
    },
    hold: (held) => (held ? socket.ref() : socket.unref()),
    close: () => socket.close(),
  };
}
