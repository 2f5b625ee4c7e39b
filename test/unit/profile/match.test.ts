import assert from 'node:assert/strict';
import { test } from 'node:test';
import { matchesGlob } from '../../../src/profile/glob.ts';
import { compareForAutoconnect, matchesDevice } from '../../../src/profile/match.ts';
import { generated } from '../../support/generated.ts';
import { clean, keyfile, MAC } from './fixtures.ts';

const DETAILS = { driver: 'ixgbe', initialized: true, udev: { ID_PATH: 'pci-0000:03:00.0' } };
const CARD = { name: 'eth0', type: 'ethernet', mac: MAC, details: DETAILS };

function verdict(profile, facts = {}) {
  const match = matchesDevice(profile, { ...CARD, ...facts }, ['quiet', 'console=ttyS0,115200']);
  return 'reason' in match ? match.reason : 'fits';
}

for (const [lines, expected, facts] of [
  ['', /fits/],
  ['', /fits/, { type: 'veth' }],
  ['', /it is for eth0/, { name: 'eth1' }],
  ['', /for ethernet devices, not wifi/, { type: 'wifi' }],
  [`[ethernet]|mac-address=${MAC.toUpperCase()}`, /fits/],
  ['[ethernet]|mac-address=02:00:5e:10:00:08', /for the MAC address 02:00:5e:10:00:08, not 02:00:5e:10:00:07/],
  [`[ethernet]|mac-address-blacklist=${MAC};`, /deny list/],
  ['[ethernet]|s390-subchannels=0.0.0A10;0.0.0a11', /fits/, { details: { s390Subchannels: '0.0.0a10,0.0.0a11' } }],
  ['[ethernet]|s390-subchannels=0.0.0a10;0.0.0a11', /subchannels/],
  ['[match]|interface-name=en*;eth?;', /fits/],
  ['[match]|interface-name=eth*;!eth0;', /match.interface-name=eth\*;!eth0 does not hold/],
  ['[match]|interface-name=!en*;!wl*;', /fits/],
  ['[match]|interface-name=&eth*;&*1;', /does not hold/],
  ['[match]|driver=ixgbe|path=pci-0000:03:*', /fits/],
  ['[match]|driver=ixgbe|path=pci-0000:04:*', /match.path/],
  ['[match]|kernel-command-line=&console;&console=ttyS0,115200;!debug', /fits/],
  ['[match]|kernel-command-line=console=ttyS0', /match.kernel-command-line/],
] as const) {
  test(`"${lines}" on ${JSON.stringify(facts ?? 'the card')}: ${expected.source}`, () =>
    assert.match(verdict(clean(keyfile(lines)), facts), expected));
}

test('a profile that names no device fits any card', () => assert.equal(verdict(clean('[ethernet]')), 'fits'));

test("a VLAN's name is implied, and its MAC address is the parent's", () => {
  const profile = clean(`[vlan]\nparent=eth0\nid=7\n[ethernet]\nmac-address=${MAC}`);
  assert.equal(verdict(profile, { name: 'eth0.7', type: 'vlan', mac: '02:00:5e:10:00:08' }), 'fits');
  assert.equal(verdict(profile, { name: 'eth0.8', type: 'vlan' }), 'it is for eth0.7');
});

test('an InfiniBand port is known by the last 8 octets', () => {
  const address = (first) => `${first}${':00'.repeat(13)}:${MAC}`;
  const profile = clean(keyfile(`[infiniband]|mac-address=${address('80')}`, 'infiniband'));
  assert.equal(verdict(profile, { type: 'infiniband', mac: address('a0') }), 'fits');
});

test("Open Firmware's profile fits the card that it booted from", () => {
  const base = '/sys/firmware/devicetree/base';
  const seeds = {
    [`${base}/chosen/bootpath`]: '/lan:bootp',
    [`${base}/lan/mac-address`]: Uint8Array.of(2, 0, 0x5e, 0x10, 0, 7),
  };
  const { ofw } = generated('ip=fw', seeds).byName;
  assert.equal(verdict(ofw), 'fits');
  assert.notEqual(verdict(ofw, { mac: '02:00:5e:10:00:00' }), 'fits');
});

test('the order is autoconnect, priority, last use; so a stored profile beats a generated one', () => {
  const ranked = [
    clean(keyfile('autoconnect-priority=5')),
    clean(keyfile('timestamp=9')),
    clean(keyfile()),
    generated('ip=eth0:dhcp').byName.eth0,
    clean(keyfile('autoconnect=false|autoconnect-priority=9')),
  ];
  assert.deepEqual(ranked.toReversed().sort(compareForAutoconnect), ranked);
});

test('patterns are those of fnmatch(3)', () => {
  for (const [pattern, fits, other] of [
    ['e*0', 'enp3s0', 'enp3s1'],
    ['eth[0-2]', 'eth1', 'eth3'],
    ['eth[!0-2]', 'eth3', 'eth1'],
    ['eth[[:digit:]]', 'eth7', 'etha'],
    ['a\\*', 'a*', 'ab'],
    ['a.[', 'a.[', 'ab['],
    [`${'*a'.repeat(40)}b`, `${'a'.repeat(80)}b`, 'a'.repeat(80)],
  ]) {
    assert.deepEqual([matchesGlob(pattern, fits), matchesGlob(pattern, other)], [true, false], pattern);
  }
});
