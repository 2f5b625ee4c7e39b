import { bytesOf, concatBytes, HOST_IS_LITTLE_ENDIAN, viewOf } from '../../base/bytes.ts';
import { ipFromBytes } from '../../net/ip.ts';
import type { Link } from '../../net/link.ts';
import type { ServiceSockets } from '../../platform-api.ts';
import { closeInBackground } from './background-close.ts';
import { ACCEPT, attachFilter, DROP, loadHalf, loadPacketType, unlessEqual } from './bpf.ts';
import { AF_INET, AF_INET6, AF_PACKET, ipEndpoint, SOCK_RAW, Socket } from './socket.ts';

const IPPROTO_ICMP = 1;
const IPPROTO_ICMPV6 = 58;
const ICMPV6_FILTER = 1;
const SOL_IPV6 = 41;
const IPV6_MULTICAST_HOPS = 18;
const IPV6_MULTICAST_LOOP = 19;
const IPV6_RECVHOPLIMIT = 51;
const IPV6_HOPLIMIT = 52;
const ON_LINK_HOP_LIMIT = 255;
const ECHO6_REPLY = 129;
const ROUTER_SOLICITATION = 133;
const SOL_PACKET = 263;
const PACKET_ADD_MEMBERSHIP = 1;
const PACKET_HOST = 0;
const ETH_P_ALL = 0x0003;
const ETH_P_PAE = 0x888e;
const ETH_P_LLDP = 0x88cc;
const ETHER_TYPE_OFFSET = 12;
/** The last octets of the three group addresses of IEEE 802.1AB, which all start with 01:80:c2:00:00. */
const LLDP_GROUPS = [0x0e, 0x03, 0x00];

function passOnly(socket: Socket, type: number): void {
  const blockedTypes = new Uint32Array(8).fill(0xffffffff);
  blockedTypes[type >> 5] = ~(1 << (type & 31));
  socket.set(IPPROTO_ICMPV6, ICMPV6_FILTER, bytesOf(blockedTypes));
}

const echo: ServiceSockets['echo'] = (link, family, receive) => {
  const kind =
    family === 4 ? ([AF_INET, SOCK_RAW, IPPROTO_ICMP] as const) : ([AF_INET6, SOCK_RAW, IPPROTO_ICMPV6] as const);
  const opened = new Socket(`the ping socket on ${link.name}`, kind, (socket) => {
    socket.bindToDevice(link.name);
    if (family === 6) passOnly(socket, ECHO6_REPLY);
    socket.listen(({ data, sender }) => {
      // A raw IPv4 socket delivers the IP header too.
      if (family === 4)
        receive(data.slice(4 * ((data[0] ?? 0) & 0xf)), ipFromBytes(new Uint8Array(sender.buffer, 4, 4)));
      else receive(data.slice(), ipFromBytes(new Uint8Array(sender.buffer, 8, 16)));
    });
  });
  return {
    send: (message, target) => opened.send(message, ipEndpoint(target, 0, link.index)),
    close: () => opened.close(),
  };
};

const router: ServiceSockets['router'] = (link, solicited) => {
  const opened = new Socket(`the router's socket on ${link.name}`, [AF_INET6, SOCK_RAW, IPPROTO_ICMPV6], (socket) => {
    socket.bindToDevice(link.name);
    passOnly(socket, ROUTER_SOLICITATION);
    socket.set(SOL_IPV6, IPV6_MULTICAST_HOPS, ON_LINK_HOP_LIMIT);
    socket.set(SOL_IPV6, IPV6_MULTICAST_LOOP, 0);
    socket.set(SOL_IPV6, IPV6_RECVHOPLIMIT, 1);
    socket.listen(({ data, control }) => {
      const isSolicitation = data.length >= 8 && data[0] === ROUTER_SOLICITATION && data[1] === 0;
      if (isSolicitation && control(SOL_IPV6, IPV6_HOPLIMIT) === ON_LINK_HOP_LIMIT) solicited();
    });
  });
  return { send: (message) => opened.send(message, ipEndpoint('ff02::1', 0, link.index)), close: () => opened.close() };
};

/** A packet socket that was opened with no protocol hears nothing until this is done. */
function bindToLink(socket: Socket, link: Link, protocol: number): void {
  const endpoint = new Uint8Array(20);
  const view = viewOf(endpoint);
  view.setUint16(0, AF_PACKET, HOST_IS_LITTLE_ENDIAN);
  view.setUint16(2, protocol);
  view.setInt32(4, link.index, HOST_IS_LITTLE_ENDIAN);
  socket.bind(endpoint);
}

const lldp: ServiceSockets['lldp'] = (link, receive) => {
  const opened = new Socket(`the LLDP socket on ${link.name}`, [AF_PACKET, SOCK_RAW, 0], (socket) => {
    bindToLink(socket, link, ETH_P_LLDP);
    for (const last of LLDP_GROUPS) {
      // A `packet_mreq` of the type PACKET_MR_MULTICAST.
      const header = [bytesOf(Int32Array.of(link.index)), bytesOf(Uint16Array.of(0, 6))];
      socket.set(SOL_PACKET, PACKET_ADD_MEMBERSHIP, concatBytes([...header, [0x01, 0x80, 0xc2, 0, 0, last, 0, 0]]));
    }
    socket.listen(({ data }) => receive(data.slice()), undefined, false);
  });
  return { close: () => opened.close(closeInBackground) };
};

const unicastEapol: ServiceSockets['unicastEapol'] = (link, heard) => {
  const opened = new Socket(`the EAPOL socket on ${link.name}`, [AF_PACKET, SOCK_RAW, 0], (socket) => {
    const isEapol = [loadHalf(ETHER_TYPE_OFFSET), unlessEqual(ETH_P_PAE, DROP)];
    // Without the filter, all of the link's traffic would pass through this process.
    if (!attachFilter(socket.descriptor, [...isEapol, loadPacketType(), unlessEqual(PACKET_HOST, DROP), ACCEPT]))
      throw new Error(`cannot filter the EAPOL socket on ${link.name}`);
    // Only a socket for all protocols sees a frame before the bridge takes it.
    bindToLink(socket, link, ETH_P_ALL);
    socket.listen(heard, undefined, false);
  });
  return { close: () => opened.close(closeInBackground) };
};

export const serviceSockets: ServiceSockets = { echo, router, lldp, unicastEapol };
