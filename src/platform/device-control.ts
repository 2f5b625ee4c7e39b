import { system } from '#host';
import { bytesOf, toUtf8 } from '../base/bytes.ts';
import { checked } from './errno.ts';
import { textOf } from './netlink/message.ts';
import { O_RDWR } from './open-flags.ts';
import { AF_INET, SOCK_DGRAM, Socket } from './sockets/socket.ts';
import { SYS, syscall, writePointer } from './syscall.ts';

const SIOCETHTOOL = 0x8946;
/** PowerPC has its own bit for the direction of an ioctl. */
const IOC_WRITE = system.architecture === 'ppc64le' ? 0x80000000 : 0x40000000;
const TUNSETIFF = IOC_WRITE + 0x454ca;
const TUNSETPERSIST = IOC_WRITE + 0x454cb;
const TUNSETOWNER = IOC_WRITE + 0x454cc;
const TUNSETGROUP = IOC_WRITE + 0x454ce;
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
  checked(`use ethtool on ${name}`, syscall(SYS.ioctl, controlSocket.descriptor, SIOCETHTOOL, request));
}

/** Returns the name that the kernel gave it. */
export function createTun(name: string, flags: number, owner?: number, group?: number): string {
  const action = `create ${name}`;
  const descriptor = checked(`${action} through /dev/net/tun`, system.files.open('/dev/net/tun', O_RDWR, 0));
  try {
    const request = requestFor(name);
    request.set(bytesOf(Uint16Array.of(flags)), IFNAMSIZ);
    checked(action, syscall(SYS.ioctl, descriptor, TUNSETIFF, request));
    if (owner !== undefined) checked(action, syscall(SYS.ioctl, descriptor, TUNSETOWNER, owner));
    if (group !== undefined) checked(action, syscall(SYS.ioctl, descriptor, TUNSETGROUP, group));
    checked(action, syscall(SYS.ioctl, descriptor, TUNSETPERSIST, 1));
    return textOf(request.subarray(0, IFNAMSIZ));
  } finally {
    system.files.close(descriptor);
  }
}
