import { concatBytes, HOST_IS_LITTLE_ENDIAN, toUtf8, viewOf } from '../base/bytes.ts';

/** One netlink attribute. Integers are in the host's byte order. */
export interface Attribute {
  readonly type: number;
  readonly value: Uint8Array;
}

const NESTED = 0x8000;
const TYPE_MASK = 0x3fff;
export const aligned = (size: number): number => (size + 3) & ~3;

function bigEndian(value: number, size: number): Uint8Array {
  const bytes = new Uint8Array(size);
  for (let at = size - 1, rest = value; at >= 0; at--, rest = Math.floor(rest / 256)) bytes[at] = rest;
  return bytes;
}

/** An integer of `size` bytes, in the host's byte order. */
export const hostInteger = (value: number, size: number): Uint8Array =>
  HOST_IS_LITTLE_ENDIAN ? bigEndian(value, size).reverse() : bigEndian(value, size);

export const u8 = (type: number, value: number): Attribute => ({ type, value: hostInteger(value, 1) });
export const u16 = (type: number, value: number): Attribute => ({ type, value: hostInteger(value, 2) });
export const u32 = (type: number, value: number): Attribute => ({ type, value: hostInteger(value, 4) });
export const u64 = (type: number, value: number): Attribute => ({ type, value: hostInteger(value, 8) });
export const be16 = (type: number, value: number): Attribute => ({ type, value: bigEndian(value, 2) });
export const be32 = (type: number, value: number): Attribute => ({ type, value: bigEndian(value, 4) });
export const flag = (type: number): Attribute => ({ type, value: new Uint8Array() });
export const text = (type: number, value: string): Attribute => ({ type, value: toUtf8(`${value}\0`) });

export const nested = (type: number, children: readonly Attribute[]): Attribute => ({
  type: type | NESTED,
  value: encodeAttributes(children),
});

export const encodeAttributes = (attributes: readonly Attribute[]): Uint8Array =>
  concatBytes(
    attributes.flatMap(({ type, value }) => {
      const size = 4 + value.length;
      if (size > 0xffff) throw new RangeError(`netlink attribute ${type & TYPE_MASK} is longer than 64 KiB`);
      return [hostInteger(size, 2), hostInteger(type, 2), value, new Uint8Array(aligned(size) - size)];
    }),
  );

export function decodeAttributes(bytes: Uint8Array): Attribute[] {
  const view = viewOf(bytes);
  const attributes: Attribute[] = [];
  for (let at = 0; at + 4 <= bytes.length; ) {
    const size = view.getUint16(at, HOST_IS_LITTLE_ENDIAN);
    if (size < 4 || at + size > bytes.length) break;
    attributes.push({
      type: view.getUint16(at + 2, HOST_IS_LITTLE_ENDIAN) & TYPE_MASK,
      value: bytes.subarray(at + 4, at + size),
    });
    at += aligned(size);
  }
  return attributes;
}

export const attributeValue = (attributes: readonly Attribute[], type: number): Uint8Array | undefined =>
  attributes.find((attribute) => attribute.type === (type & TYPE_MASK))?.value;

export const unsignedOf = (value: Uint8Array): number =>
  (HOST_IS_LITTLE_ENDIAN ? value.toReversed() : value).reduce((sum, byte) => sum * 256 + byte, 0);
