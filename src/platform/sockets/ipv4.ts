import { sameBytes, viewOf } from '../../base/bytes.ts';
import { SystemError } from '../../base/errors.ts';
import { type Ip, ipToBytes } from '../../net/ip.ts';
import type { Link } from '../../net/link.ts';
import { macToBytes } from '../../net/mac.ts';
import { type DatagramSocket, type Dhcp4Socket, OVERHEARD_DHCP_REQUESTS } from '../../platform-api.ts';
import * as bpf from './bpf.ts';
import type { PacketHub, PacketKind } from './packet-hub.ts';
import { AF_INET, ipEndpoint, SO_RCVBUF, SO_REUSEADDR, SOCK_DGRAM, SOCK_RAW, SOL_SOCKET, Socket } from './socket.ts';
import { FRAGMENT_BITS, IPPROTO_UDP, unwrapUdp, wrapUdp } from './udp.ts';

const SERVER_PORT = 67;
const CLIENT_PORT = 68;
const IPPROTO_RAW = 255;
const HLEN_OFFSET = 2;
/** The last four octets of an Ethernet address in `chaddr`. */
const CHADDR_TAIL_OFFSET = 30;

export const DHCP_PACKETS: PacketKind = {
  name: 'DHCP',
  etherType: 0x0800,
  precheck: (overhears) => [
    bpf.loadByte(9),
    bpf.unlessEqual(IPPROTO_UDP, bpf.DROP),
    bpf.loadHalf(6),
    bpf.ifAnyBit(FRAGMENT_BITS, bpf.DROP),
    bpf.skipIpHeader(),
    bpf.loadHalfPast(2),
    overhears ? bpf.ifEqual(SERVER_PORT, bpf.ACCEPT) : [],
    bpf.unlessEqual(CLIENT_PORT, bpf.DROP),
  ],
  keyLoads: () => [[bpf.loadWordPast(8 + CHADDR_TAIL_OFFSET)]],
};

export const ARP_PACKETS: PacketKind = {
  name: 'ARP',
  etherType: 0x0806,
  precheck: () => [],
  // The sender's and the target's protocol address, past one and two hardware addresses.
  keyLoads: () => [
    [bpf.loadByte(4), bpf.skipByLoaded(), bpf.loadWordPast(8)],
    [bpf.loadByte(4), bpf.double(), bpf.skipByLoaded(), bpf.loadWordPast(12)],
  ],
};

/** InfiniBand leaves `chaddr` empty (RFC 4390), so its replies cannot be told apart by it. */
const clientKey = (message: Uint8Array): number | undefined =>
  message[HLEN_OFFSET] === 6 && message.length >= CHADDR_TAIL_OFFSET + 4
    ? viewOf(message).getUint32(CHADDR_TAIL_OFFSET)
    : undefined;

/** Never read: it only keeps the kernel from answering a unicast reply with "port unreachable". */
function occupyClientPort(link: Link): Socket | undefined {
  try {
    return new Socket(`the DHCP port on ${link.name}`, [AF_INET, SOCK_DGRAM, 0], (socket) => {
      socket.set(SOL_SOCKET, SO_REUSEADDR, 1);
      socket.set(SOL_SOCKET, SO_RCVBUF, 0);
      socket.bindToDevice(link.name);
      socket.bind(ipEndpoint('0.0.0.0', CLIENT_PORT));
    });
  } catch (error) {
    // Another client has the port, which serves as well, or we lack CAP_NET_BIND_SERVICE.
    if (error instanceof SystemError) return undefined;
    throw error;
  }
}

/** Replies are read below IP, where neither `rp_filter` nor the lack of an address can drop them. */
export function openDhcp4(
  hub: PacketHub,
  link: Link,
  dscp: number,
  receive: (payload: Uint8Array) => void,
): Dhcp4Socket {
  const mac = macToBytes(link.mac ?? '');
  let overheard = 0;
  const onPacket = (packet: Uint8Array, checksumPending: boolean): void => {
    const reply = unwrapUdp(packet, CLIENT_PORT, checksumPending);
    const request =
      reply || overheard >= OVERHEARD_DHCP_REQUESTS ? undefined : unwrapUdp(packet, SERVER_PORT, checksumPending);
    // The rest of a boot storm must not wake us.
    if (request && ++overheard === OVERHEARD_DHCP_REQUESTS) member.setOverhearing(false);
    const payload = reply ?? request;
    if (payload) receive(payload);
  };
  const member = hub.join(link, mac.length === 6 ? viewOf(mac).getUint32(2) : undefined, onPacket, true);
  const port = occupyClientPort(link);
  const wrap = (payload: Uint8Array, source: Ip, destination: Ip): Uint8Array => {
    // A bond or bridge may have changed its address since the socket was opened.
    member.setKey(clientKey(payload));
    if (overheard >= OVERHEARD_DHCP_REQUESTS) member.setOverhearing(true);
    overheard = 0;
    return wrapUdp({ source, sourcePort: CLIENT_PORT, destination, destinationPort: SERVER_PORT, dscp }, payload);
  };
  return {
    broadcast: (payload, source) => member.broadcast(wrap(payload, source, '255.255.255.255')),
    unicast(payload, source, server): void {
      const routed = new Socket(`a socket for DHCP on ${link.name}`, [AF_INET, SOCK_RAW, IPPROTO_RAW]);
      try {
        routed.bindToDevice(link.name);
        // Routing rules choose by the bound address, not by the one in the header. It may be gone already.
        routed.tryBind(ipEndpoint(source, 0));
        routed.send(wrap(payload, source, server), ipEndpoint(server, 0), `send DHCP to ${server} on ${link.name}`);
      } finally {
        routed.close();
      }
    },
    close(): void {
      member.close();
      port?.close();
    },
  };
}

export function openArp(
  hub: PacketHub,
  link: Link,
  address: Ip,
  receive: (payload: Uint8Array) => void,
): DatagramSocket {
  const wanted = ipToBytes(address);
  const ownMac = macToBytes(link.mac ?? '');
  const member = hub.join(link, viewOf(wanted).getUint32(0), (packet) => {
    const size = packet[4] ?? 0;
    const holds = (offset: number, bytes: Uint8Array): boolean =>
      sameBytes(packet.subarray(offset, offset + bytes.length), bytes);
    const isAboutAddress = holds(8 + size, wanted) || holds(12 + 2 * size, wanted);
    if (isAboutAddress && !(size === ownMac.length && holds(8, ownMac))) receive(packet.slice());
  });
  return { send: member.broadcast, close: member.close };
}
