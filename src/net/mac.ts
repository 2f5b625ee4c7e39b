import { fromHex, toHex } from '../base/bytes.ts';

/** A link-layer address in lower case with colons: 6 octets for Ethernet, 20 for InfiniBand. */
export type Mac = string;

export const macFromBytes = (bytes: Uint8Array): Mac => toHex(bytes, ':');
export const macToBytes = (mac: Mac): Uint8Array => fromHex(mac) ?? new Uint8Array();
export const isInfinibandMac = (mac: Mac): boolean => macToBytes(mac).length === 20;

/** Takes colons or hyphens between the octets. */
export function parseMac(text: string, sizes: readonly number[] = [6, 20]): Mac | undefined {
  const separated = text.includes(':') !== text.includes('-');
  const bytes = separated ? fromHex(text.replaceAll('-', ':')) : undefined;
  return bytes && sizes.includes(bytes.length) ? macFromBytes(bytes) : undefined;
}

/** Only the last 8 octets of an InfiniBand address, the port's GUID, are stable. */
export const sameMac = (a: Mac, b: Mac): boolean =>
  a === b || (isInfinibandMac(a) && isInfinibandMac(b) && a.slice(-23) === b.slice(-23));
