import { fromUtf8KeepingBom, HOST_IS_LITTLE_ENDIAN, toUtf8 } from '../../base/bytes.ts';
import { type Attribute, aligned, encodeAttributes } from '../../net/attributes.ts';
import { type Family, type Ip, ipFromBytes, ipToBytes } from '../../net/ip.ts';

export { familyNumber, NLM_F_CREATE, NLM_F_DUMP, NLM_F_REPLACE, RTM_SETLINK } from '../../net/netlink.ts';

export const NLM_F_EXCL = 0x200;
export const NLM_F_APPEND = 0x800;

export const RTM_NEWLINK = 16;
export const RTM_DELLINK = 17;
export { RTM_GETLINK } from '../../net/netlink.ts';
export const RTM_NEWADDR = 20;
export const RTM_DELADDR = 21;
export const RTM_GETADDR = 22;
export const RTM_NEWROUTE = 24;
export const RTM_DELROUTE = 25;
export const RTM_GETROUTE = 26;
export const RTM_NEWRULE = 32;
export const RTM_DELRULE = 33;

export const familyOfNumber = (number: number): Family | undefined =>
  number === 2 ? 4 : number === 10 ? 6 : undefined;

export const readU8 = (bytes: Uint8Array, at: number): number => bytes[at] ?? 0;
export const readU16 = (bytes: Uint8Array, at: number): number =>
  HOST_IS_LITTLE_ENDIAN
    ? (bytes[at] ?? 0) | ((bytes[at + 1] ?? 0) << 8)
    : ((bytes[at] ?? 0) << 8) | (bytes[at + 1] ?? 0);
export const readU32 = (bytes: Uint8Array, at: number): number =>
  octets(bytes[at] ?? 0, bytes[at + 1], bytes[at + 2], bytes[at + 3]) >>> 0;

export function writeU32(bytes: Uint8Array, at: number, value: number): void {
  const word = HOST_IS_LITTLE_ENDIAN
    ? value
    : octets(value & 0xff, (value >> 8) & 0xff, (value >> 16) & 0xff, value >>> 24);
  bytes[at] = word;
  bytes[at + 1] = word >> 8;
  bytes[at + 2] = word >> 16;
  bytes[at + 3] = word >> 24;
}

/** Above the type of any attribute that we read. */
const MAX_ATTRIBUTE_TYPE = 96;

/** Finds a message's attributes in one pass, and decodes only those that are asked for. */
export class Fields {
  readonly #bytes: Uint8Array;
  /** Where the value of each type begins, or 0. */
  readonly #starts = new Uint32Array(MAX_ATTRIBUTE_TYPE);

  constructor(bytes: Uint8Array, start = 0) {
    // Attributes are aligned within their datagram. Bytes that came some other way are copied, which aligns them.
    this.#bytes = bytes.byteOffset % 2 === 0 ? bytes : bytes.slice();
    const { buffer, byteOffset, length } = this.#bytes;
    const headers = new Uint16Array(buffer, byteOffset, length >> 1);
    const starts = this.#starts;
    for (let at = start; at + 4 <= length; ) {
      const size = headers[at >> 1] ?? 0;
      if (size < 4 || at + size > length) break;
      const type = (headers[(at >> 1) + 1] ?? 0) & 0x3fff;
      if (type < MAX_ATTRIBUTE_TYPE) starts[type] = at + 4;
      at += (size + 3) & ~3;
    }
  }

  bytes(type: number): Uint8Array | undefined {
    const at = this.#starts[type];
    return at ? this.#bytes.subarray(at, at - 4 + readU16(this.#bytes, at - 4)) : undefined;
  }

  u32(type: number): number | undefined {
    const at = this.#starts[type];
    return at ? readU32(this.#bytes, at) : undefined;
  }

  ip(type: number): Ip | undefined {
    const value = this.bytes(type);
    return value && ipFromBytes(value);
  }

  text(type: number): string | undefined {
    const value = this.bytes(type);
    return value && textOf(value);
  }

  nested(type: number): Fields | undefined {
    const value = this.bytes(type);
    return value && new Fields(value);
  }
}

/** Up to the first NUL. */
export function textOf(bytes: Uint8Array): string {
  const end = bytes.indexOf(0);
  return fromUtf8KeepingBom(end < 0 ? bytes : bytes.subarray(0, end));
}

/** Builds a payload in place: thousands of routes pass through here, mostly before V8 has optimised it. */
export class Payload {
  #bytes = new Uint8Array(64);
  #size: number;

  /** The fixed header of the message, as 32-bit words. */
  constructor(...header: number[]) {
    this.#size = 4 * header.length;
    for (let word = 0; word < header.length; word++) writeU32(this.#bytes, 4 * word, header[word] ?? 0);
  }

  /** Like all that follow, it adds nothing for `undefined`. */
  u32(type: number, value: number | undefined): this {
    if (value === undefined) return this;
    const at = this.#open(type, 4);
    writeU32(this.#bytes, at, value);
    return this;
  }

  bytes(type: number, value: ArrayLike<number> | undefined): this {
    if (value === undefined) return this;
    const at = this.#open(type, value.length);
    this.#bytes.set(value, at);
    return this;
  }

  ip(type: number, value: Ip | undefined): this {
    return value === undefined ? this : this.bytes(type, ipToBytes(value));
  }

  text(type: number, value: string | undefined): this {
    return value === undefined ? this : this.bytes(type, toUtf8(`${value}\0`));
  }

  attributes(list: readonly Attribute[]): this {
    const encoded = encodeAttributes(list);
    const at = this.#reserve(encoded.length);
    this.#bytes.set(encoded, at);
    return this;
  }

  done(): Uint8Array {
    return this.#bytes.slice(0, this.#size);
  }

  #open(type: number, size: number): number {
    if (size > 0xffff - 4) throw new RangeError(`netlink attribute ${type} is longer than 64 KiB`);
    const at = this.#reserve(4 + size);
    writeU32(this.#bytes, at, halves(4 + size, type));
    return at + 4;
  }

  #reserve(size: number): number {
    const at = this.#size;
    this.#size += aligned(size);
    if (this.#size > this.#bytes.length) {
      const larger = new Uint8Array(2 * this.#size);
      larger.set(this.#bytes);
      this.#bytes = larger;
    }
    return at;
  }
}

/** The word of a header whose four octets lie in memory in this order. */
export const octets = (a: number, b = 0, c = 0, d = 0): number =>
  HOST_IS_LITTLE_ENDIAN ? a | (b << 8) | (c << 16) | (d << 24) : (a << 24) | (b << 16) | (c << 8) | d;

/** The word of a header whose two 16-bit fields lie in memory in this order. */
export const halves = (first: number, second: number): number =>
  HOST_IS_LITTLE_ENDIAN ? first | (second << 16) : (first << 16) | second;
