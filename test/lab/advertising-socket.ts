import koffi from 'koffi';
import { ips } from '../support/dhcp-peers.ts';

/** Gives a function that sends an ICMPv6 message to all nodes on the link, as a router does. */
export function openAdvertiser(link: string): (packet: Uint8Array) => void {
  const [AF_INET6, SOCK_RAW, ICMPV6, IPPROTO_IPV6, IPV6_MULTICAST_HOPS] = [10, 3, 58, 41, 18];
  const libc = koffi.load('libc.so.6');
  const socket = libc.func('int socket(int, int, int)')(AF_INET6, SOCK_RAW, ICMPV6);
  const sendto = libc.func('long sendto(int, void *, size_t, int, void *, int)');
  const setsockopt = libc.func('int setsockopt(int, int, int, void *, int)');
  setsockopt(socket, IPPROTO_IPV6, IPV6_MULTICAST_HOPS, Int32Array.of(255), 4);
  const allNodes = Buffer.from([AF_INET6, ...Array(7).fill(0), ...ips('ff02::1'), 0, 0, 0, 0]);
  allNodes.writeUInt32LE(libc.func('int if_nametoindex(str)')(link), 24);
  return (packet) => sendto(socket, packet, packet.length, 0, allNodes, allNodes.length);
}
