import assert from 'node:assert/strict';
import { test } from 'node:test';
import { variant as v } from '../../../src/daemon/dbus/bus/message.ts';
import { decodeSettings } from '../../../src/daemon/dbus/settings/decode.ts';
import { encodeProfile } from '../../../src/daemon/dbus/settings/encode.ts';
import { inherit } from '../../../src/daemon/dbus/settings/inherit.ts';
import { profileWith } from '../../support/link-fixtures.ts';

const withVfs = (vfs: object) => profileWith('eth0', 'ethernet', { sriov: { 'total-vfs': 4, vfs } });
const decode = (...vfs: object[]) => decodeSettings({ sriov: { vfs: v('aa{sv}', vfs) } });

test("a VF has libnm's keys and types on the bus", () => {
  const sent = encodeProfile(withVfs({ 2: 'mac=02:00:00:00:00:0a max-tx-rate=5 trust=true vlans=10.2.ad' }));
  assert.deepEqual(sent.sriov.vfs.value, [
    {
      index: v('u', 2),
      mac: v('s', '02:00:00:00:00:0A'),
      'max-tx-rate': v('u', 5),
      trust: v('b', true),
      vlans: v('aa{sv}', [{ id: v('u', 10), qos: v('u', 2), protocol: v('u', 1) }]),
    },
  ]);
});

test("a profile that is sent back keeps the file's spelling, and the entries that could not be shown", () => {
  const stored = withVfs({ 0: 'trust=yes  vlans=7.0.q', 1: 'future=1', 2: 'trust=no' });
  const sent = encodeProfile(stored);
  assert.deepEqual(inherit(decodeSettings(sent), stored).sriov, stored.sriov);
  assert.deepEqual(inherit(decode({ index: v('u', 1) }), stored).sriov?.vfs, { 1: '' });
});

test('a VF that a file could not hold is refused', () => {
  const index = v('u', 0);
  assert.throws(() => decode({ trust: v('b', true) }), /lacks index/);
  assert.throws(() => decode({ index }, { index }), /two entries have the index 0/);
  assert.throws(() => decode({ index, mac: v('s', '02:00:00:00:00:01 trust=true') }), /has a blank/);
  assert.throws(() => decode({ index, trust: v('s', 'true') }), /use 'b'/);
  assert.throws(() => decode({ index, constructor: v('s', 'x') }), /a VF has no/);
  assert.throws(() => decode({ index, vlans: v('aa{sv}', [{ id: v('u', 4096) }]) }), /id up to 4095/);
});
