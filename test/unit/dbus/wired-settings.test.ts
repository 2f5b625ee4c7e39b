import assert from 'node:assert/strict';
import { test } from 'node:test';
import { variant as v } from '../../../src/daemon/dbus/bus/message.ts';
import { decodeSettings } from '../../../src/daemon/dbus/settings/decode.ts';
import { encodeProfile } from '../../../src/daemon/dbus/settings/encode.ts';
import { inherit } from '../../../src/daemon/dbus/settings/inherit.ts';
import { parseTcEntry } from '../../../src/profile/syntax/traffic-control.ts';
import { profileWith } from '../../support/link-fixtures.ts';

test('queues and filters come back from D-Bus as they went', () => {
  const tc = {
    qdiscs: { root: 'handle 12ab: fq_codel limit 9 ecn', 'ffff:fff1': 'ingress', '12ab:1': 'sfq perturb 7' },
    tfilters: { 'ffff:': 'matchall action mirred egress redirect dev eth1', '1:': 'matchall action simple sdata Hi' },
  };
  const sent = encodeProfile(profileWith('eth0', 'ethernet', { tc }));
  assert.deepEqual(sent.tc.qdiscs.value[0].handle, v('u', 0x12ab_0000));
  assert.deepEqual(decodeSettings(sent).tc, tc);
});

test('an unchanged queue keeps its spelling in the file, and a changed one does not', () => {
  const qdiscs = { root: 'handle 12AB fq_codel', '12AB:01': 'sfq  perturb 7', '12ab:2': 'sfq perturb 08' };
  const stored = profileWith('eth0', 'ethernet', { tc: { qdiscs } });
  const sent = encodeProfile(stored);
  sent.tc.qdiscs.value[2].perturb = v('i', 9);
  assert.deepEqual(inherit(decodeSettings(sent), stored).tc.qdiscs, { ...qdiscs, '12ab:2': 'sfq perturb 9' });
});

test('two filters on one parent are refused, as a file would lose one', () => {
  const filter = { kind: v('s', 'matchall'), parent: v('u', 0x1_0000), action: v('a{sv}', { kind: v('s', 'drop') }) };
  assert.throws(() => decodeSettings({ tc: { tfilters: v('aa{sv}', [filter, filter]) } }), /two entries .* 1:/);
});

for (const [property, parent, text, message] of [
  ['qdiscs', 'top', 'sfq', /"top" is not a handle/],
  ['qdiscs', 'root', 'handle 10000: sfq', /not a handle/],
  ['qdiscs', 'root', '', /not a kind/],
  ['qdiscs', 'root', 'sfq constructor 1', /no parameter "constructor"/],
  ['qdiscs', 'root', 'sfq limit', /limit has no value/],
  ['qdiscs', 'root', 'sfq limit 4294967296', /use a number up to 4294967295/],
  ['qdiscs', 'root', 'tbf rate 1 burst 1', /limit or latency/],
  ['tfilters', '1:', 'u32 match', /not supported/],
  ['tfilters', '1:', 'matchall action mirred egress ingress mirror dev a', /not complete/],
])
  test(`the entry ${parent}=${text} is refused`, () =>
    assert.throws(() => parseTcEntry(property, parent, text), message));

test("an address's label is stored under [user], and shown again", () => {
  const given = (label) => ({
    ipv4: {
      'address-data': v('aa{sv}', [{ address: v('s', '198.51.100.7'), prefix: v('u', 24), label: v('s', label) }]),
    },
  });
  const draft = decodeSettings(given('eth0:web'));
  assert.deepEqual(draft.user.data, { 'nm-configure.address-labels': '198.51.100.7=eth0:web' });
  const [shown] = encodeProfile(profileWith('eth0', 'ethernet', draft)).ipv4['address-data'].value;
  assert.deepEqual(shown.label, v('s', 'eth0:web'));
  assert.throws(() => decodeSettings(given('eth0: web')), /label .* is not valid/);
});
