// Signals that have a handler are blocked and read from a signalfd, so none interrupts a system call.
import { bytesOf } from '../../base/bytes.ts';
import type { Cancel } from '../../base/time.ts';
import { checked } from '../errno.ts';
import { O_CLOEXEC, O_NONBLOCK } from '../open-flags.ts';
import type { Signal, Watch } from '../system.ts';
import { watch } from './loop.ts';
import { SYS, syscall } from './syscall.ts';

/** By number, which is the same on all our architectures. */
const NAMES =
  '- HUP INT QUIT ILL TRAP ABRT BUS FPE KILL USR1 SEGV USR2 PIPE ALRM TERM STKFLT CHLD CONT STOP TSTP TTIN TTOU URG XCPU XFSZ VTALRM PROF WINCH IO PWR SYS'
    .split(' ')
    .map((name) => `SIG${name}`);
const SIG_SETMASK = 2;
const SIGSET_SIZE = 8;
const SIGINFO_SIZE = 128;
/** A `struct sigaction` of zeros asks for the default action, whatever its layout. */
const DEFAULT_ACTION = new Uint8Array(32);

const bitOf = (name: string): number => 1 << (NAMES.indexOf(name) - 1);

/** As on Node.js, these do nothing unless they have a handler: a closed pipe or a full file is an error, not the end. */
const IGNORED = bitOf('SIGPIPE') | bitOf('SIGXFSZ') | bitOf('SIGUSR1');

const handlers = new Map<string, Set<() => void>>();
let reading: Watch | undefined;

export const signalName = (number: number): string => NAMES[number] ?? `signal ${number}`;

const sigset = (bits: number): Uint8Array => bytesOf(BigInt64Array.of(BigInt(bits)));

export function blockHandledSignals(): void {
  let bits = IGNORED;
  for (const [name, { size }] of handlers) if (size > 0) bits |= bitOf(name);
  syscall(SYS.rt_sigprocmask, SIG_SETMASK, sigset(bits), 0, SIGSET_SIZE);
}

export function restoreDefaultAction(name: string): void {
  syscall(SYS.rt_sigaction, NAMES.indexOf(name), DEFAULT_ACTION, 0, SIGSET_SIZE);
}

/** For a child that is about to run another program, which must not inherit our mask or ignored signals. */
export function resetSignals(): void {
  for (const name of NAMES.slice(1)) restoreDefaultAction(name);
  syscall(SYS.rt_sigprocmask, SIG_SETMASK, sigset(0), 0, SIGSET_SIZE);
}

/** It asks for every signal, and gets those that are blocked. So a forked child can share it without changing it. */
function startReading(): Watch {
  const descriptor = syscall(SYS.signalfd4, -1, sigset(-1), SIGSET_SIZE, O_NONBLOCK | O_CLOEXEC);
  const info = new Uint32Array(SIGINFO_SIZE / 4);
  const watching = watch(checked('listen for signals', descriptor), 'readable', () => {
    if (syscall(SYS.read, descriptor, bytesOf(info), SIGINFO_SIZE) !== SIGINFO_SIZE) return;
    for (const handler of [...(handlers.get(signalName(info[0] ?? 0)) ?? [])]) handler();
  });
  watching.hold(false);
  return watching;
}

export function onSignal(signal: Signal | 'SIGCHLD', handler: () => void): Cancel {
  reading ??= startReading();
  const others = handlers.get(signal) ?? new Set();
  const entry = (): void => handler();
  handlers.set(signal, others.add(entry));
  blockHandledSignals();
  return () => {
    if (others.delete(entry)) blockHandledSignals();
  };
}

/** Sets whether the process stays to wait for a signal. */
export const holdForSignals = (held: boolean): void => reading?.hold(held);
