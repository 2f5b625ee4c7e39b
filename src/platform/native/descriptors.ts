import { bytesOf } from '../../base/bytes.ts';
import { EAGAIN } from '../errno.ts';
import { O_CLOEXEC, O_NONBLOCK, O_RDWR } from '../open-flags.ts';
import { files } from './files.ts';
import { watch } from './loop.ts';
import { SYS, syscall } from './syscall.ts';

const F_GETFD = 1;
const F_SETFD = 2;
const F_SETFL = 4;
const STANDARD_STREAMS = [0, 1, 2];
const READ_SIZE = 16 * 1024;
/** Twice what a pipe holds by default. Whatever comes after that was written later, perhaps without end. */
const READS_PER_TURN = 8;

export type Pipe = readonly [readEnd: number, writeEnd: number];

export function makePipe(): Pipe | number {
  const ends = new Int32Array(2);
  return syscall(SYS.pipe2, bytesOf(ends), O_CLOEXEC) || [ends[0] ?? -1, ends[1] ?? -1];
}

/** /dev/null, or where there is no /dev a pipe without a writer, which reads the same. */
export function openNull(): number {
  const descriptor = files.open('/dev/null', O_RDWR, 0);
  const pipe = descriptor < 0 ? makePipe() : descriptor;
  if (typeof pipe === 'number') return pipe;
  files.close(pipe[1]);
  return pipe[0];
}

/** Makes `target` another name for `descriptor`, and one that a new program inherits. */
export const redirect = (target: number, descriptor: number): number =>
  target === descriptor ? syscall(SYS.fcntl, target, F_SETFD, 0) : syscall(SYS.dup3, descriptor, target, 0);

/** Otherwise the first file or socket that we open would take a closed stream's number, and get our messages. */
export function occupyStandardStreams(): void {
  for (const stream of STANDARD_STREAMS) if (syscall(SYS.fcntl, stream, F_GETFD) < 0) redirect(stream, openNull());
}

export function silenceStandardStreams(): void {
  const nothing = openNull();
  for (const stream of STANDARD_STREAMS) redirect(stream, nothing);
  files.close(nothing);
}

/**
 * Reads a pipe until its writers have gone, and then closes it. The process stays for that only if `ended` is given. The
 * function that it returns reads what is in the pipe now.
 */
export function readInBackground(
  descriptor: number,
  receive: (bytes: Uint8Array) => void,
  ended?: () => void,
): () => void {
  syscall(SYS.fcntl, descriptor, F_SETFL, O_NONBLOCK);
  const buffer = new Uint8Array(READ_SIZE);
  let isOpen = true;
  const readNow = (): void => {
    for (let count = 0; isOpen && count < READS_PER_TURN; count++) {
      const size = files.read(descriptor, buffer);
      if (size === -EAGAIN) return;
      isOpen = size > 0;
      if (isOpen) receive(buffer.slice(0, size));
      else {
        watching.cancel();
        files.close(descriptor);
        ended?.();
      }
    }
  };
  const watching = watch(descriptor, 'readable', readNow);
  watching.hold(ended !== undefined);
  return readNow;
}

/** Writes the bytes as fast as the reader takes them, and then closes the pipe. A reader that has gone ends it too. */
export function writeInBackground(descriptor: number, bytes: Uint8Array): void {
  syscall(SYS.fcntl, descriptor, F_SETFL, O_NONBLOCK);
  let rest = bytes;
  const watching = watch(descriptor, 'writable', () => {
    const count = rest.length === 0 ? 0 : files.write(descriptor, rest);
    if (count === -EAGAIN) return;
    rest = rest.subarray(count < 0 ? rest.length : count);
    if (rest.length > 0) return;
    watching.cancel();
    files.close(descriptor);
  });
  watching.hold(false);
}
