import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { DeadlineQueue } from '../../src/platform/deadline-queue.ts';
import { unwrapUdp, wrapUdp } from '../../src/platform/sockets/udp.ts';
import { fuzzOptions } from '../support/fuzz.ts';

const ENVELOPE = { source: '198.51.100.1', sourcePort: 67, destination: '198.51.100.50', destinationPort: 68, dscp: 0 };
const payloads = fc.uint8Array({ minLength: 1, maxLength: 600 });

test('a UDP payload comes back whole, whatever padding the link adds', () => {
  const property = fc.property(payloads, fc.uint8Array(), (payload, padding) => {
    const packet = Uint8Array.of(...wrapUdp(ENVELOPE, payload), ...padding);
    assert.deepEqual(unwrapUdp(packet, 68, false), payload);
    assert.equal(unwrapUdp(packet, 67, false), undefined);
  });
  fc.assert(property, fuzzOptions);
});

test('a damaged or shortened packet never gives another payload', () => {
  const property = fc.property(payloads, fc.nat(), fc.nat(7), (payload, place, bit) => {
    const packet = wrapUdp(ENVELOPE, payload);
    const at = place % packet.length;
    assert.equal(unwrapUdp(packet.subarray(0, at), 68, true), undefined);
    packet[at] ^= 1 << bit;
    assert.deepEqual(unwrapUdp(packet, 68, false) ?? payload, payload);
    assert.equal(unwrapUdp(packet, 68, true) !== undefined || at < 28, true);
  });
  fc.assert(property, fuzzOptions);
});

test('deadlines leave the queue in order, and ties in the order they came', () => {
  const property = fc.property(
    fc.array(fc.tuple(fc.nat(20), fc.boolean()), { maxLength: 100, size: 'max' }),
    (plan) => {
      const queue = new DeadlineQueue();
      const entries = plan.map(([deadline]) => queue.add(deadline, () => {}));
      const cancelled = entries.filter((_, at) => plan[at][1]);
      for (const entry of [...cancelled, ...cancelled]) queue.remove(entry);
      const kept = entries.filter((entry) => !cancelled.includes(entry));
      for (const entry of kept.sort((a, b) => a.deadline - b.deadline)) {
        assert.equal(queue.first, entry);
        queue.remove(entry);
      }
      assert.equal(queue.first, undefined);
    },
  );
  fc.assert(property, fuzzOptions);
});
