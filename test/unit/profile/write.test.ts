import assert from 'node:assert/strict';
import { test } from 'node:test';
import {
  canActivate,
  changedProperties,
  reportUnapplied,
  sameProfile,
  unappliedProperties,
  withoutSecrets,
} from '../../../src/profile/inspect.ts';
import { withValues } from '../../../src/profile/profile.ts';
import { writeProfile } from '../../../src/profile/write.ts';
import { clean, keyfile, MAC, read, UUID } from './fixtures.ts';

const WIFI = '[wifi]|ssid=Cafe|[wifi-security]|key-mgmt=wpa-psk|psk=hunter2hunter2';
const KEY = `${'A'.repeat(43)}=`;

test('a port is written in the spellings that NetworkManager 1.42 reads', () => {
  assert.equal(
    writeProfile(clean(keyfile(`controller=bond0|port-type=bond|[ethernet]|mac-address-denylist=${MAC}`))),
    `${keyfile('slave-type=bond').replace('interface-name', 'master=bond0\n$&').trim()}\n\n[ethernet]\nmac-address-blacklist=02:00:5E:10:00:07;\n\n[bond-port]\n`,
  );
});

test('unknown keys and sections survive a rewrite', () => {
  const { profile } = read(keyfile('future=a\\sb;|[ipv4]|later=1|[vendor]|x=y'));
  const text = writeProfile(profile);
  for (const kept of [/^future=a\\sb;$/m, /\[ipv4\]\nmethod=auto\nlater=1\n/, /\[vendor\]\nx=y\n/])
    assert.match(text, kept);
  assert.deepEqual(read(text).profile, profile);
});

test('text cannot start a key or a section', () => {
  const profile = withValues(clean(keyfile()), 'connection', { id: ' a\n[ipv4]\nmethod=disabled ' });
  assert.deepEqual(clean(writeProfile(profile)), profile);
});

test('a type that cannot be activated is kept whole, and reported', () => {
  for (const [type, lines] of [
    ['gsm', '[gsm]|apn=example|password=hunter2'],
    ['vpn', '[vpn]|service-type=org.example.vpn|remote=a;b|[vpn-secrets]|password=hunter2'],
  ]) {
    const { profile, places } = read(keyfile(lines, type));
    assert.match(writeProfile(profile), /hunter2/);
    assert.deepEqual(clean(writeProfile(profile)), profile);
    assert.equal(canActivate(profile), false);
    const [{ line, message }] = reportUnapplied(profile, 'f', places);
    assert.deepEqual(
      [line, message],
      [4, type === 'vpn' ? 'a VPN needs the daemon' : `${type} profiles are kept but not supported`],
    );
  }
});

test('what is set but not applied is listed', () => {
  const profile = clean(
    keyfile('read-only=true|metered=0|[ipv6]|method=shared|shared-dhcp-lease-time=600|[link]|tx-queue-length=9'),
  );
  assert.deepEqual(unappliedProperties(profile), ['connection.read-only', 'ipv6.shared-dhcp-lease-time']);
});

test('a secret is saved unless its flags forbid it', () => {
  const saved = (flags) => /hunter2/.test(writeProfile(clean(keyfile(`${WIFI}|psk-flags=${flags}`, 'wifi'))));
  assert.deepEqual([0, 1, 2, 4].map(saved), [true, false, false, true]);
});

test('the form for showing has no secret, not even under a misspelt key', () => {
  const peer = `[wireguard-peer.${KEY.replace('A', 'B')}]|preshared-key=${KEY}`;
  const { profile } = read(keyfile(`[wireguard]|private-key=${KEY}|privatekey=${KEY}|${peer}`, 'wireguard'));
  assert.equal(JSON.stringify(profile).split(KEY).length, 4);
  assert.equal(JSON.stringify(withoutSecrets(profile)).includes(KEY), false);
});

test('profiles compare by meaning', () => {
  const profile = clean(keyfile('[ipv4]|dns=203.0.113.53'));
  assert.ok(sameProfile(profile, withValues(profile, 'connection', { autoconnect: true, uuid: UUID })));
  const other = clean(keyfile('autoconnect=false|[ipv4]|dns=203.0.113.54'));
  assert.equal(sameProfile(profile, other), false);
  assert.deepEqual(changedProperties(profile, other), ['connection.autoconnect', 'ipv4.dns']);
});

test('the gateway follows the first address where the spelling of NetworkManager 1.42 is asked for', () => {
  const ipv4 = '[ipv4]|method=manual|address1=198.51.100.2/24|address2=198.51.100.3/24|gateway=198.51.100.1';
  const profile = clean(keyfile(ipv4));
  const text = writeProfile(profile, 'after-address');
  assert.match(text, /^address1=198.51.100.2\/24,198.51.100.1\naddress2=198.51.100.3\/24\nmethod=manual$/m);
  assert.deepEqual(clean(text), profile);
});
