// The native host's own UTF-8 and Base64, held against those of Node.js.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { decodeBase64, encodeBase64 } from '../../../src/platform/native/base64.ts';
import { decodeUtf8 } from '../../../src/platform/native/utf8.ts';
import { fuzzOptions } from '../../support/fuzz.ts';

const asciiRun = (bytes: Uint8Array, start: number): string => {
  const end = bytes.findIndex((byte, at) => at >= start && byte >= 0x80);
  return Buffer.from(bytes.subarray(start, end < 0 ? undefined : end)).toString('latin1');
};

const outcome = (action: () => string): string | undefined => {
  try {
    return action();
  } catch {
    return undefined;
  }
};

const EDGES = [0, 0x41, 0x7f, 0x80, 0x8f, 0x90, 0x9f, 0xa0, 0xbf, 0xc0, 0xc2, 0xdf, 0xe0, 0xed, 0xef, 0xf0, 0xf4, 0xf5];

test('UTF-8 is decoded, and refused, as Node.js does it', () => {
  const pieces = fc.oneof(
    fc.array(fc.constantFrom(...EDGES), { maxLength: 5 }),
    fc.string({ unit: 'binary', maxLength: 3 }).map((text) => [...Buffer.from(text)]),
  );
  const property = fc.property(fc.array(pieces), fc.boolean(), (parts, fatal) => {
    const bytes = Uint8Array.from(parts.flat());
    const expected = outcome(() => new TextDecoder('utf-8', { fatal, ignoreBOM: true }).decode(bytes));
    assert.equal(
      outcome(() => decodeUtf8(bytes, fatal, asciiRun)),
      expected,
    );
  });
  fc.assert(property, fuzzOptions);
});

test('Base64 is encoded as Node.js does it, and comes back whole', () => {
  const property = fc.property(fc.uint8Array(), (bytes) => {
    const binary = String.fromCharCode(...bytes);
    assert.equal(encodeBase64(binary), btoa(binary));
    assert.equal(decodeBase64(btoa(binary)), binary);
    assert.equal(decodeBase64(` ${btoa(binary).replace(/=/g, '')}\n`), binary);
  });
  fc.assert(property, fuzzOptions);
  for (const text of ['A', 'AA=', 'A===', 'AA-_', '=AAA']) assert.throws(() => decodeBase64(text), /Invalid/);
  assert.throws(() => encodeBase64('€'), /Invalid/);
});
