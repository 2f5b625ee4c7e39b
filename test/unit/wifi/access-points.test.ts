import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { readAccessPoints, SECURITY, ssidText } from '../../../src/wifi/access-point.ts';
import { frequencyOf, quietestFrequency } from '../../../src/wifi/channels.ts';
import { completeWifiProfile } from '../../../src/wifi/complete.ts';
import { canJoin, explainAbsence, keyManagementOf } from '../../../src/wifi/matching.ts';
import { fuzzOptions } from '../../support/fuzz.ts';

const HOME = '686f6d65';
const element = (number: string, body: string): string =>
  number + (body.length / 2).toString(16).padStart(2, '0') + body;
const rsn = (...suites: string[]): string =>
  element('30', `0100000fac040100000fac040${suites.length}00${suites.map((suite) => `000fac${suite}`).join('')}`);

function seen(elements: string, { capabilities = '0x0011', freq = 2437, ssid = HOME } = {}) {
  const record = `id=7\nbssid=02:00:00:00:00:01\nfreq=${freq}\ncapabilities=${capabilities}\nlevel=-70\nage=3\n`;
  return readAccessPoints(`${record}ie=${element('00', ssid)}${elements}\n####\n`, 10_000)[0];
}

test('an access point is read from its elements', () => {
  const wpaTkip = element('dd', '0050f20101000050f20201000050f20201000050f202');
  assert.deepEqual(seen(element('01', '82848b6c') + rsn('02', '08') + wpaTkip + element('dd', '0050f204')), {
    ...{ id: 7, bssid: '02:00:00:00:00:01', ssid: HOME, mode: 'infrastructure', frequency: 2437, strength: 50 },
    ...{ maxBitrate: 54_000, isEncrypted: true, hasWps: true, wpa: 0x144, rsn: 0x588, seenAt: 7000 },
  });
  assert.equal(seen('', { ssid: '00000000' }).ssid, '');
  assert.equal(seen('', { capabilities: '0x0002' }).mode, 'adhoc');
  assert.deepEqual([seen(element('72', '6162'), { ssid: '' })].map(({ mode, ssid }) => [mode, ssid])[0], [
    'mesh',
    '6162',
  ]);
  assert.equal(seen(element('dd', '506f9a1c'), { capabilities: '0x0001' }).rsn, SECURITY.oweTransition);
});

test('any bytes from the air give an access point that can be shown', () => {
  const property = fc.property(fc.uint8Array({ maxLength: 300 }), (bytes) => {
    const hex = Buffer.from(bytes).toString('hex');
    const found = seen(element('30', hex.slice(0, 80)) + hex, { ssid: hex.slice(0, 100) });
    assert.ok(found.ssid.length <= 64 && Number.isInteger(found.maxBitrate) && Number.isInteger(found.rsn));
    assert.doesNotMatch(ssidText(found.ssid), /\p{Cc}/u);
  });
  fc.assert(property, fuzzOptions);
});

test('a profile joins only the security that it names, and is completed with the one on offer', () => {
  const offers = { 'wpa-psk': '02', sae: '08', 'wpa-eap': '01', 'wpa-eap-suite-b-192': '0c', owe: '12' };
  for (const [offered, suite] of Object.entries(offers)) {
    const accessPoint = seen(rsn(suite));
    const joining = [undefined, 'none', ...Object.keys(offers)].filter((name) =>
      canJoin({ wifi: { ssid: HOME }, 'wifi-security': name && { 'key-mgmt': name } }, accessPoint),
    );
    assert.deepEqual(joining, offered === 'sae' ? ['wpa-psk', 'sae'] : [offered]);
    assert.equal(keyManagementOf(accessPoint), offered);
    assert.ok(canJoin(completeWifiProfile({}, accessPoint).draft, accessPoint));
  }
  assert.throws(() => completeWifiProfile({}, seen('', { ssid: '' })), /ssid is missing/);
});

test('the property that keeps a profile from its network is named', () => {
  const explain = (wifi, more = {}) =>
    explainAbsence({ wifi: { ssid: HOME, ...wifi }, 'wifi-security': { 'key-mgmt': 'wpa-psk', ...more } }, [
      seen(rsn('02')),
    ]);
  assert.match(explain({ band: 'a' }), /in the 2.4 GHz band; change or remove wifi.band/);
  assert.match(explain({ band: 'bg', channel: 1 }), /on 2437 MHz/);
  assert.match(explain({ bssid: '02:00:00:00:00:02' }), /from 02:00:00:00:00:01/);
  assert.match(explain({}, { pairwise: ['tkip'] }), /protocol or ciphers/);
  assert.match(explain({}, { proto: ['wpa'] }), /protocol or ciphers/);
});

test('channels have their frequencies, and an access point takes the quietest', () => {
  const channels = [
    ['bg', 1],
    ['bg', 14],
    ['bg', 15],
    ['a', 36],
    ['a', 184],
    ['6GHz', 5],
  ];
  const frequencies = channels.map(([band, channel]) => frequencyOf(band, channel));
  assert.deepEqual(frequencies, [2412, 2484, undefined, 5180, 4920, 5975]);
  assert.equal(quietestFrequency('bg', [2412, 2417, 2442, 5180]), 2462);
});
