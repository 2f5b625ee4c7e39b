import { md5 } from '@noble/hashes/legacy';
import { toHex, toUtf8 } from '../base/bytes.ts';

export const isUuid = (text: string): boolean => /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i.test(text);

/** Stamps the version and the variant (RFC 9562 section 4) on the first 16 bytes. */
export function uuidFromBytes(bytes: Uint8Array, version: 3 | 4 | 5): string {
  const stamped = bytes
    .subarray(0, 16)
    .map((byte, at) => (at === 6 ? (byte & 0x0f) | (version << 4) : at === 8 ? (byte & 0x3f) | 0x80 : byte));
  return toHex(stamped).replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
}

/** NetworkManager's name space for UUIDs made from strings. */
const NAMESPACE = [0xb4, 0x25, 0xe9, 0xfb, 0x75, 0x98, 0x44, 0xb4, 0x9e, 0x3b, 0x5a, 0x2e, 0x3a, 0xaa, 0x49, 0x05];

/** The same parts always give the same UUID, which is also the one that NetworkManager derives from them. */
export function uuidFromText(...parts: readonly string[]): string {
  const name = toUtf8(parts.map((part) => `${part}\0`).join(''));
  return uuidFromBytes(md5.create().update(Uint8Array.from(NAMESPACE)).update(name).digest(), 3);
}
