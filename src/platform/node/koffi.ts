import type { SyscallArgument, System, Watch } from '../system.ts';
import { loadAddon } from './addons.ts';

interface PollHandle {
  start(events: PollEvents, callback: (status: number) => void): void;
  close(): void;
  ref(): void;
  unref(): void;
}

type PollEvents = { readable: true } | { writable: true };

/** The part of koffi's native module that we use. */
interface Koffi {
  load(path: null): { func(name: string, result: string, parameters: readonly string[]): unknown };
  errno(): number;
  address(bytes: Uint8Array): bigint;
  readonly node: { poll(descriptor: number, events: PollEvents, callback: (status: number) => void): PollHandle };
}

type Word = number | Uint8Array;
type Syscall = (number: number, a: Word, b: Word, c: Word, d: Word, e: Word, f: Word) => number;

let loaded: { readonly koffi: Koffi; readonly syscall: Syscall } | undefined;

/** The addon is loaded on first use, so that a program which only reads and writes files never needs it. */
function addon(): NonNullable<typeof loaded> {
  if (!loaded) {
    const koffi = loadAddon('koffi') as Koffi;
    // `syscall` is variadic, which on x86-64 and arm64 Linux changes nothing for integers and pointers.
    const syscall = koffi.load(null).func('syscall', 'long', ['long', ...Array(6).fill('void *')]) as Syscall;
    loaded = { koffi, syscall };
  }
  return loaded;
}

export const isKoffiLoaded = (): boolean => loaded !== undefined;

const word = (argument: SyscallArgument = 0): Word =>
  typeof argument === 'string' ? Buffer.from(`${argument}\0`) : argument;

export const call: System['call'] = (number, a, b, c, d, e, f) => {
  const { koffi, syscall } = addon();
  const result = syscall(number, word(a), word(b), word(c), word(d), word(e), word(f));
  return result < 0 ? -koffi.errno() : result;
};

export const addressOf = (bytes: Uint8Array): bigint => addon().koffi.address(bytes);

/** koffi closes a handle that is garbage collected. */
const handles = new Set<PollHandle>();

export function watch(descriptor: number, until: 'readable' | 'writable', ready: () => void): Watch {
  const events: PollEvents = until === 'readable' ? { readable: true } : { writable: true };
  let scheduled = false;
  // koffi calls back outside Node's callback scope, where promises would not advance and exceptions would be lost.
  const polled = (status: number): void => {
    if (scheduled) return;
    scheduled = true;
    setImmediate(() => {
      scheduled = false;
      if (!handles.has(handle)) return;
      // libuv stops watching a descriptor that reports an error.
      if (status < 0) handle.start(events, polled);
      ready();
    });
  };
  const handle = addon().koffi.node.poll(descriptor, events, polled);
  handles.add(handle);
  return {
    cancel: (): void => {
      if (handles.delete(handle)) handle.close();
    },
    hold: (held): void => (held ? handle.ref() : handle.unref()),
  };
}
