// The few eBPF instructions (RFC 9669) that the translator needs. A program keeps its values in its stack, where `at`
// is an offset from the frame pointer, and works on one of them at a time in R0.
import { concatBytes, HOST_IS_LITTLE_ENDIAN } from '../base/bytes.ts';
import { hostInteger, unsignedOf } from '../net/attributes.ts';

export type Code = Uint8Array | readonly Code[];
type Size = 1 | 2 | 4;

/** Unlike the lower registers, the packet's and the checksum's survive a call. */
export const REGISTER = { value: 0, context: 1, packet: 6, checksum: 7, frame: 10 } as const;

const ARITHMETIC = { '+': 0x04, '*': 0x24, '|': 0x44, '&': 0x54, '>>': 0x74, '%': 0x94, '^': 0xa4, '=': 0xb4 } as const;
/** A condition is compiled to the jump that skips its body, so each of these is the opposite test. */
const JUMP_UNLESS = { '==': 0x55, '!=': 0x15, '>': 0xb5 } as const;
const WIDTH = { 1: 0x10, 2: 0x08, 4: 0x00 } as const;
const OPCODE = { load: 0x61, store: 0x63, add64: 0x07, move64: 0xbf, littleEndian: 0xd4, bigEndian: 0xdc } as const;
const CALL = 0x85;
const EXIT = 0x95;

const instruction = (opcode: number, target = 0, source = 0, offset = 0, constant = 0): Uint8Array =>
  concatBytes([
    [opcode, HOST_IS_LITTLE_ENDIAN ? (source << 4) | target : (target << 4) | source],
    hostInteger(offset & 0xffff, 2),
    hostInteger(constant >>> 0, 4),
  ]);

const instructionsOf = (code: Code): Uint8Array[] =>
  code instanceof Uint8Array ? [code] : code.flatMap(instructionsOf);

export const assemble = (code: Code): Uint8Array => concatBytes(instructionsOf(code));

export const move = (target: number, source: number): Code => instruction(OPCODE.move64, target, source);

/** The arithmetic has 32 bits. */
export const compute = (operator: keyof typeof ARITHMETIC, operand: number, register = 0): Code =>
  instruction(ARITHMETIC[operator], register, 0, 0, operand);

const swap = (size: Size): Code => (size === 1 ? [] : instruction(OPCODE.bigEndian, 0, 0, 0, size * 8));
const loadAsIs = (at: number, size: Size): Code => instruction(OPCODE.load | WIDTH[size], 0, REGISTER.frame, at);

/**
 * Linux 6.1 takes a value with known bounds at the start of eight bytes for a saved register, and without CAP_PERFMON
 * refuses to write beside that. Converting the value to the host's own byte order makes it forget the bounds.
 */
export const storeAsIs = (at: number, size: Size): Code => [
  at % 8 === 0 ? instruction(HOST_IS_LITTLE_ENDIAN ? OPCODE.littleEndian : OPCODE.bigEndian, 0, 0, 0, 64) : [],
  instruction(OPCODE.store | WIDTH[size], REGISTER.frame, 0, at),
];

/** The stack holds numbers in network order. `at` must be a multiple of `size`. */
export const load = (at: number, size: Size = 1): Code => [loadAsIs(at, size), swap(size)];
export const store = (at: number, size: Size = 1): Code => [swap(size), storeAsIs(at, size)];

/** Cuts a range into aligned words where it is aligned at every one of `starts`, and otherwise into bytes. */
function inPieces(length: number, starts: number[], each: (offset: number, size: Size) => Code): Code {
  const size = [length, ...starts].every((number) => number % 4 === 0) ? 4 : 1;
  return Array.from({ length: length / size }, (_, piece) => each(piece * size, size));
}

export const put = (at: number, bytes: ArrayLike<number>): Code =>
  inPieces(bytes.length, [at], (offset, size) => {
    const constant = unsignedOf(Uint8Array.from(bytes).subarray(offset, offset + size));
    return [compute('=', constant), storeAsIs(at + offset, size)];
  });

export const copy = (to: number, from: number, length: number): Code =>
  inPieces(length, [to, from], (offset, size) => [loadAsIs(from + offset, size), storeAsIs(to + offset, size)]);

/** Runs `body` if R0 compares so. The operand must not be negative. */
export const when = (test: keyof typeof JUMP_UNLESS, operand: number, ...body: Code[]): Code => [
  instruction(JUMP_UNLESS[test], 0, 0, instructionsOf(body).length, operand),
  body,
];

export const whenBytes = (at: number, bytes: ArrayLike<number>, ...body: Code[]): Code =>
  Array.from(bytes).reduceRight<Code>((inner, byte, offset) => [load(at + offset), when('==', byte, inner)], body);

/** `leave` must end the program. */
export const unlessBytes = (at: number, bytes: ArrayLike<number>, leave: Code): Code =>
  Array.from(bytes, (byte, offset) => [load(at + offset), when('!=', byte, leave)]);

/** A number, the content of a register, or an address in the stack. */
export type Argument = number | { readonly register: number } | { readonly at: number };

function pass(argument: Argument, register: number): Code {
  if (typeof argument === 'number') return compute('=', argument, register);
  if ('register' in argument) return move(register, argument.register);
  return [move(register, REGISTER.frame), instruction(OPCODE.add64, register, 0, 0, argument.at)];
}

/** Calls one of the kernel's helper functions, which leaves its result in R0. */
export const call = (helper: number, ...args: Argument[]): Code => [
  args.map((argument, position) => pass(argument, position + 1)),
  instruction(CALL, 0, 0, 0, helper),
];

export const exit = (result: number): Code => [compute('=', result), instruction(EXIT)];
