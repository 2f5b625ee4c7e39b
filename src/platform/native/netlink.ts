import { bytesOf } from '../../base/bytes.ts';
import { checked, EAGAIN, ENOBUFS, errnoError } from '../errno.ts';
import { O_CLOEXEC, O_NONBLOCK } from '../open-flags.ts';
import type { NetlinkEvents, NetlinkSocket } from '../system.ts';
import { watch } from './loop.ts';
import { SYS, syscall } from './syscall.ts';

const AF_NETLINK = 16;
const SOCK_RAW = 3;
const MSG_TRUNC = 0x20;
const ADDRESS_SIZE = 12;
/** As many as the Node.js host's addon reads. Then the timers and the other sockets get their turn. */
const DATAGRAMS_PER_TURN = 32;
/** The most that the kernel puts in one datagram of a dump. Only a single message can be larger. */
const FIRST_BUFFER_SIZE = 32 * 1024;

/** A `struct sockaddr_nl`, as words. */
function socketAddress(port: number, groups: number): Uint32Array {
  const address = Uint32Array.of(0, port, groups);
  new Uint16Array(address.buffer)[0] = AF_NETLINK;
  return address;
}

let buffer: Uint8Array | undefined;

export function openNetlink(protocol: number, { received, failed }: NetlinkEvents): NetlinkSocket {
  const action = 'open a netlink socket';
  const descriptor = checked(action, syscall(SYS.socket, AF_NETLINK, SOCK_RAW | O_NONBLOCK | O_CLOEXEC, protocol));
  const address = socketAddress(0, 0);
  const [addressBytes, addressSize] = [bytesOf(address), bytesOf(Int32Array.of(ADDRESS_SIZE))];
  checked(action, syscall(SYS.bind, descriptor, addressBytes, ADDRESS_SIZE));
  checked(action, syscall(SYS.getsockname, descriptor, addressBytes, addressSize));
  const port = address[1] ?? 0;

  const watching = watch(descriptor, 'readable', () => {
    buffer ??= new Uint8Array(FIRST_BUFFER_SIZE);
    for (let count = 0; count < DATAGRAMS_PER_TURN; count++) {
      const size = syscall(SYS.recvfrom, descriptor, buffer, buffer.length, MSG_TRUNC, addressBytes, addressSize);
      if (size === -EAGAIN) return;
      if (size < 0) return failed(errnoError('read from netlink', -size));
      if (size > buffer.length) {
        // The message is lost, which the reader makes up for as after an overrun. Next time it will fit.
        buffer = new Uint8Array(2 * size);
        return failed(errnoError('read from netlink', ENOBUFS));
      }
      received(buffer.slice(0, size), address[1] ?? 0);
    }
  });
  return {
    descriptor,
    port,
    subscribe(groups): void {
      checked(action, syscall(SYS.bind, descriptor, bytesOf(socketAddress(port, groups)), ADDRESS_SIZE));
    },
    send(datagram): void {
      const result = syscall(SYS.sendto, descriptor, datagram, datagram.length, 0, 0, 0);
      if (result < 0) failed(errnoError('write to netlink', -result));
    },
    hold: watching.hold,
    close(): void {
      watching.cancel();
      syscall(SYS.close, descriptor);
    },
  };
}
