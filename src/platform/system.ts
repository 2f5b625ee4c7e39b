import type { Cancel, Duration } from '../base/time.ts';
import type { Ip } from '../net/ip.ts';

/**
 * All that a host must provide. `src/platform/node/` does so on Node.js and `src/platform/native/` on QuickJS; the
 * import `#host` gives the one of this build. Calls that return a number return a negative errno on failure.
 */
export interface System {
  readonly architecture: Architecture;
  /** A Linux system call. Use `syscall()`, which knows each architecture's numbers. */
  call(number: number, ...args: SyscallArgument[]): number;
  /** Where the bytes are in memory, for a C structure that points to them. */
  addressOf(bytes: Uint8Array): bigint;
  readonly files: FileCalls;

  /** Calls back for as long as the descriptor is ready, or has an error. */
  watch(descriptor: number, until: 'readable' | 'writable', ready: () => void): Watch;
  /** Calls back once the descriptors have had their next turn. */
  nextTurn(callback: () => void): void;
  /** Calls back once no promise callback is left to run, and before any descriptor's turn. */
  afterPromises(callback: () => void): void;
  /** A handler does not keep the process running. */
  onSignal(signal: Signal, handler: () => void): Cancel;

  openNetlink(protocol: number, events: NetlinkEvents): NetlinkSocket;
  /** Starts a program in a session of its own. Resolves to its process id, or to a negative errno. */
  spawn(command: Command, events: ChildEvents): Promise<number>;
  /** Ends a program that `spawn` started, and those that it has started in turn. */
  killGroup(leader: number): void;
  /** The time limit of a child program. Unlike `BootClock`, it needs no addon on Node.js. */
  after(duration: Duration, callback: () => void): Cancel;
  /**
   * Continues in a new process that has a session of its own and none of our standard streams. The native host forks,
   * and resolves to 0 in the child. Node.js cannot fork, so it starts this program again with `args`.
   */
  detach(args: readonly string[], events: ChildEvents): Promise<number>;
  /** In a process that `detach` made, the descriptor whose data reaches the parent as `output`. */
  parentDescriptor(): number | undefined;
  /** By the C library's resolver. A failure is an empty answer. */
  lookUpName(name: string): Promise<string[]>;
  lookUpAddress(address: Ip): Promise<string | undefined>;

  /** Calls `main` when the process starts. `failed` hears every error that nothing caught. */
  start(main: (invokedAs: string, args: string[]) => void, failed: (error: unknown) => void): void;
  /** Calls back if the process is about to end because nothing is left to wait for. */
  onIdle(callback: () => void): void;
  exit(status: number): never;
  pid(): number;
  environment(name: string): string | undefined;
  workingDirectory(): string;
  changeDirectory(path: string): void;
  /** The path of this program's own file. */
  program(): string;
  /** The Node.js that runs this program, if one does. */
  readonly node?: string;
}

/** All have 64-bit pointers. s390x is big-endian. */
export type Architecture = 'x64' | 'arm64' | 'ppc64le' | 's390x';

/** Bytes are passed by address, and text as a C string in UTF-8. */
export type SyscallArgument = number | string | Uint8Array;

export type Signal = 'SIGHUP' | 'SIGINT' | 'SIGTERM' | 'SIGUSR1' | 'SIGUSR2';

export interface Watch {
  readonly cancel: Cancel;
  /** Sets whether the watch keeps the process running, as it does at first. */
  hold(held: boolean): void;
}

export interface FileStatus {
  /** The type and the permission bits, as in `st_mode`. */
  readonly mode: number;
  readonly uid: number;
  readonly size: number;
  /** Milliseconds since 1970. */
  readonly modified: number;
}

/**
 * The system calls on files, by name. They are apart from `call` so that on Node.js the generator needs no addon, and
 * an addon that fails to load can still be reported.
 */
export interface FileCalls {
  /** The descriptor is closed on exec. */
  open(path: string, flags: number, mode: number): number;
  close(descriptor: number): number;
  read(descriptor: number, into: Uint8Array): number;
  write(descriptor: number, bytes: Uint8Array): number;
  fchmod(descriptor: number, mode: number): number;
  fsync(descriptor: number): number;
  stat(path: string, followLinks: boolean): FileStatus | number;
  /** The names in a directory, without `.` and `..`. */
  readdir(path: string): string[] | number;
  readlink(path: string): string | number;
  mkdir(path: string, mode: number): number;
  chmod(path: string, mode: number): number;
  symlink(target: string, path: string): number;
  rename(from: string, to: string): number;
  unlink(path: string): number;
  rmdir(path: string): number;
  access(path: string, mode: number): number;
  /** Blocks for about that long, or until the descriptor can be written. */
  waitToWrite(descriptor: number, milliseconds: number): void;
}

/** Neither callback may throw, or close the socket. */
export interface NetlinkEvents {
  /** The receiver may keep the datagram. */
  received(datagram: Uint8Array, senderPort: number): void;
  failed(error: Error): void;
}

export interface NetlinkSocket {
  readonly descriptor: number;
  readonly port: number;
  subscribe(groups: number): void;
  /** Sends to the kernel. A failure goes to `failed`. */
  send(datagram: Uint8Array): void;
  /** Sets whether the socket keeps the process running. */
  hold(held: boolean): void;
  close(): void;
}

export interface Command {
  readonly path: string;
  readonly args: readonly string[];
  /** The whole environment. */
  readonly env: Readonly<Record<string, string>>;
  readonly input?: string;
}

export interface ChildEvents {
  /** Standard output and standard error alike. The receiver may keep the bytes. */
  output(bytes: Uint8Array): void;
  /** Comes after all that the child itself wrote. There is no status where a signal, given by name, ended it. */
  exited(status: number | undefined, signal?: string): void;
}
