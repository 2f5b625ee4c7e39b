import { system } from '#host';
import { bytesOf, fromHex } from '../base/bytes.ts';
import { SystemError } from '../base/errors.ts';
import type { Random } from '../base/time.ts';
import { linuxFiles } from './files.ts';
import { O_RDONLY } from './open-flags.ts';
import { SYS, syscall } from './syscall.ts';

const UUID_FILE = '/proc/sys/kernel/random/uuid';
const GRND_NONBLOCK = 1;
/** Does not wait for entropy. Kernels before 5.6 refuse it. */
const GRND_INSECURE = 4;

function readDevice(bytes: Uint8Array): boolean {
  const descriptor = system.files.open('/dev/urandom', O_RDONLY, 0);
  const size = descriptor < 0 ? -1 : system.files.read(descriptor, bytes);
  if (descriptor >= 0) system.files.close(descriptor);
  return size === bytes.length;
}

/** The kernel draws a new UUID for each read, without waiting. The first six bytes of one are all random. */
function readUuids(bytes: Uint8Array): void {
  for (let at = 0; at < bytes.length; at += 6) {
    const random = fromHex((linuxFiles.readText(UUID_FILE) ?? '').slice(0, 13).replace('-', ''));
    if (!random) throw new SystemError('get random bytes', 'ENOENT', 'mount /dev or /proc, or use Linux 5.6 or later');
    bytes.set(random.subarray(0, bytes.length - at), at);
  }
}

function fill(bytes: Uint8Array): Uint8Array {
  const ask = (flags: number): boolean => syscall(SYS.getrandom, bytes, bytes.length, flags) === bytes.length;
  if (!ask(GRND_INSECURE) && !ask(GRND_NONBLOCK) && !readDevice(bytes)) readUuids(bytes);
  return bytes;
}

/** FNV-1a. */
function hashOf(text: string): number {
  let hash = 0x811c9dc5;
  for (let at = 0; at < text.length; at++) hash = Math.imul(hash ^ text.charCodeAt(at), 0x01000193);
  return hash;
}

/** Identical machines with no entropy yet may get the same bytes; `identity`, their MACs, tells them apart. */
export function kernelRandom(identity: () => string): Random {
  const pool = new Uint32Array(64);
  let left = 0;
  let salt: number | undefined;
  return {
    bytes: (count): Uint8Array => fill(new Uint8Array(count)),
    fraction(): number {
      if (left === 0) left = fill(bytesOf(pool)).length / 4;
      salt = (Math.imul(salt ?? hashOf(identity()), 0x2c9277b5) + 1) | 0;
      return (((pool[--left] ?? 0) ^ salt) >>> 0) / 2 ** 32;
    },
  };
}
