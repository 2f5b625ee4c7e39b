import { md5, sha1 } from '@noble/hashes/legacy';
import { concatBytes, fromHex, toHex, toUtf8 } from '../base/bytes.ts';

export const isUuid = (text: string): boolean => /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i.test(text);

/** Old releases wrote 40 digits, or put the hyphens elsewhere. */
const isLegacyUuid = (text: string): boolean =>
  /^[0-9a-f]{40}$/i.test(text) || (/^[0-9a-f-]{36}$/i.test(text) && text.split('-').length === 5);

/** Stamps the version and the variant (RFC 9562 section 4) on the first 16 bytes. */
export function uuidFromBytes(bytes: Uint8Array, version: 3 | 4 | 5): string {
  const stamped = bytes
    .subarray(0, 16)
    .map((byte, at) => (at === 6 ? (byte & 0x0f) | (version << 4) : at === 8 ? (byte & 0x3f) | 0x80 : byte));
  return toHex(stamped).replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
}

/** NetworkManager's name spaces for UUIDs made from strings, and from legacy UUIDs. */
const TEXT_NAMESPACE = 'b425e9fb759844b49e3b5a2e3aaa4905';
const LEGACY_NAMESPACE = '4e72f709ca95440590531f43294a618c';

const qualified = (namespace: string, name: string): Uint8Array =>
  concatBytes([fromHex(namespace) ?? [], toUtf8(name)]);

/** The same parts always give the same UUID, which is also the one that NetworkManager derives from them. */
export const uuidFromText = (...parts: readonly string[]): string =>
  uuidFromBytes(md5(qualified(TEXT_NAMESPACE, parts.map((part) => `${part}\0`).join(''))), 3);

/** In lower case; a legacy UUID stands for one derived from it. Other text comes back as it is. */
export function canonicalUuid(text: string): string {
  if (isUuid(text)) return text.toLowerCase();
  return isLegacyUuid(text) ? uuidFromBytes(sha1(qualified(LEGACY_NAMESPACE, text.toLowerCase())), 5) : text;
}
