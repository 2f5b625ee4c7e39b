import { concatBytes, toUtf8 } from '../../src/base/bytes.ts';

type Part = string | ArrayLike<number>;

export function tlv(type: number, ...parts: Part[]): Uint8Array {
  const value = concatBytes(parts.map((part) => (typeof part === 'string' ? toUtf8(part) : part)));
  return concatBytes([[(type << 1) | (value.length >> 8), value.length & 0xff], value]);
}

const SWITCH_MAC = [2, 0, 0x5e, 0x10, 0, 0xfe];
export const IEEE_802_1 = [0, 0x80, 0xc2];

/** A frame from the switch 02:00:5E:10:00:FE. */
export const lldpFrame = (port: string, timeToLive: number, ...optional: Uint8Array[]): Uint8Array =>
  concatBytes([
    [1, 0x80, 0xc2, 0, 0, 0x0e, ...SWITCH_MAC, 0x88, 0xcc],
    tlv(1, [4], SWITCH_MAC),
    tlv(2, [5], port),
    tlv(3, [timeToLive >> 8, timeToLive & 0xff]),
    ...optional,
    tlv(0),
  ]);
