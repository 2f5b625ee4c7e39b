import { bytesOf, concatBytes, toUtf8 } from '../../base/bytes.ts';
import { EINVAL, ENOEXEC } from '../errno.ts';
import type { ChildEvents, Command } from '../system.ts';
import { c } from './bindings.ts';
import { makePipe, openNull, redirect, writeInBackground } from './descriptors.ts';
import { files } from './files.ts';
import { forkWithPipe } from './fork.ts';
import { resetSignals } from './signals.ts';
import { SYS, syscall } from './syscall.ts';

/** A C array of strings. The texts follow the pointers in the same allocation, so they live for as long as those do. */
function stringArray(texts: readonly string[]): Uint8Array {
  const encoded = texts.map((text) => toUtf8(`${text}\0`));
  const pointers = new BigInt64Array(texts.length + 1);
  const whole = concatBytes([bytesOf(pointers), ...encoded]);
  let offset = pointers.byteLength;
  encoded.forEach(({ length }, at) => {
    pointers[at] = c.addressOf(whole) + BigInt(offset);
    offset += length;
  });
  whole.set(bytesOf(pointers));
  return whole;
}

/** Returns only if it fails. */
const execute = (path: string, args: readonly string[], environment: readonly string[]): number =>
  syscall(SYS.execve, path, stringArray([path, ...args]), stringArray(environment));

/** The child must never return to its parent's work, whatever `job` throws. */
function exitAfter(job: () => void): void {
  try {
    job();
  } finally {
    syscall(SYS.exit_group, 127);
  }
}

export function spawn({ path, args, env, input }: Command, events: ChildEvents): number {
  const environment = Object.entries(env).map(([name, value]) => `${name}=${value}`);
  if ([path, ...args, ...environment].some((text) => text.includes('\0'))) return -EINVAL;
  // A successful exec closes this pipe, and a failed one sends its errno through it.
  const failurePipe = makePipe();
  if (typeof failurePipe === 'number') return failurePipe;
  const inputPipe = input === undefined ? undefined : makePipe();
  const standardInput = typeof inputPipe === 'object' ? inputPipe[0] : (inputPipe ?? openNull());

  const becomeProgram = (output: number): void => {
    syscall(SYS.setsid);
    resetSignals();
    redirect(0, standardInput);
    redirect(1, output);
    redirect(2, output);
    let result = execute(path, args, environment);
    // As with execvp(3), a script without a `#!` line is read by the shell.
    if (result === -ENOEXEC) result = execute('/bin/sh', [path, ...args], environment);
    files.write(failurePipe[1], bytesOf(Int32Array.of(result)));
  };
  const pid =
    standardInput < 0 ? standardInput : forkWithPipe((output) => exitAfter(() => becomeProgram(output)), events);

  files.close(standardInput);
  files.close(failurePipe[1]);
  const failure = new Int32Array(1);
  files.read(failurePipe[0], bytesOf(failure));
  files.close(failurePipe[0]);
  if (typeof inputPipe === 'object') writeInBackground(inputPipe[1], toUtf8(input ?? ''));
  return failure[0] || pid;
}
