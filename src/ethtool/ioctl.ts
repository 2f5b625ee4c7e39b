import { fromUtf8, HOST_IS_LITTLE_ENDIAN, sameBytes, viewOf } from '../base/bytes.ts';
import type { Kernel } from '../platform-api.ts';

/** A card, as `SIOCETHTOOL` reaches it. */
export interface Card {
  readonly kernel: Pick<Kernel, 'ethtool'>;
  readonly name: string;
  /** The commands that would put back what has been changed, oldest first. */
  readonly undo: Uint8Array[];
}

const GET_STRINGS = 0x1b;
const GET_STRING_COUNT = 0x37;
const STRING_SIZE = 32;
/** Where `ethtool_sset_info` has its mask, which is 64 bits wide. */
const SET_MASK_AT = 8;

export const wordOf = (bytes: Uint8Array, position: number): number =>
  viewOf(bytes).getUint32(4 * position, HOST_IS_LITTLE_ENDIAN);

export function setWord(bytes: Uint8Array, position: number, value: number): void {
  viewOf(bytes).setUint32(4 * position, value, HOST_IS_LITTLE_ENDIAN);
}

/** A structure of `size` bytes that starts with these 32-bit words. */
export function command(size: number, ...words: number[]): Uint8Array {
  const bytes = new Uint8Array(size);
  for (const [position, value] of words.entries()) setWord(bytes, position, value);
  return bytes;
}

export function ask({ kernel, name }: Card, request: Uint8Array): Uint8Array {
  kernel.ethtool(name, request);
  return request;
}

/** Writes only where `edit` changes something: many drivers reset the link on any write. */
export function amend(card: Card, current: Uint8Array, setCommand: number, edit: (next: Uint8Array) => void): void {
  setWord(current, 0, setCommand);
  const next = current.slice();
  edit(next);
  if (sameBytes(current, next)) return;
  ask(card, next);
  card.undo.push(current);
}

/** The kernel's names for the bits of one set, by position. */
export function bitNames(card: Card, set: number): string[] {
  const query = command(20, GET_STRING_COUNT);
  viewOf(query).setBigUint64(SET_MASK_AT, 1n << BigInt(set), HOST_IS_LITTLE_ENDIAN);
  const count = wordOf(ask(card, query), 4);
  const answer = ask(card, command(12 + count * STRING_SIZE, GET_STRINGS, set, count));
  return Array.from({ length: count }, (_, position) => {
    const start = 12 + position * STRING_SIZE;
    return fromUtf8(answer.subarray(start, start + STRING_SIZE)).replace(/\0.*/s, '');
  });
}
