import type { Architecture, SyscallArgument } from '../system.ts';

/** The functions of `c/bindings.c`. */
interface Bindings {
  syscall(number: number, ...args: SyscallArgument[]): number;
  addressOf(bytes: Uint8Array): bigint;
  fork(): number;
  /** The text must have no unpaired surrogate. */
  encodeUtf8(text: string): ArrayBuffer;
  /** The bytes from `start` up to the first that is not ASCII. */
  decodeAscii(bytes: Uint8Array, start: number): string;
  getenv(name: string): ArrayBuffer | undefined;
  /** Runs promise callbacks until none is left. */
  runJobs(): void;
  /** Starts a thread that asks the resolver, writes one answer a line to the descriptor, and closes it. */
  lookUp(question: string, family: number, isAddress: boolean, descriptor: number): boolean;
  /** The build puts this in the place of `import()`. */
  importModule(name: string): Promise<unknown>;
  /** Names the function that a process starts with, and the one that hears of rejections without a handler. */
  setEntry(
    main: (...argv: ArrayBuffer[]) => void,
    trackRejection: (promise: object, reason: unknown, isHandled: boolean) => void,
  ): void;
}

declare const bindings: Bindings;
/** The build puts the target's name here. */
declare const TARGET_ARCHITECTURE: Architecture;

export const c: Bindings = bindings;
export const architecture: Architecture = TARGET_ARCHITECTURE;
