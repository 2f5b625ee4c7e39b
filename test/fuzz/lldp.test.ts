import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { encodeNeighbor } from '../../src/daemon/dbus/objects/lldp.ts';
import { describeSwitchPort } from '../../src/engine/activation/steps/lldp/switch-port.ts';
import { decodeLldp, LLDP_LIMITS } from '../../src/protocol/lldp/frame.ts';
import { NeighborTable } from '../../src/protocol/lldp/neighbors.ts';
import { fuzzOptions } from '../support/fuzz.ts';
import { IEEE_802_1, lldpFrame, tlv } from '../support/lldp.ts';

const bytes = fc.uint8Array({ maxLength: 300 });
const optional = fc.oneof(
  fc.tuple(fc.integer({ min: 1, max: 9 }), bytes).map(([type, value]) => tlv(type, value)),
  fc
    .tuple(fc.constantFrom(IEEE_802_1, [0, 0x12, 0x0f], [0, 0, 0x5e]), fc.integer({ min: 1, max: 4 }), bytes)
    .map(([oui, subtype, value]) => tlv(127, oui, [subtype], value)),
);
const frames = fc.array(optional, { maxLength: 20 }).map((tlvs) => lldpFrame('swp1', 120, ...tlvs));

function checkValues(dictionary) {
  for (const { signature, value } of Object.values(dictionary)) {
    if (signature === 'u') assert.ok(Number.isInteger(value) && value >= 0 && value < 2 ** 32);
    if (signature === 's') assert.doesNotMatch(value, /\p{Cc}/u);
    if (signature.endsWith('a{sv}')) for (const inner of [value].flat()) checkValues(inner);
  }
}

test('no optional part spoils a frame, and what it says is fit for a console and for D-Bus', () => {
  const property = fc.property(frames, (frame) => {
    const neighbor = decodeLldp(frame);
    assert.equal(neighbor.port.text, 'swp1');
    assert.match(describeSwitchPort(neighbor), /^\P{Cc}{1,320}$/u);
    checkValues(encodeNeighbor(neighbor));
  });
  fc.assert(property, fuzzOptions);
});

test('a frame that is cut short or changed is refused or read, and never throws', () => {
  const property = fc.property(frames, fc.nat(), fc.nat(60), fc.nat(255), (frame, length, at, byte) => {
    const damaged = frame.slice(0, length % (frame.length + 1));
    damaged[at] = byte;
    const neighbor = decodeLldp(damaged);
    if (damaged.length < 26) assert.equal(neighbor, undefined);
    if (neighbor) checkValues(encodeNeighbor(neighbor));
  });
  fc.assert(property, fuzzOptions);
});

test('names and VLANs are read as they were sent, up to the limit', () => {
  const name = fc.stringMatching(/^[ -~]{1,32}$/);
  const vlans = fc.array(fc.record({ id: fc.nat(4094), name }), { maxLength: 40, size: 'max' });
  const property = fc.property(name, vlans, (system, sent) => {
    const tlvs = sent.map(({ id, name }) => tlv(127, IEEE_802_1, [3, id >> 8, id & 0xff, name.length], name));
    const neighbor = decodeLldp(lldpFrame('swp1', 120, tlv(5, system), ...tlvs));
    assert.equal(neighbor.systemName, system);
    assert.deepEqual(
      neighbor.vlans,
      sent.slice(0, LLDP_LIMITS.listItems).map((vlan) => ({ ...vlan })),
    );
  });
  fc.assert(property, fuzzOptions);
});

test('a full table keeps its neighbours until they expire or take their leave', () => {
  const table = new NeighborTable();
  for (let port = 0; port < 200; port++) table.receive(lldpFrame(`swp${port}`, 10), 0);
  assert.equal(table.neighbors.length, LLDP_LIMITS.neighbors);
  assert.equal(table.receive(lldpFrame('swp1', 10), 5000), false);
  assert.equal(table.receive(lldpFrame('swp2', 10), 5000), false);
  assert.equal(table.receive(lldpFrame('swp2', 0), 6000), true);
  assert.equal(table.expire(9999), false);
  assert.equal(table.expire(10_000), true);
  assert.deepEqual(
    table.neighbors.map(({ port }) => port.text),
    ['swp1'],
  );
  assert.equal(table.nextExpiry, 15_000);
});
