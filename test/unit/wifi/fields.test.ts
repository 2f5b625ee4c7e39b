import assert from 'node:assert/strict';
import { test } from 'node:test';
import { checkWifi } from '../../../configure/inspect/check/wifi.ts';
import { networkFields } from '../../../src/wifi/network-fields.ts';

const CARD = {
  keyManagement: ['WPA-PSK', 'WPA-PSK-SHA256', 'SAE', 'WPA-EAP'],
  ciphers: ['CCMP'],
  modes: ['AP'],
  frequencies: [2412, 2437, 5180],
  hasPmf: true,
};
const PSK = { 'key-mgmt': 'wpa-psk', psk: 'open "sesame"' };

const profileOf = (wifi, security?) => ({
  connection: { id: 'x', uuid: '', type: 'wifi' },
  wifi: { ssid: '78', ...wifi },
  'wifi-security': security,
});
const fieldsOf = (wifi, security?, card = CARD) => networkFields(profileOf(wifi, security), card, []);

test('wpa-psk offers WPA3 only where the card, the key and the profile allow it', () => {
  const offered = (security, card?) => {
    const { key_mgmt: names, ieee80211w: pmf } = fieldsOf({}, { ...PSK, ...security }, card);
    return `${names} ${pmf}`;
  };
  assert.equal(offered({}), 'WPA-PSK WPA-PSK-SHA256 SAE 1');
  assert.equal(offered({ psk: 'ab'.repeat(32) }), 'WPA-PSK WPA-PSK-SHA256 1');
  assert.equal(offered({ pmf: 1 }), 'WPA-PSK 0');
  assert.equal(offered({}, { ...CARD, hasPmf: false }), 'WPA-PSK 0');
  assert.equal(offered({ 'key-mgmt': 'sae' }), 'SAE 2');
});

test('an access point offers neither WPA1, TKIP nor WPS', () => {
  assert.deepEqual(fieldsOf({ mode: 'ap', band: 'a', hidden: true }, PSK), {
    ...{ ssid: '78', mode: '2', frequency: '5180', wps_disabled: '1', ignore_broadcast_ssid: '1' },
    ...{ key_mgmt: 'WPA-PSK', ieee80211w: '0', proto: 'RSN', pairwise: 'CCMP', group: 'CCMP', psk: '"open "sesame""' },
  });
});

test('a band limits the frequencies, and what the card cannot do is named', () => {
  assert.equal(fieldsOf({ band: 'bg' }).freq_list, '2412 2437');
  assert.throws(() => fieldsOf({ band: 'bg', channel: 13 }), /cannot use channel 13 in the 2.4 GHz band/);
  assert.throws(() => fieldsOf({ mode: 'mesh' }), /cannot do wifi.mode=mesh/);
  assert.throws(() => fieldsOf({}, { 'key-mgmt': 'owe' }), /cannot do OWE/);
});

test('check finds what no card could connect with, and quotes no key', () => {
  const found = (wifi, security?, hasNetworkRoot = false) => {
    const findings = [...checkWifi(profileOf(wifi, security), hasNetworkRoot)];
    assert.doesNotMatch(JSON.stringify(findings), /hunter/);
    return findings.map(({ property, doubt }) => property + (doubt ? '?' : '')).join();
  };
  assert.equal(found({}, PSK), '');
  assert.equal(found({}, { 'key-mgmt': 'sae', 'psk-flags': 2 }), '');
  assert.equal(found({ ssid: undefined, channel: 6 }), 'wifi.ssid,wifi.channel');
  assert.equal(found({ band: 'bg', channel: 36 }), 'wifi.channel');
  for (const psk of [undefined, 'hunter2', 'hunter2\nhunter2', 'hunter2'.repeat(10)])
    assert.equal(found({}, { ...PSK, psk }), 'wifi-security.psk');
  assert.equal(found({}, { 'key-mgmt': 'wpa-eap' }), 'wifi-security.key-mgmt');
  assert.equal(found({ mode: 'mesh' }, PSK), 'wifi-security.key-mgmt');
  assert.equal(found({}, { 'key-mgmt': 'none', 'wep-key0': 'abcde' }), 'wifi-security.key-mgmt?');
  assert.equal(found({}, PSK, true), 'connection.type?');
});
