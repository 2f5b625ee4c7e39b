import { viewOf } from '../../base/bytes.ts';
import { type Ip, ipToBytes } from '../../net/ip.ts';

export const IPPROTO_UDP = 17;
/** The fragment offset and the more-fragments flag. */
export const FRAGMENT_BITS = 0x3fff;

const IP_HEADER = 20;
const UDP_HEADER = 8;
const TTL = 64;

/** RFC 1071. Over bytes that hold a correct checksum, it is 0. */
function checksum(bytes: Uint8Array, initial = 0): number {
  let sum = initial;
  for (let at = 0; at < bytes.length; at += 2) sum += ((bytes[at] ?? 0) << 8) | (bytes[at + 1] ?? 0);
  while (sum > 0xffff) sum = (sum & 0xffff) + (sum >>> 16);
  return ~sum & 0xffff;
}

const udpChecksum = (packet: Uint8Array, datagram: Uint8Array): number =>
  checksum(datagram, (~checksum(packet.subarray(12, 20)) & 0xffff) + IPPROTO_UDP + datagram.length);

export interface UdpEnvelope {
  readonly source: Ip;
  readonly sourcePort: number;
  readonly destination: Ip;
  readonly destinationPort: number;
  readonly dscp: number;
}

export function wrapUdp(envelope: UdpEnvelope, payload: Uint8Array): Uint8Array {
  const packet = new Uint8Array(IP_HEADER + UDP_HEADER + payload.length);
  const view = viewOf(packet);
  packet.set([0x45, envelope.dscp << 2, packet.length >> 8, packet.length, 0, 0, 0, 0, TTL, IPPROTO_UDP]);
  packet.set(ipToBytes(envelope.source), 12);
  packet.set(ipToBytes(envelope.destination), 16);
  view.setUint16(10, checksum(packet.subarray(0, IP_HEADER)));
  view.setUint16(IP_HEADER, envelope.sourcePort);
  view.setUint16(IP_HEADER + 2, envelope.destinationPort);
  view.setUint16(IP_HEADER + 4, UDP_HEADER + payload.length);
  packet.set(payload, IP_HEADER + UDP_HEADER);
  // RFC 768: zero stands for no checksum, so a sum of zero is sent as all ones.
  view.setUint16(IP_HEADER + 6, udpChecksum(packet, packet.subarray(IP_HEADER)) || 0xffff);
  return packet;
}

/** A copy of the payload, if the packet is a whole and sound IPv4 datagram for `port`. */
export function unwrapUdp(packet: Uint8Array, port: number, checksumPending: boolean): Uint8Array | undefined {
  if (packet.length < IP_HEADER + UDP_HEADER) return undefined;
  const view = viewOf(packet);
  const start = (view.getUint8(0) & 0xf) * 4;
  const end = view.getUint16(2);
  if (view.getUint8(0) >> 4 !== 4 || start < IP_HEADER || start + UDP_HEADER > end || end > packet.length) {
    return undefined;
  }
  if (view.getUint8(9) !== IPPROTO_UDP || view.getUint16(6) & FRAGMENT_BITS) return undefined;
  const length = view.getUint16(start + 4);
  if (view.getUint16(start + 2) !== port || length < UDP_HEADER || start + length > end) return undefined;
  if (checksum(packet.subarray(0, start)) !== 0) return undefined;
  const datagram = packet.subarray(start, start + length);
  const unchecked = checksumPending || view.getUint16(start + 6) === 0;
  return unchecked || udpChecksum(packet, datagram) === 0 ? datagram.slice(UDP_HEADER) : undefined;
}
