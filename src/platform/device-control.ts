import { closeSync, openSync } from 'node:fs';
import { toUtf8 } from '../base/bytes.ts';
import { checked, libc, writePointer } from './libc.ts';
import { textOf } from './netlink/message.ts';
import { attempt } from './node-error.ts';
import { AF_INET, SOCK_DGRAM, Socket } from './sockets/socket.ts';

const SIOCETHTOOL = 0x8946;
const TUNSETIFF = 0x400454ca;
const TUNSETPERSIST = 0x400454cb;
const TUNSETOWNER = 0x400454cc;
const TUNSETGROUP = 0x400454ce;
const IFNAMSIZ = 16;

let controlSocket: Socket | undefined;

/** A `struct ifreq`. */
function requestFor(name: string): Uint8Array {
  const request = new Uint8Array(40);
  request.set(toUtf8(name).subarray(0, IFNAMSIZ - 1));
  return request;
}

export function ethtool(name: string, command: Uint8Array): void {
  controlSocket ??= new Socket('a socket for ethtool', [AF_INET, SOCK_DGRAM, 0]);
  const request = requestFor(name);
  writePointer(request, IFNAMSIZ, command);
  checked(`use ethtool on ${name}`, libc.ioctl(controlSocket.descriptor, SIOCETHTOOL, request));
}

/** Returns the name that the kernel gave it. */
export function createTun(name: string, flags: number, owner?: number, group?: number): string {
  const action = `create ${name}`;
  const descriptor = attempt(`${action} through /dev/net/tun`, () => openSync('/dev/net/tun', 'r+'));
  try {
    const request = requestFor(name);
    request.set([flags, flags >> 8], IFNAMSIZ);
    checked(action, libc.ioctl(descriptor, TUNSETIFF, request));
    if (owner !== undefined) checked(action, libc.ioctlWithValue(descriptor, TUNSETOWNER, owner));
    if (group !== undefined) checked(action, libc.ioctlWithValue(descriptor, TUNSETGROUP, group));
    checked(action, libc.ioctlWithValue(descriptor, TUNSETPERSIST, 1));
    return textOf(request.subarray(0, IFNAMSIZ));
  } finally {
    closeSync(descriptor);
  }
}
