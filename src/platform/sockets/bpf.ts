import { bytesOf, HOST_IS_LITTLE_ENDIAN } from '../../base/bytes.ts';
import { writePointer } from '../syscall.ts';
import { SOL_SOCKET, trySetOption } from './socket.ts';

/** Classic BPF, as in linux/filter.h: each instruction is two words. Loads are big-endian. */
export type Program = readonly number[];

const SO_ATTACH_FILTER = 26;
const SKF_AD_PKTTYPE = -0x1000 + 4;

const instruction = (code: number, operand: number, skipIfTrue = 0, skipIfFalse = 0): Program => [
  HOST_IS_LITTLE_ENDIAN
    ? code | (skipIfTrue << 16) | (skipIfFalse << 24)
    : (code << 16) | (skipIfTrue << 8) | skipIfFalse,
  operand,
];

/** What `loadHalf` gives for a 16-bit field that is in the host's byte order. */
export const hostHalf = (value: number): number =>
  HOST_IS_LITTLE_ENDIAN ? ((value & 0xff) << 8) | (value >> 8) : value;

export const ACCEPT = instruction(0x06, 0xffffffff);
export const DROP = instruction(0x06, 0);

export const loadWord = (offset: number): Program => instruction(0x20, offset);
export const loadHalf = (offset: number): Program => instruction(0x28, offset);
export const loadByte = (offset: number): Program => instruction(0x30, offset);
export const loadPacketType = (): Program => loadWord(SKF_AD_PKTTYPE);

/** The `Past` loads count from where these two leave the index register. */
export const skipIpHeader = (): Program => instruction(0xb1, 0);
export const skipByLoaded = (): Program => instruction(0x07, 0);
export const loadWordPast = (offset: number): Program => instruction(0x40, offset);
export const loadHalfPast = (offset: number): Program => instruction(0x48, offset);
export const double = (): Program => instruction(0x64, 1);

export const ifEqual = (value: number, verdict: Program): Program => instruction(0x15, value, 0, 1).concat(verdict);
export const unlessEqual = (value: number, verdict: Program): Program => instruction(0x15, value, 1).concat(verdict);
export const ifAnyBit = (mask: number, verdict: Program): Program => instruction(0x45, mask, 0, 1).concat(verdict);

/** Filters only save wake-ups: every reader checks again, so a kernel that refuses one does no harm. */
export function attachFilter(descriptor: number, parts: readonly Program[]): boolean {
  const code = bytesOf(Uint32Array.from(parts.flat()));
  // One allocation, so that the instructions live as long as the `sock_fprog` that points to them.
  const program = new Uint8Array(16 + code.length);
  program.set(bytesOf(Uint16Array.of(code.length / 8)));
  program.set(code, 16);
  writePointer(program, 8, program.subarray(16));
  return trySetOption(descriptor, SOL_SOCKET, SO_ATTACH_FILTER, program.subarray(0, 16)) === 0;
}
