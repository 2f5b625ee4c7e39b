import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { fromHex, toHex, toUtf8 } from '../../../src/base/bytes.ts';
import { variant } from '../../../src/daemon/dbus/bus/message.ts';
import { messageSize } from '../../../src/daemon/dbus/wire/message.ts';
import { Reader } from '../../../src/daemon/dbus/wire/reader.ts';
import { parseSignature, parseSingleType } from '../../../src/daemon/dbus/wire/signature.ts';
import { MessageStream } from '../../../src/daemon/dbus/wire/stream.ts';
import { Writer } from '../../../src/daemon/dbus/wire/writer.ts';
import { overTheWire } from './fixtures.ts';

const bytesOf = (hex: string) => fromHex(hex.replaceAll(' ', ''));
const read = (signature: string, hex: string, isLittleEndian = true) =>
  new Reader(bytesOf(hex), isLittleEndian, 0).value(parseSingleType(signature), 0);

describe('the D-Bus wire format', () => {
  test('aligns and orders bytes as the specification says', () => {
    for (const [signature, value, isLittleEndian, hex] of [
      ['(ss)', ['foo', '+'], true, '03000000 666f6f00 01000000 2b00'],
      ['ax', [5], false, '00000008 00000000 0000000000000005'],
      ['ax', [], true, '00000000 00000000'],
      ['v', variant('t', 5), false, '017400 0000000000 0000000000000005'],
      ['a{qb}', { 258: true }, false, '00000008 00000000 0102 0000 00000001'],
      ['(yn)', [1, -2], true, '01 00 feff'],
    ]) {
      const writer = new Writer(isLittleEndian);
      writer.value(parseSingleType(signature), value, 0);
      assert.equal(toHex(writer.written), toHex(bytesOf(hex)), signature);
      assert.deepEqual(read(signature, hex, isLittleEndian), value);
    }
  });

  test('holds signatures to the grammar and its limits', () => {
    const nested = (depth: number) => `${'('.repeat(depth)}y${')'.repeat(depth)}`;
    for (const valid of ['y'.repeat(255), `${'a'.repeat(32)}${nested(32)}`]) assert.ok(parseSignature(valid).length);
    const tooLarge = ['y'.repeat(256), `${'a'.repeat(33)}y`, nested(33)];
    for (const invalid of ['a', '()', '(i', 'i)', '{sv}', 'a{vs}', 'a{s}', 'a{sss}', 'z', ...tooLarge])
      assert.throws(() => parseSignature(invalid), /is not valid/, invalid);
  });

  test('sends nothing for which the bus would end the connection', () => {
    const deep = (depth: number) => (depth === 0 ? variant('y', 0) : variant('v', deep(depth - 1)));
    assert.deepEqual(overTheWire('v', deep(63)), [deep(63)]);
    for (const [signature, value, expected] of [
      ['u', -1, /not a whole number from 0/],
      ['y', 1.5, /not a whole number/],
      ['t', undefined, /not a whole number/],
      ['b', 2, /not a boolean/],
      ['s', 5, /not a string/],
      ['as', 'text', /not an array/],
      ['o', '/a/', /not an object path/],
      ['g', 'a', /is not valid/],
      ['v', variant('ii', 1), /not that of a single value/],
      ['v', deep(64), /more than 64 deep/],
      ['ay', new Uint8Array(2 ** 26 + 1), /array is longer/],
    ])
      assert.throws(() => overTheWire(signature, value), expected);
    assert.deepEqual(overTheWire('sa{sy}', 'a\0b\ud800', { '\0': 1 }), ['a\ufffdb\ufffd', { '\ufffd': 1 }]);
  });

  test('refuses values that are not valid', () => {
    for (const [signature, hex, expected] of [
      ['b', '02000000', /not a boolean/],
      ['s', 'ffffffff 00', /past the end of the message/],
      ['s', '01000000 6161', /only NUL/],
      ['s', '01000000 0000', /only NUL/],
      ['s', '01000000 ff00', /not valid/],
      ['o', '01000000 6100', /object path/],
      ['au', '02000000 01000000', /past the end of its array/],
      ['ay', '01000004', /array is longer/],
      ['v', `${'017600'.repeat(64)} 01790000`, /more than 64 deep/],
      ['h', '00000000', /file descriptors/],
    ])
      assert.throws(() => read(signature, hex), expected);
    assert.throws(() => messageSize(bytesOf('6c010001 00000008 01000000 00000000')), /longer than D-Bus allows/);
    assert.throws(() => messageSize(bytesOf('6c010002 00000000 01000000 00000000')), /not of D-Bus version 1/);
  });

  test('says why a handshake failed', () => {
    assert.throws(() => new MessageStream().push(toUtf8('REJECTED ANONYMOUS\r\n')), /it says 'REJECTED ANONYMOUS'/);
    assert.throws(() => new MessageStream().push(new Uint8Array(2000)), /does not speak D-Bus/);
  });
});
