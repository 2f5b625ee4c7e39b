import { SystemError } from '../base/errors.ts';
import type { Cancel } from '../base/time.ts';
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
  readonly os: { readonly errno: Readonly<Record<string, number>> };
  readonly node: { poll(descriptor: number, events: PollEvents, callback: (status: number) => void): PollHandle };
}

interface Argument {
  int: number;
  long: number;
  'void *': Uint8Array | null;
}

let loaded: { readonly koffi: Koffi; readonly library: ReturnType<Koffi['load']> } | undefined;

function native(): NonNullable<typeof loaded> {
  if (!loaded) {
    const koffi = loadAddon('koffi') as Koffi;
    loaded = { koffi, library: koffi.load(null) };
  }
  return loaded;
}

export const isLibcLoaded = (): boolean => loaded !== undefined;

/** Looks the symbol up on its first call, so that importing this file costs nothing. */
function declare<const Types extends readonly (keyof Argument)[], Result = number>(
  name: string,
  result: string,
  types: Types,
): (...args: { [At in keyof Types]: Argument[Types[At]] }) => Result {
  let call: ((...args: readonly unknown[]) => Result) | undefined;
  return (...args) => {
    call ??= native().library.func(name, result, types) as NonNullable<typeof call>;
    return call(...args);
  };
}

const POINTER = 'void *';

/** `ioctl` and `syscall` are variadic, which on x86-64 and arm64 Linux changes nothing for integers and pointers. */
export const libc = {
  socket: declare('socket', 'int', ['int', 'int', 'int']),
  bind: declare('bind', 'int', ['int', POINTER, 'int']),
  connect: declare('connect', 'int', ['int', POINTER, 'int']),
  setsockopt: declare('setsockopt', 'int', ['int', 'int', 'int', POINTER, 'int']),
  getsockopt: declare('getsockopt', 'int', ['int', 'int', 'int', POINTER, POINTER]),
  getsockname: declare('getsockname', 'int', ['int', POINTER, POINTER]),
  sendto: declare('sendto', 'long', ['int', POINTER, 'long', 'int', POINTER, 'int']),
  recvmsg: declare('recvmsg', 'long', ['int', POINTER, 'int']),
  close: declare('close', 'int', ['int']),
  ioctl: declare('ioctl', 'int', ['int', 'long', POINTER]),
  ioctlWithValue: declare('ioctl', 'int', ['int', 'long', 'long']),
  flock: declare('flock', 'int', ['int', 'int']),
  gethostname: declare('gethostname', 'int', [POINTER, 'long']),
  sethostname: declare('sethostname', 'int', [POINTER, 'long']),
  capget: declare('capget', 'int', [POINTER, POINTER]),
  getrandom: declare('getrandom', 'long', [POINTER, 'long', 'int']),
  clockGettime: declare('clock_gettime', 'int', ['int', POINTER]),
  timerfdCreate: declare('timerfd_create', 'int', ['int', 'int']),
  timerfdSettime: declare('timerfd_settime', 'int', ['int', 'int', POINTER, POINTER]),
  syscallWithPointer: declare('syscall', 'long', ['long', 'long', POINTER]),
  syscallWithList: declare('syscall', 'long', ['long', 'long', 'long', POINTER, 'long']),
  strerror: declare<['int'], string>('strerror', 'const char *', ['int']),
  exitNow: declare<['int'], never>('_exit', 'void', ['int']),
};

export const lastErrno = (): number => native().koffi.errno();

/** Where two names share a number, the one that the kernel's sources use. */
const PREFERRED_NAMES: Readonly<Record<number, string>> = { 11: 'EAGAIN', 35: 'EDEADLK', 95: 'EOPNOTSUPP' };

export function errnoName(errno: number): string {
  const numbers = native().koffi.os.errno;
  return PREFERRED_NAMES[errno] ?? Object.keys(numbers).find((name) => numbers[name] === errno) ?? `E${errno}`;
}

export const errnoError = (action: string, errno: number, detail?: string): SystemError =>
  new SystemError(action, errnoName(errno), detail ?? libc.strerror(errno).replace(/^./, (c) => c.toLowerCase()));

/** Passes a call's result through, or throws its errno. */
export function checked(action: string, result: number): number {
  if (result < 0) throw errnoError(action, lastErrno());
  return result;
}

/** Stores a pointer in a C structure. The caller keeps `target` alive for as long as the structure is in use. */
export function writePointer(structure: Uint8Array, offset: number, target: Uint8Array): void {
  new DataView(structure.buffer, structure.byteOffset).setBigUint64(offset, native().koffi.address(target), true);
}

export const bytesOf = (numbers: Int32Array | Uint32Array | BigInt64Array): Uint8Array =>
  new Uint8Array(numbers.buffer);

export interface Watch {
  readonly cancel: Cancel;
  /** Whether the watch keeps the process running, as it does at first. */
  hold(held: boolean): void;
}

/** koffi closes a handle that is garbage collected. */
const handles = new Set<PollHandle>();

export function watch(descriptor: number, events: PollEvents, ready: () => void): Watch {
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
  const handle = native().koffi.node.poll(descriptor, events, polled);
  handles.add(handle);
  return {
    cancel: (): void => {
      if (handles.delete(handle)) handle.close();
    },
    hold: (held): void => (held ? handle.ref() : handle.unref()),
  };
}
