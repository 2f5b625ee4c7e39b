import { md5, sha1 } from '@noble/hashes/legacy';
import { bytesToHex, hexToBytes } from '@noble/hashes/utils';
import { concatBytes, toUtf8 } from '../base/bytes.ts';

export const isUuid = (text: string): boolean => /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i.test(text);

/** Old releases wrote 40 digits, or put the hyphens elsewhere. */
const isLegacyUuid = (text: string): boolean =>
  /^[0-9a-f]{40}$/i.test(text) || (/^[0-9a-f-]{36}$/i.test(text) && text.split('-').length === 5);

/** Stamps the version and the variant (RFC 9562 section 4) on the first 16 bytes. */
export function uuidFromBytes(bytes: Uint8Array, version: 3 | 4 | 5): string {
  const digits = bytesToHex(bytes);
  const variant = (8 | (((bytes[8] ?? 0) >> 4) & 3)).toString(16);
  const middle = `${digits.slice(8, 12)}-${version}${digits.slice(13, 16)}-${variant}${digits.slice(17, 20)}`;
  return `${digits.slice(0, 8)}-${middle}-${digits.slice(20, 32)}`;
}

/** NetworkManager's name spaces for UUIDs made from strings, and from legacy UUIDs. */
const TEXT_NAMESPACE = hexToBytes('b425e9fb759844b49e3b5a2e3aaa4905');
const LEGACY_NAMESPACE = hexToBytes('4e72f709ca95440590531f43294a618c');

const qualified = (namespace: Uint8Array, name: string): Uint8Array => concatBytes([namespace, toUtf8(name)]);

/** The same parts always give the same UUID, which is also the one that NetworkManager derives from them. */
export const uuidFromText = (...parts: readonly string[]): string =>
  uuidFromBytes(md5(qualified(TEXT_NAMESPACE, parts.map((part) => `${part}\0`).join(''))), 3);

/** In lower case; a legacy UUID stands for one derived from it. Other text comes back as it is. */
export function canonicalUuid(text: string): string {
  if (isUuid(text)) return text.toLowerCase();
  return isLegacyUuid(text) ? uuidFromBytes(sha1(qualified(LEGACY_NAMESPACE, text.toLowerCase())), 5) : text;
}
