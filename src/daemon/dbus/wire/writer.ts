import { toUtf8 } from '../../../base/bytes.ts';
import type { Variant } from '../bus/message.ts';
import { isObjectPath, MAX_ARRAY_BYTES, MAX_DEPTH, parseSignature, parseSingleType, type Type } from './signature.ts';

const FIRST_CAPACITY = 1024;
const MAX_CACHED_TEXTS = 512;
const MAX_CACHED_LENGTH = 64;

/** Names and signatures recur in every message, and encoding a string costs far more than looking it up. */
const encodedTexts = new Map<string, Uint8Array>();

/** Adding or deleting one profile sends the paths of all. Those here are known to be valid. */
const encodedPaths = new Map<string, Uint8Array>();

function encodeText(text: string): Uint8Array {
  if (typeof text !== 'string') throw new Error(`${text} is not a string`);
  // The bus drops a connection that sends a NUL, and text from a DHCP server may hold one.
  return toUtf8(text.includes('\0') ? text.replaceAll('\0', '\ufffd') : text);
}

function encodeName(name: string): Uint8Array {
  const bytes = encodeText(name);
  if (name.length > MAX_CACHED_LENGTH) return bytes;
  if (encodedTexts.size === MAX_CACHED_TEXTS) encodedTexts.clear();
  encodedTexts.set(name, bytes);
  return bytes;
}

function encodePath(path: string): Uint8Array {
  if (!isObjectPath(path)) throw new Error(`'${path}' is not an object path`);
  const bytes = encodeText(path);
  if (encodedPaths.size === MAX_CACHED_TEXTS) encodedPaths.clear();
  if (path.length <= MAX_CACHED_LENGTH) encodedPaths.set(path, bytes);
  return bytes;
}

function integer(value: unknown, least: number, most: number): number {
  if (Number.isInteger(value) && (value as number) >= least && (value as number) <= most) return value as number;
  throw new Error(`${value} is not a whole number from ${least} to ${most}`);
}

/** A number cannot hold the largest 64-bit integers, so `Reader` rounds them up to `limit`, which is out of range. */
const bigInteger = (value: unknown, least: number, limit: number): bigint =>
  value === limit ? BigInt(limit) - 1n : BigInt(integer(value, least, limit));

/** An object's keys are always strings, whatever the dictionary's type. */
const keyOfType = (key: string, { code }: Type): unknown =>
  code === 'o' || code === 'g' ? key : code === 'b' ? key === 'true' : Number(key);

/**
 * Stands for a dictionary that is sent often and changes seldom. Entries are aligned to 8 bytes, the most that any type
 * needs, so their bytes are the same wherever in a message they go.
 */
export class MarshalledDictionary {
  /** Little-endian, as is every message of the daemon's. */
  readonly entries: Uint8Array;

  constructor(signature: string, dictionary: object) {
    const writer = new Writer(true);
    writer.value(parseSingleType(signature), dictionary, 0);
    this.entries = writer.written.slice(8);
  }
}

/**
 * Marshals values from the forms that `Variant` describes. It throws on a value that does not fit its type, because
 * the bus would end the connection. The buffer starts as zeros, so padding and a string's NUL are only skipped.
 */
export class Writer {
  offset = 0;
  private bytes = new Uint8Array(FIRST_CAPACITY);
  private view = new DataView(this.bytes.buffer);

  constructor(private readonly isLittleEndian: boolean) {}

  get written(): Uint8Array {
    return this.bytes.subarray(0, this.offset);
  }

  /** `depth` counts the containers around the value. */
  value(type: Type, value: unknown, depth: number): void {
    switch (type.code) {
      case 'v':
        this.variant(value as Variant, depth + 1);
        break;
      case 's':
        this.string(encodeText(value as string));
        break;
      case 'u':
        this.uint32(integer(value, 0, 0xffff_ffff));
        break;
      case 'b':
        if (typeof value !== 'boolean' && value !== 0 && value !== 1) throw new Error(`${value} is not a boolean`);
        this.uint32(value ? 1 : 0);
        break;
      case '{':
        // A function gives the dictionary as it is at the moment of sending.
        this.dictionary(type, typeof value === 'function' ? value() : value, depth + 1);
        break;
      case 'a':
        this.array(type.members[0] as Type, value as unknown[], depth + 1);
        break;
      case 'o':
        this.string(encodedPaths.get(value as string) ?? encodePath(value as string));
        break;
      case 'g':
        parseSignature(value as string);
        this.signature(value as string);
        break;
      case '(':
        this.reserve(8, 0);
        for (let at = 0; at < type.members.length; at++)
          this.value(type.members[at] as Type, (value as unknown[])[at], depth + 1);
        break;
      default:
        this.number(type, value);
    }
  }

  /** Makes room for the padding and then `size` bytes, and gives the offset of those. It may replace the buffer. */
  reserve(alignment: number, size: number): number {
    const start = (this.offset + alignment - 1) & -alignment;
    const end = start + size;
    if (end > this.bytes.length) {
      const larger = new Uint8Array(Math.max(end, 2 * this.bytes.length));
      larger.set(this.bytes);
      this.bytes = larger;
      this.view = new DataView(larger.buffer);
    }
    this.offset = end;
    return start;
  }

  /** Writes bytes that are marshalled already. */
  raw(alignment: number, bytes: ArrayLike<number>): void {
    const start = this.reserve(alignment, bytes.length);
    this.bytes.set(bytes, start);
  }

  uint32(value: number): void {
    const start = this.reserve(4, 4);
    this.view.setUint32(start, value, this.isLittleEndian);
  }

  /** Fills in a length that was not known when its place was reserved. */
  setUint32(offset: number, value: number): void {
    this.view.setUint32(offset, value, this.isLittleEndian);
  }

  /** Writes a string that is likely to recur. Values do not go this way, so that no secret stays in the cache. */
  name(name: string): void {
    this.string(encodedTexts.get(name) ?? encodeName(name));
  }

  private string(text: Uint8Array): void {
    const start = this.reserve(4, text.length + 5);
    this.view.setUint32(start, text.length, this.isLittleEndian);
    this.bytes.set(text, start + 4);
  }

  private signature(signature: string): void {
    const start = this.reserve(1, signature.length + 2);
    this.bytes[start] = signature.length;
    this.bytes.set(encodedTexts.get(signature) ?? encodeName(signature), start + 1);
  }

  private variant({ signature, value }: Variant, depth: number): void {
    if (depth > MAX_DEPTH) throw new Error(`values nest more than ${MAX_DEPTH} deep`);
    const type = parseSingleType(signature);
    this.signature(signature);
    this.value(type, value, depth);
  }

  private number({ code, alignment }: Type, value: unknown): void {
    const start = this.reserve(alignment, alignment);
    const { view, isLittleEndian } = this;
    if (code === 'i') view.setInt32(start, integer(value, -0x8000_0000, 0x7fff_ffff), isLittleEndian);
    else if (code === 'y') view.setUint8(start, integer(value, 0, 0xff));
    else if (code === 'q') view.setUint16(start, integer(value, 0, 0xffff), isLittleEndian);
    else if (code === 'n') view.setInt16(start, integer(value, -0x8000, 0x7fff), isLittleEndian);
    else if (code === 't') view.setBigUint64(start, bigInteger(value, 0, 2 ** 64), isLittleEndian);
    else if (code === 'x') view.setBigInt64(start, bigInteger(value, -(2 ** 63), 2 ** 63), isLittleEndian);
    else if (code === 'h') throw new Error('file descriptors cannot be sent');
    else if (typeof value === 'number') view.setFloat64(start, value, isLittleEndian);
    else throw new Error(`${value} is not a number`);
  }

  private closeArray(lengthAt: number, start: number): void {
    const length = this.offset - start;
    if (length > MAX_ARRAY_BYTES) throw new Error(`an array is longer than ${MAX_ARRAY_BYTES} bytes`);
    this.view.setUint32(lengthAt, length, this.isLittleEndian);
  }

  private array(element: Type, items: readonly unknown[] | Uint8Array, depth: number): void {
    const isBytes = items instanceof Uint8Array;
    if (!isBytes && !Array.isArray(items)) throw new Error(`${items} is not an array`);
    const lengthAt = this.reserve(4, 4);
    const start = this.reserve(element.alignment, 0);
    if (isBytes && element.code === 'y') this.raw(1, items);
    else for (let at = 0; at < items.length; at++) this.value(element, items[at], depth);
    this.closeArray(lengthAt, start);
  }

  private dictionary({ members }: Type, entries: Readonly<Record<string, unknown>>, depth: number): void {
    const keyType = members[0] as Type;
    const valueType = members[1] as Type;
    const lengthAt = this.reserve(4, 4);
    const start = this.reserve(8, 0);
    if (entries instanceof MarshalledDictionary) {
      if (!this.isLittleEndian) throw new Error('a marshalled dictionary fits only a little-endian message');
      this.raw(8, entries.entries);
    } else {
      for (const key of Object.keys(entries)) {
        this.reserve(8, 0);
        if (keyType.code === 's') this.name(key);
        else this.value(keyType, keyOfType(key, keyType), depth);
        this.value(valueType, entries[key], depth);
      }
    }
    this.closeArray(lengthAt, start);
  }
}
