import assert from 'node:assert/strict';
import { test } from 'node:test';
import { pairingOf } from '../../../src/wifi/p2p.ts';
import { keyIn } from '../../../src/wifi/wps.ts';
import { profileWith } from '../../support/link-fixtures.ts';

const hex = (text: string): string => Buffer.from(text).toString('hex');
const attribute = (type: string, value: string): string =>
  type + (value.length / 2).toString(16).padStart(4, '0') + value;

test("a WPS credential gives a key only for the profile's network, and a cut one does not throw", () => {
  const credential = attribute('100e', attribute('1045', hex('home')) + attribute('1027', hex('open sesame\0')));
  assert.equal(keyIn(credential, hex('home')), 'open sesame');
  assert.equal(keyIn(credential, hex('guests')), undefined);
  for (let length = 0; length < 32; length++) assert.equal(keyIn(credential.slice(0, length), hex('home')), undefined);
});

test('Wi-Fi Direct pairs by the PIN where the profile has one, and a PIN is never a command', () => {
  const pairing = (method: number, pin?: string) =>
    pairingOf(profileWith('wlan0', 'wifi-p2p', { 'wifi-p2p': { 'wps-method': method, 'wps-pin': pin } }));
  assert.deepEqual(
    [pairing(0), pairing(8), pairing(4, '1234'), pairing(8, '12345670'), pairing(16, '1234')],
    ['pbc', 'pbc', 'pbc', '12345670 keypad', '1234 display'],
  );
  assert.throws(() => pairing(8, '1234 auth'), /wps-pin is not valid; use 4 or 8 digits$/);
});
