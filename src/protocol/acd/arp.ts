import { concatBytes } from '../../base/bytes.ts';
import { type Ip, ipToBytes } from '../../net/ip.ts';
import { isInfinibandMac, type Mac, macFromBytes, macToBytes } from '../../net/mac.ts';
import { ipAt, numberAt, uint16 } from '../wire.ts';

/** RFC 826 for IPv4. The target's hardware address tells conflict detection nothing, and is sent as zeros. */
export interface ArpPacket {
  readonly operation: 'request' | 'reply';
  readonly senderMac: Mac;
  readonly senderIp: Ip;
  readonly targetIp: Ip;
}

const IPV4 = 0x0800;
const HEADER_SIZE = 8;

export function encodeArp({ operation, senderMac, senderIp, targetIp }: ArpPacket): Uint8Array {
  const mac = macToBytes(senderMac);
  return concatBytes([
    uint16(isInfinibandMac(senderMac) ? 32 : 1),
    uint16(IPV4),
    [mac.length, 4],
    uint16(operation === 'request' ? 1 : 2),
    mac,
    ipToBytes(senderIp),
    new Uint8Array(mac.length),
    ipToBytes(targetIp),
  ]);
}

export function decodeArp(bytes: Uint8Array): ArpPacket | undefined {
  const macSize = numberAt(bytes, 4, 1);
  const operation = numberAt(bytes, 6, 2);
  const targetAt = HEADER_SIZE + 2 * macSize + 4;
  if (bytes.length < targetAt + 4 || numberAt(bytes, 2, 2) !== IPV4 || bytes[5] !== 4) return undefined;
  if ((macSize !== 6 && macSize !== 20) || (operation !== 1 && operation !== 2)) return undefined;
  return {
    operation: operation === 1 ? 'request' : 'reply',
    senderMac: macFromBytes(bytes.subarray(HEADER_SIZE, HEADER_SIZE + macSize)),
    senderIp: ipAt(bytes, HEADER_SIZE + macSize, 4),
    targetIp: ipAt(bytes, targetAt, 4),
  };
}
