import { bytesOf, HOST_IS_LITTLE_ENDIAN } from '../../base/bytes.ts';
import { type Ip, ipFromBytes, isLinkLocal } from '../../net/ip.ts';
import type { Link } from '../../net/link.ts';
import type { DatagramSocket } from '../../platform-api.ts';
import {
  AF_INET6,
  ipEndpoint,
  SO_REUSEADDR,
  SOCK_DGRAM,
  SOCK_RAW,
  SOL_SOCKET,
  Socket,
  trySetOption,
} from './socket.ts';

const SOL_IP = 0;
const IP_FREEBIND = 15;
const SOL_IPV6 = 41;
const IPV6_MULTICAST_HOPS = 18;
const IPV6_MULTICAST_LOOP = 19;
const IPV6_RECVHOPLIMIT = 51;
const IPV6_HOPLIMIT = 52;
const IPV6_TCLASS = 67;
const IPV6_RECVFRAGSIZE = 77;
const IPPROTO_ICMPV6 = 58;
const ICMPV6_FILTER = 1;
const ROUTER_ADVERTISEMENT = 134;
/** RFC 4861, section 6.1.2: no router can have forwarded a packet that still has it. */
const ON_LINK_HOP_LIMIT = 255;
const DHCP6_CLIENT_PORT = 546;
const DHCP6_SERVER_PORT = 547;

const sendingTo = (socket: Socket, endpoint: Uint8Array): DatagramSocket => ({
  send: (payload) => socket.send(payload, endpoint),
  close: () => socket.close(),
});

export function openNdisc(link: Link, receive: (payload: Uint8Array, router: Ip) => void): DatagramSocket {
  const blockedTypes = new Uint32Array(8).fill(0xffffffff);
  blockedTypes[ROUTER_ADVERTISEMENT >> 5] = ~(1 << (ROUTER_ADVERTISEMENT & 31));
  const purpose = `the router discovery socket on ${link.name}`;
  const opened = new Socket(purpose, [AF_INET6, SOCK_RAW, IPPROTO_ICMPV6], (socket) => {
    socket.bindToDevice(link.name);
    socket.set(IPPROTO_ICMPV6, ICMPV6_FILTER, bytesOf(blockedTypes));
    socket.set(SOL_IPV6, IPV6_MULTICAST_HOPS, ON_LINK_HOP_LIMIT);
    socket.set(SOL_IPV6, IPV6_MULTICAST_LOOP, 0);
    socket.set(SOL_IPV6, IPV6_RECVHOPLIMIT, 1);
    trySetOption(socket.descriptor, SOL_IPV6, IPV6_RECVFRAGSIZE, 1);
    socket.listen(({ data, sender, control }) => {
      // The socket heard every link and type in the instant before it was set up.
      if (data[0] !== ROUTER_ADVERTISEMENT || sender.getUint32(24, HOST_IS_LITTLE_ENDIAN) !== link.index) return;
      // RFC 6980: fragments are a way past a switch's RA guard.
      if (control(SOL_IPV6, IPV6_HOPLIMIT) !== ON_LINK_HOP_LIMIT || control(SOL_IPV6, IPV6_RECVFRAGSIZE)) return;
      const router = ipFromBytes(new Uint8Array(sender.buffer, 8, 16));
      if (isLinkLocal(router)) receive(data.slice(), router);
    });
  });
  return sendingTo(opened, ipEndpoint('ff02::2', 0, link.index));
}

export function openDhcp6(
  link: Link,
  source: Ip,
  receive: (payload: Uint8Array, sender: Ip) => void,
  dscp = 0,
): DatagramSocket {
  const opened = new Socket(`the DHCPv6 socket on ${link.name}`, [AF_INET6, SOCK_DGRAM, 0], (socket) => {
    socket.bindToDevice(link.name);
    socket.set(SOL_SOCKET, SO_REUSEADDR, 1);
    // The address may still be tentative.
    socket.set(SOL_IP, IP_FREEBIND, 1);
    socket.set(SOL_IPV6, IPV6_MULTICAST_LOOP, 0);
    if (dscp > 0) socket.set(SOL_IPV6, IPV6_TCLASS, dscp << 2);
    socket.bind(ipEndpoint(source, DHCP6_CLIENT_PORT, link.index));
    socket.listen(({ data, sender }) => receive(data.slice(), ipFromBytes(new Uint8Array(sender.buffer, 8, 16))));
  });
  return sendingTo(opened, ipEndpoint('ff02::1:2', DHCP6_SERVER_PORT, link.index));
}
