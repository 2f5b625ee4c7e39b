import assert from 'node:assert/strict';
import { test } from 'node:test';
import { fromUtf8 } from '../../../src/base/bytes.ts';
import { variant as v } from '../../../src/daemon/dbus/bus/message.ts';
import { decodeSettings, finishProfile } from '../../../src/daemon/dbus/settings/decode.ts';
import { encodeProfile, encodeSecrets } from '../../../src/daemon/dbus/settings/encode.ts';
import { inherit } from '../../../src/daemon/dbus/settings/inherit.ts';
import { propertiesOf, SETTING_NAMES } from '../../../src/profile/schema/index.ts';
import { writeProfile } from '../../../src/profile/write.ts';
import { clean, keyfile, read, UUID } from '../profile/fixtures.ts';
import { overTheWire, received } from './fixtures.ts';

const KEY = `${'A'.repeat(43)}=`;
const OTHER_KEY = `${'B'.repeat(42)}A=`;
const WIREGUARD = `[wireguard]|private-key=${OTHER_KEY}|[wireguard-peer.${KEY}]|preshared-key=${OTHER_KEY}|allowed-ips=::/0;`;

const CONNECTION = { id: v('s', 'uplink'), uuid: v('s', UUID), type: v('s', '802-3-ethernet') };
const sent = (lines, type?) => encodeProfile(clean(keyfile(lines, type)));
const revised = (previous, settings) => finishProfile(inherit(decodeSettings(settings), previous), () => {});

test('addresses, routes and servers go out in both forms', () => {
  const { ipv4 } = sent(
    '[ipv4]|method=manual|address1=198.51.100.20/24,198.51.100.1|dns=198.51.100.9#ns;|' +
      'route1=198.18.0.0/24,198.51.100.2,5|route1_options=mtu=1400,tos=4',
  );
  assert.deepEqual(ipv4.addresses, v('aau', [[0x146433c6, 24, 0x016433c6]]));
  assert.deepEqual(ipv4['address-data'].value, [{ address: v('s', '198.51.100.20'), prefix: v('u', 24) }]);
  assert.deepEqual(ipv4.routes.value, [[4806, 24, 40121286, 5]]);
  assert.deepEqual([ipv4['route-data'].value[0].mtu, ipv4['route-data'].value[0].tos], [v('u', 1400), v('y', 4)]);
  assert.deepEqual([ipv4.dns, ipv4['dns-data']], [v('au', [157561798]), v('as', ['198.51.100.9#ns'])]);
});

test('types, settings and renamed properties have the names that old and new clients know', () => {
  const settings = sent('master=br0|slave-type=bridge');
  assert.deepEqual(Object.keys(settings).sort(), ['802-3-ethernet', 'bridge-port', 'connection']);
  const { type, master, controller } = settings.connection;
  assert.deepEqual([type.value, master.value, controller.value], ['802-3-ethernet', 'br0', 'br0']);
});

test('a missing addr-gen-mode means one thing in a file and another on the bus', () => {
  assert.equal(sent('[ipv6]|method=auto').ipv6['addr-gen-mode'].value, 2);
  assert.equal(sent('').ipv6['addr-gen-mode'], undefined);
  assert.equal(received({ connection: CONNECTION, ipv6: { method: v('s', 'auto') } }).ipv6['addr-gen-mode'], 3);
});

test('where the two forms disagree, the deprecated one counts', () => {
  const settings = sent('[ipv4]|method=manual|address1=198.51.100.20/24|dns=198.51.100.9#ns;');
  const edited = { ...settings.ipv4, addresses: v('aau', [[0x156433c6, 25, 0x016433c6]]) };
  const { ipv4 } = received({ ...settings, ipv4: edited });
  assert.deepEqual([ipv4.addresses, ipv4.gateway], [[{ address: '198.51.100.21', length: 25 }], '198.51.100.1']);
  assert.deepEqual(ipv4.dns, ['198.51.100.9#ns']);
});

test('an integer of another width is taken, and so is the old place of a bridge name', () => {
  const profile = received({
    connection: { ...CONNECTION, type: v('s', 'bridge') },
    bridge: { priority: v('i', 4096), 'interface-name': v('s', 'br0') },
  });
  assert.deepEqual([profile.bridge.priority, profile.connection['interface-name']], [4096, 'br0']);
});

test('single team properties become the JSON that a keyfile holds', () => {
  const { team } = received({
    connection: { ...CONNECTION, type: v('s', 'team'), 'interface-name': v('s', 'team0') },
    team: {
      runner: v('s', 'lacp'),
      'runner-tx-balancer': v('s', 'basic'),
      'link-watchers': v('aa{sv}', [{ name: v('s', 'ethtool'), 'delay-up': v('i', 5) }]),
    },
  });
  assert.deepEqual(JSON.parse(team.config), {
    link_watch: [{ name: 'ethtool', delay_up: 5 }],
    runner: { name: 'lacp', tx_balancer: { name: 'basic' } },
  });
});

test('a certificate is a path with a NUL, or its bytes', () => {
  const profile = read(keyfile('[802-1x]|eap=tls|ca-cert=/etc/ca.pem|client-cert=data:;base64,AQID')).profile;
  const settings = encodeProfile(profile);
  assert.equal(fromUtf8(settings['802-1x']['ca-cert'].value), 'file:///etc/ca.pem\0');
  assert.deepEqual([...settings['802-1x']['client-cert'].value], [1, 2, 3]);
  assert.deepEqual(received(settings), profile);
});

test('a private key that is in the profile itself is not shown, and not lost', () => {
  const { profile } = read(keyfile('[802-1x]|eap=tls|private-key=data:;base64,AQID|phase2-private-key=/etc/key.pem'));
  const settings = encodeProfile(profile);
  assert.deepEqual(Object.keys(settings['802-1x']), ['eap', 'phase2-private-key']);
  assert.deepEqual(revised(profile, settings), profile);
});

const route = (more) => ({ 'route-data': v('aa{sv}', [{ dest: v('s', '198.18.0.0'), prefix: v('u', 24), ...more }]) });
const rule = (more) => ({ 'routing-rules': v('aa{sv}', [{ family: v('i', 2), priority: v('u', 5), ...more }]) });

const REFUSALS = [
  [{ connection: { type: CONNECTION.type } }, 'MissingProperty', /^connection\.id: /],
  [{ connection: { id: CONNECTION.id } }, 'MissingProperty', /^connection\.type: /],
  [{ ipv5: {} }, 'InvalidSetting', /"ipv5": unknown setting; did you mean ipv4/],
  [{ ipv4: { metod: v('s', 'auto') } }, 'InvalidProperty', /^ipv4\.metod: unknown property; did you mean method/],
  [{ ipv4: { method: v('u', 1) } }, 'InvalidProperty', /^ipv4\.method: .* type 'u'; use 's'/],
  [{ ipv4: { method: v('s', 'manual') } }, /Property$/, /^ipv4\.(method|addresses): /],
  [{ ipv4: { gateway: v('s', '::1') } }, 'InvalidProperty', /^ipv4\.gateway: "::1" is not valid/],
  [{ ipv4: { addresses: v('aau', [[1]]) } }, 'InvalidProperty', /^ipv4\.addresses: /],
  [{ ipv6: { dns: v('aay', [Uint8Array.of(1)]) } }, 'InvalidProperty', /^ipv6\.dns: /],
  [{ ipv4: route({ prefix: v('u', 33) }) }, 'InvalidProperty', /^ipv4\.routes: .* from 0 to 32/],
  [{ ipv4: route({ mut: v('u', 1) }) }, 'InvalidProperty', /"mut" is not a route option; did you mean mtu/],
  [{ ipv4: route({ type: v('s', 'local,table=5') }) }, 'InvalidProperty', /is not a route option/],
  [{ ipv4: rule({ iifname: v('s', 'a table 7') }) }, 'InvalidProperty', /^ipv4\.routing-rules: /],
  [{ ipv4: rule({ family: v('i', 10) }) }, 'InvalidProperty', /not for IPv4/],
  [{ '802-3-ethernet': { mtu: v('i', -1) } }, 'InvalidProperty', /^802-3-ethernet\.mtu: -1 is not valid/],
  [{ '802-3-ethernet': { 'mac-address': v('ay', Uint8Array.of(1, 2)) } }, 'InvalidProperty', /\.mac-address: /],
  [{ bond: { options: v('a{ss}', { mode: 'fast' }) } }, 'InvalidProperty', /^bond\.options: mode: /],
  [{ tc: { qdiscs: v('aa{sv}', [{ kind: v('s', 'sfq') }]) } }, 'InvalidProperty', /^tc\.qdiscs: .*lacks parent/],
  [{ 'ovs-port': { trunks: v('aa{sv}', [{ start: v('u', 1) }]) } }, 'NotSupported', /^ovs-port\.trunks: /],
];

for (const [settings, name, message] of REFUSALS) {
  test(`refuses with ${message}`, () => {
    const errorName =
      typeof name === 'string' ? new RegExp(`^org.freedesktop.NetworkManager.Settings.*\\.${name}$`) : name;
    assert.throws(() => received({ connection: CONNECTION, ...settings }), { errorName, message });
  });
}

test('no secret of any setting goes out with a profile', () => {
  const secrets = SETTING_NAMES.flatMap(propertiesOf).filter(({ row }) => row.secret);
  assert.ok(secrets.length > 20);
  for (const { setting, name, row } of secrets) {
    const value = row.map ? { password: '5ec2e7' } : '5ec2e7';
    const profile = { ...clean(keyfile()), [setting]: { [name]: value } };
    assert.doesNotMatch(JSON.stringify(encodeProfile(profile)), /5ec2e7|"0":94/, `${setting}.${name}`);
    assert.match(JSON.stringify(encodeSecrets(profile, setting)), /5ec2e7|"0":94/, `${setting}.${name}`);
  }
  assert.ok(!JSON.stringify(sent(WIREGUARD, 'wireguard')).includes(OTHER_KEY));
});

test('a profile that comes back keeps its secrets, unknown keys and traffic control', () => {
  const { profile } = read(keyfile(`future=1|${WIREGUARD}|[tc]|qdisc.root=sfq|[elsewhere]|a=b`, 'wireguard'));
  assert.equal(writeProfile(revised(profile, encodeProfile(profile))), writeProfile(profile));
});

test('one that brings a secret replaces them all, and a removed peer takes its unknown keys along', () => {
  const { profile } = read(keyfile(`${WIREGUARD}|future=1`, 'wireguard'));
  const settings = encodeProfile(profile);
  const { wireguard } = revised(profile, {
    ...settings,
    wireguard: { ...settings.wireguard, 'private-key': v('s', KEY) },
  });
  assert.deepEqual([wireguard['private-key'], wireguard.peers[0]['preshared-key']], [KEY, undefined]);
  assert.doesNotMatch(writeProfile(revised(profile, { ...settings, wireguard: {} })), /wireguard-peer/);
});

test('the wire keeps odd keys as data, and carries no NUL', () => {
  const [table, text] = overTheWire('a{ss}s', JSON.parse('{"__proto__":"a"}'), 'a\0b');
  assert.deepEqual([Object.entries(table), text], [[['__proto__', 'a']], 'a\ufffdb']);
});
