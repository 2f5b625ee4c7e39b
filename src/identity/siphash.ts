import { concatBytes, viewOf } from '../base/bytes.ts';

const wrap = (word: bigint): bigint => BigInt.asUintN(64, word);
const rotate = (word: bigint, bits: bigint): bigint => wrap(word << bits) | (word >> (64n - bits));

/** SipHash-2-4 with a 16-byte key. @noble/hashes has none. */
export function siphash(key: Uint8Array, message: Uint8Array): bigint {
  const k0 = viewOf(key).getBigUint64(0, true);
  const k1 = viewOf(key).getBigUint64(8, true);
  let v0 = k0 ^ 0x736f6d6570736575n;
  let v1 = k1 ^ 0x646f72616e646f6dn;
  let v2 = k0 ^ 0x6c7967656e657261n;
  let v3 = k1 ^ 0x7465646279746573n;

  function mix(rounds: number): void {
    for (let round = 0; round < rounds; round++) {
      v0 = wrap(v0 + v1);
      v1 = rotate(v1, 13n) ^ v0;
      v2 = wrap(v2 + v3);
      v3 = rotate(v3, 16n) ^ v2;
      v0 = wrap(rotate(v0, 32n) + v3);
      v3 = rotate(v3, 21n) ^ v0;
      v2 = wrap(v2 + v1);
      v1 = rotate(v1, 17n) ^ v2;
      v2 = rotate(v2, 32n);
    }
  }

  const words = viewOf(concatBytes([message, new Uint8Array(7 - (message.length % 8)), [message.length]]));
  for (let at = 0; at < words.byteLength; at += 8) {
    const word = words.getBigUint64(at, true);
    v3 ^= word;
    mix(2);
    v0 ^= word;
  }
  v2 ^= 0xffn;
  mix(4);
  return v0 ^ v1 ^ v2 ^ v3;
}
