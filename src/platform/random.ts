import { closeSync, openSync, readSync } from 'node:fs';
import type { Random } from '../base/time.ts';
import { bytesOf, libc } from './libc.ts';
import { attempt } from './node-error.ts';

/** Does not wait for entropy. Kernels before 5.6 refuse it, and there /dev/urandom does the same. */
const GRND_INSECURE = 4;

function fill(bytes: Uint8Array): Uint8Array {
  if (libc.getrandom(bytes, bytes.length, GRND_INSECURE) === bytes.length) return bytes;
  return attempt('read /dev/urandom', () => {
    const descriptor = openSync('/dev/urandom', 'r');
    for (let at = 0; at < bytes.length; ) at += readSync(descriptor, bytes, at, bytes.length - at, null);
    closeSync(descriptor);
    return bytes;
  });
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
