import { fromUtf8 } from '../base/bytes.ts';
import { printable } from '../base/text.ts';
import { type Family, familyOf, type Ip, ipFromBytes, isAnyAddress, isLoopback, isMulticast } from '../net/ip.ts';
import { LIMITS } from './limits.ts';

export const NO_BYTES: Uint8Array = new Uint8Array();

export const uint16 = (value: number): Uint8Array => Uint8Array.of(value >>> 8, value);
export const uint32 = (value: number): Uint8Array => Uint8Array.of(value >>> 24, value >>> 16, value >>> 8, value);

/** Big-endian. */
export const numberAt = (bytes: Uint8Array, at: number, size: number): number =>
  bytes.subarray(at, at + size).reduce((sum, byte) => sum * 256 + byte, 0);

export const ipAt = (bytes: Uint8Array, at: number, family: Family): Ip =>
  ipFromBytes(bytes.subarray(at, at + (family === 4 ? 4 : 16)));

/** Stray bytes after the last whole address are ignored. */
export function ipList(bytes: Uint8Array, family: Family): Ip[] {
  const size = family === 4 ? 4 : 16;
  return Array.from({ length: Math.floor(bytes.length / size) }, (_, index) => ipAt(bytes, index * size, family));
}

/** Whether another host on a network could have this address. */
export const isHostAddress = (ip: Ip): boolean =>
  !isAnyAddress(ip) &&
  !isLoopback(ip) &&
  !isMulticast(ip) &&
  (familyOf(ip) === 4 ? ip !== '255.255.255.255' && !ip.startsWith('0.') : !/^::ffff:\w+:\w+$/.test(ip));

/** One line of printable text, within the limit. */
export const isPlainText = (text: string): boolean =>
  text !== '' && text.length <= LIMITS.text && !text.includes('\ufffd') && printable(text) === text;

/** A server's string without its trailing NULs (RFC 2132 §2), or undefined unless it is plain UTF-8 text. */
export function textOf(bytes: Uint8Array): string | undefined {
  const text = fromUtf8(bytes.subarray(0, bytes.findLastIndex((byte) => byte !== 0) + 1)).trim();
  return isPlainText(text) ? text : undefined;
}

/** Leaves out what is undefined or empty, as NetworkManager does in a lease's options. */
export const presentOptions = (options: Readonly<Record<string, string | undefined>>): Record<string, string> =>
  Object.fromEntries(Object.entries(options).filter((entry): entry is [string, string] => Boolean(entry[1])));
