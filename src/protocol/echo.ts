import { concatBytes, sameBytes } from '../base/bytes.ts';
import type { Family } from '../net/ip.ts';
import { numberAt, uint16 } from './wire.ts';

const TYPE = { 4: { request: 8, reply: 0 }, 6: { request: 128, reply: 129 } } as const;

/** An ICMP echo request. `token` is an even number of random bytes, the first two of which are the identifier. */
export function encodeEchoRequest(family: Family, token: Uint8Array, sequence: number): Uint8Array {
  const message = concatBytes([[TYPE[family].request, 0, 0, 0], token.subarray(0, 2), uint16(sequence), token]);
  // The kernel fills in the checksum of ICMPv6, which also covers the addresses.
  if (family === 6) return message;
  let sum = 0;
  for (let at = 0; at < message.length; at += 2) sum += numberAt(message, at, 2);
  while (sum > 0xffff) sum = (sum & 0xffff) + (sum >>> 16);
  message.set(uint16(~sum), 2);
  return message;
}

export const isEchoReply = (family: Family, token: Uint8Array, message: Uint8Array): boolean =>
  message[0] === TYPE[family].reply && sameBytes(message.subarray(8), token);
