import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import fc from 'fast-check';
import { concatBytes, toUtf8 } from '../../src/base/bytes.ts';
import { BusError } from '../../src/daemon/dbus/bus/message.ts';
import { decode, encode, MESSAGE_TYPE, messageSize } from '../../src/daemon/dbus/wire/message.ts';
import { MessageStream } from '../../src/daemon/dbus/wire/stream.ts';
import { payloads } from '../support/dbus-values.ts';
import { fuzzOptions } from '../support/fuzz.ts';

const SIGNAL = { type: MESSAGE_TYPE.signal, path: '/a', interface: 'a.b', member: 'C' };
const messages = fc
  .tuple(payloads, fc.boolean())
  .map(([payload, order]) => encode({ ...SIGNAL, ...payload }, 1, order));

describe('the D-Bus wire format', () => {
  test('gives back every value, in both byte orders', () => {
    const property = fc.property(payloads, fc.boolean(), (payload, isLittleEndian) => {
      const bytes = encode({ ...SIGNAL, ...payload }, 7, isLittleEndian);
      const { signature, body, serial, member } = decode(bytes);
      assert.deepEqual({ signature, body: body() }, payload);
      assert.deepEqual([serial, member, messageSize(bytes)], [7, 'C', bytes.length]);
    });
    fc.assert(property, fuzzOptions);
  });

  test('finds the same messages however the stream is cut', () => {
    const sizes = fc.array(fc.integer({ min: 1, max: 200 }), { minLength: 1 });
    const property = fc.property(fc.array(messages, { maxLength: 4 }), sizes, (sent, cuts) => {
      const whole = concatBytes([toUtf8('DATA\r\nOK 0123\r\n'), ...sent]);
      const stream = new MessageStream();
      const found = [];
      for (let at = 0, turn = 0; at < whole.length; turn++) {
        const end = at + cuts[turn % cuts.length];
        found.push(...stream.push(whole.slice(at, end)));
        at = end;
      }
      assert.deepEqual(found, sent);
    });
    fc.assert(property, fuzzOptions);
  });

  test('refuses a damaged body with an error reply, or reads values that can be sent again', () => {
    const damage = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 3 });
    const property = fc.property(payloads, damage, (payload, changes) => {
      fc.pre(payload.signature !== '');
      const bytes = encode({ ...SIGNAL, ...payload }, 1);
      const bodyLength = new DataView(bytes.buffer).getUint32(4, true);
      for (const [at, byte] of changes) bytes[bytes.length - 1 - (at % bodyLength)] = byte;
      let body: unknown[];
      try {
        body = decode(bytes).body();
      } catch (error) {
        return assert.match(error instanceof BusError ? error.errorName : '', /InvalidArgs$/);
      }
      assert.deepEqual(decode(encode({ ...SIGNAL, signature: payload.signature, body }, 1)).body(), body);
    });
    fc.assert(property, fuzzOptions);
  });
});
