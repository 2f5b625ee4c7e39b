import { viewOf } from '../../../base/bytes.ts';
import { isObjectPath, MAX_ARRAY_BYTES, MAX_DEPTH, parseSignature, parseSingleType, type Type } from './signature.ts';

/** A byte order mark at the start of a D-Bus string is part of the string. */
const decoder = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });

/** Reads marshalled values, in the forms that `Variant` describes. It throws on anything that is not valid. */
export class Reader {
  private readonly view: DataView;

  /** `bytes` starts where the message does, because alignment counts from there. */
  constructor(
    private readonly bytes: Uint8Array,
    private readonly isLittleEndian: boolean,
    public offset: number,
  ) {
    this.view = viewOf(bytes);
  }

  /** `depth` counts the containers around the value. */
  value(type: Type, depth: number): unknown {
    const { view, isLittleEndian } = this;
    switch (type.code) {
      case 's':
        return this.text(this.uint32());
      case 'u':
        return this.uint32();
      case 'v':
        return this.variant(depth + 1);
      case '{':
        return this.dictionary(type, depth + 1);
      case 'a':
        return this.array(type.members[0] as Type, depth + 1);
      case 'o': {
        const path = this.text(this.uint32());
        if (!isObjectPath(path)) throw new Error('an object path is not valid');
        return path;
      }
      case 'g': {
        const signature = this.text(this.byte());
        parseSignature(signature);
        return signature;
      }
      case 'b': {
        const number = this.uint32();
        if (number > 1) throw new Error(`${number} is not a boolean`);
        return number === 1;
      }
      case 'y':
        return this.byte();
      case 'i':
        return view.getInt32(this.take(4, 4), isLittleEndian);
      case 'q':
        return view.getUint16(this.take(2, 2), isLittleEndian);
      case 'n':
        return view.getInt16(this.take(2, 2), isLittleEndian);
      case 't':
        return Number(view.getBigUint64(this.take(8, 8), isLittleEndian));
      case 'x':
        return Number(view.getBigInt64(this.take(8, 8), isLittleEndian));
      case 'd':
        return view.getFloat64(this.take(8, 8), isLittleEndian);
      case '(':
        this.take(8, 0);
        return type.members.map((member) => this.value(member, depth + 1));
      default:
        throw new Error('file descriptors are not accepted');
    }
  }

  /** Skips the padding and then `size` bytes, and gives the offset of those. */
  take(alignment: number, size: number): number {
    const start = (this.offset + alignment - 1) & -alignment;
    this.offset = start + size;
    if (this.offset > this.bytes.length) throw new Error('a value runs past the end of the message');
    return start;
  }

  byte(): number {
    return this.bytes[this.take(1, 1)] as number;
  }

  uint32(): number {
    return this.view.getUint32(this.take(4, 4), this.isLittleEndian);
  }

  /** Gives the signature and value of a variant. Only variants can nest deeper than a signature allows. */
  variant(depth: number): { signature: string; value: unknown } {
    if (depth > MAX_DEPTH) throw new Error(`values nest more than ${MAX_DEPTH} deep`);
    const signature = this.text(this.byte());
    return { signature, value: this.value(parseSingleType(signature), depth) };
  }

  /** Reads a string whose length has been read. */
  text(length: number): string {
    const { bytes, offset } = this;
    const end = offset + length;
    if (end >= bytes.length) throw new Error('a value runs past the end of the message');
    if (bytes.indexOf(0, offset) !== end) throw new Error('a string must end at its only NUL');
    this.offset = end + 1;
    return decoder.decode(bytes.subarray(offset, end));
  }

  /** Moves to an array's first element, and gives the offset at which the array ends. */
  private openArray(alignment: number): number {
    const length = this.uint32();
    if (length > MAX_ARRAY_BYTES) throw new Error(`an array is longer than ${MAX_ARRAY_BYTES} bytes`);
    this.offset = this.take(alignment, length);
    return this.offset + length;
  }

  private closeArray(end: number): void {
    if (this.offset !== end) throw new Error('an element runs past the end of its array');
  }

  private array(element: Type, depth: number): unknown[] | Uint8Array {
    const end = this.openArray(element.alignment);
    // A copy, so that a value which is kept does not keep the whole message in memory.
    if (element.code === 'y') return new Uint8Array(this.bytes.subarray(this.take(1, end - this.offset), end));
    const items: unknown[] = [];
    while (this.offset < end) items.push(this.value(element, depth));
    this.closeArray(end);
    return items;
  }

  private dictionary({ members }: Type, depth: number): Record<string, unknown> {
    const end = this.openArray(8);
    const entries: [string, unknown][] = [];
    while (this.offset < end) {
      this.take(8, 0);
      entries.push([String(this.value(members[0] as Type, depth)), this.value(members[1] as Type, depth)]);
    }
    this.closeArray(end);
    // Unlike an assignment, this treats the key `__proto__` as any other.
    return Object.fromEntries(entries);
  }
}
