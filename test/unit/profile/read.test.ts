import assert from 'node:assert/strict';
import { test } from 'node:test';
import { valueOf } from '../../../src/profile/profile.ts';
import { parseProperty } from '../../../src/profile/property.ts';
import { MAX_PROFILE_BYTES } from '../../../src/profile/read.ts';
import { MAX_LIST_LENGTH } from '../../../src/profile/read-ip.ts';
import { MAX_DIAGNOSTICS } from '../../../src/profile/reading.ts';
import { clean, keyfile, MAC, read, UUID } from './fixtures.ts';

const MANUAL = '[ipv4]|method=manual|address1=198.51.100.20/24';

test('a static profile reads as typed values, and defaults come from the schema', () => {
  const profile = clean(
    keyfile(
      `${MANUAL},198.51.100.1|dns=203.0.113.53;|route1=203.0.113.0/25,198.51.100.2,77|route1_options=table=42,onlink=true|routing-rule1=priority 500 from 198.51.100.20 table 42`,
    ),
  );
  assert.deepEqual(profile.ipv4, {
    method: 'manual',
    addresses: [{ address: '198.51.100.20', length: 24 }],
    gateway: '198.51.100.1',
    dns: ['203.0.113.53'],
    routes: [
      {
        destination: { address: '203.0.113.0', length: 25 },
        gateway: '198.51.100.2',
        metric: 77,
        attributes: { table: 42, onlink: true },
      },
    ],
    'routing-rules': [{ family: 4, priority: 500, from: { address: '198.51.100.20', length: 32 }, table: 42 }],
  });
  assert.deepEqual([profile.ipv6.method, valueOf(profile, 'ipv4', 'may-fail')], ['auto', true]);
});

const TIDY = keyfile(`id=Büro|autoconnect=false|${MANUAL}|dns=203.0.113.53;203.0.113.54;|never-default=true`);

for (const [how, saved] of Object.entries({
  'with a byte-order mark': `\ufeff${TIDY}`,
  'as UTF-16': Buffer.from(`\ufeff${TIDY}`, 'utf16le'),
  'as Latin-1': Buffer.from(`# Société\n${TIDY}`, 'latin1'),
  'with CRLF': TIDY.replaceAll('\n', '\r\n'),
  'with spaces and tabs': TIDY.replaceAll('=', ' =\t').replaceAll('\n', ' \n  '),
  'with no-break spaces at line ends': TIDY.replaceAll('\n', '\u00a0\n'),
  'with other booleans': TIDY.replace('=false', '=No').replace('=true', '=True'),
  'with commas in a list': TIDY.replace('53;', '53, ').replace('54;', '54'),
  'with no final newline': TIDY.trimEnd(),
})) {
  test(`a file saved ${how} reads as a tidy one`, () => assert.deepEqual(clean(saved), clean(TIDY)));
}

for (const [spelling, meaning, type] of [
  ['type=802-3-ethernet|[802-3-ethernet]|mtu=9000', '[ethernet]|mtu=9000'],
  ['[802-3-ethernet]|mtu=1|speed=10|[ethernet]|mtu=2|duplex=half', '[ethernet]|mtu=2|speed=10|duplex=half'],
  ['master=bond0|slave-type=bond', 'controller=bond0|port-type=bond'],
  ['controller=br0|master=old|[bridge-port]', 'controller=br0|port-type=bridge'],
  ['master=br0', 'controller=br0|port-type=ovs-bridge', 'ovs-port'],
  ['[ethernet]|mac-address=2;0;94;16;0;7;', `[ethernet]|mac-address=${MAC}`],
  ['[ethernet]|mac-address=02-00-5E-10-00-07', `[ethernet]|mac-address=${MAC}`],
  ['[ipv4]|method=manual|addresses1=198.51.100.20;24;198.51.100.1;', `${MANUAL}|gateway=198.51.100.1`],
  ['[ipv4]|method=Manual|address=198.51.100.20/255.255.255.0,0.0.0.0', MANUAL],
  ['[ipv4]|routes7=203.0.113.0;24;0.0.0.0;5;', '[ipv4]|route1=203.0.113.0/24,,5'],
  ['[ipv6]|route1=2001:DB8:0::/48,5', '[ipv6]|route1=2001:db8::/48,::,5'],
  ['[ipv4]|route10=198.18.0.0/15|route9=203.0.113.0/24', '[ipv4]|route1=203.0.113.0/24|route2=198.18.0.0/15'],
  ['[ipv4]|routing-rule1=pref 5 from all type unicast lookup main', '[ipv4]|routing-rule1=priority 5 table 254'],
  ['[ipv6]|addr-gen-mode=1', '[ipv6]|addr-gen-mode=stable-privacy'],
  ['permissions=|autoconnect=true|[ipv4]|dns-search=|gateway=', ''],
  [`uuid=${UUID.toUpperCase()}`, ''],
  ['[bond]|mode=4', '[bond]|mode=802.3ad', 'bond'],
  ['', '[infiniband]|transport-mode=datagram', 'infiniband'],
]) {
  test(`"${spelling}" means "${meaning}"`, () =>
    assert.deepEqual(clean(keyfile(spelling, type)), clean(keyfile(meaning, type))));
}

test('a file with no name or UUID takes them from its path', () => {
  const at = (path) => clean('[ethernet]', path).connection;
  assert.deepEqual([at('/p/a.nmconnection').id, at('/p/a.nmconnection').type], ['a', 'ethernet']);
  assert.equal(at('/p/a').uuid, at('/p/a').uuid);
  assert.notEqual(at('/p/a').uuid, at('/q/a').uuid);
});

for (const [lines, message, type] of [
  ['[ipv4]|method=statik', /^7: ipv4.method: "statik" is not valid; use auto, /],
  ['[ipv4]|method=manaul', /^7: ipv4.method: .*did you mean manual\?/],
  ['[ipv4]|method=manual', /^7: ipv4.method: manual needs an address; add address1=/],
  ['[ipv4]|address1=198.51.100.20/24', /^6: ipv4.method: the method is missing/],
  ['[ipv4]|gateway=198.51.100.1', /^7: ipv4.gateway: a gateway needs a static address/],
  [`${MANUAL}|gateway=2001:db8::1`, /^9: ipv4.gateway: .*use an IPv4 address/],
  ['[ipv6]|method=disabled|dns=2001:db8::53', /^8: ipv6.dns: method=disabled does not allow it/],
  ['[ipv4]|dns-search=a\\nnameserver', /^7: ipv4.dns-search: .*one word/],
  ['[ipv4]|route1=203.0.113.0/24,198.51.100.1|route1_options=type=blackhole', /^8: .*cannot have a gateway/],
  ['[ipv6]|token=::7|addr-gen-mode=stable-privacy', /^7: ipv6.token: a token needs addr-gen-mode=eui64/],
  ['type=ethrenet', /^6: connection.type: .*did you mean ethernet\?/],
  ['uuid=1234', /^6: connection.uuid: "1234" is not a UUID/],
  ['interface-name=a-name-too-long-0', /^6: connection.interface-name: .*at most 15 bytes/],
  ['interface-name=all', /^6: connection.interface-name: .*other than all/],
  ['master=bond0', /^6: connection.master: the controller's type is missing/],
  ['[user]|rack=7', /^7: user.rack: this is not a valid name/],
  ['[vlan]|id=7', /^6: vlan.parent: the parent is missing/, 'vlan'],
  ['[vlan]|parent=eth1|id=4095', /^8: vlan.id: "4095" is not valid; use a number from 0 to 4094/, 'vlan'],
  ['[bond]|arp_interval=100', /^7: bond.arp_interval: there is nothing to probe/, 'bond'],
  ['[bridge]|vlans=1-5,5', /^7: bridge.vlans: VLAN 5 is listed twice/, 'bridge'],
  ['[ip-tunnel]|mode=2|remote=2001:db8::1', /^8: ip-tunnel.remote: gre runs over IPv4/, 'ip-tunnel'],
  ['[wireguard]|private-key=hunter2', /^7: wireguard.private-key: the value is not valid/, 'wireguard'],
] as const) {
  test(`"${lines}" costs the profile, and says where and why`, () => {
    const { profile, diagnostics, messages } = read(keyfile(lines, type), 'f');
    assert.deepEqual([profile, diagnostics.map(({ severity }) => severity)], [undefined, ['error']]);
    assert.match(messages[0].slice('f:'.length), message);
  });
}

for (const [lines, meaning, message, type] of [
  ['autoconnect=maybe', '', /^6: connection.autoconnect: .*use true or false/],
  ['autoconnect-priority=1000', '', /from -999 to 999/],
  ['autoconnect-priority=010', 'autoconnect-priority=8', /octal/],
  [`secondaries=x;${UUID};`, `secondaries=${UUID};`, /"x" is not valid, and is ignored; use a UUID/],
  ['[ipv4]|dns=203.0.113.53;x;', '[ipv4]|dns=203.0.113.53;', /^7: ipv4.dns: "x" is not valid/],
  ['[ipv4]|method=manual|address1=198.51.100.20', MANUAL, /prefix length is missing, so \/24/],
  [`${MANUAL}|address2=198.51.100.300/24`, MANUAL, /^9: ipv4.address2: .*not an IPv4 address/],
  [`${MANUAL}|gateway=198.51.100.1|never-default=true`, `${MANUAL}|never-default=true`, /no effect with never-default/],
  ['[ipv4]|route1=198.18.0.0/15|route1_options=tabel=5', '[ipv4]|route1=198.18.0.0/15', /did you mean table\?/],
  ['[ipv4]|route1_options=table=5', '', /there is no route1/],
  ['[ipv4]|routing-rule1=from 198.18.0.0/15 table 5', '', /the priority is missing/],
  ['[ethernet]|speed=100', '', /no effect without duplex/],
  [`master=b0|slave-type=bond|${MANUAL}`, 'master=b0|slave-type=bond', /a port has no addresses/],
  ['[bond]|mode=1|lacp_rate=fast', '[bond]|mode=1', /no effect in mode active-backup/, 'bond'],
  ['[team]|config={', '', /use a JSON object/, 'team'],
] as const) {
  test(`"${lines}" gets one warning, and costs only the bad part`, () => {
    const { profile, messages } = read(keyfile(lines, type), 'f');
    assert.equal(messages.length, 1, messages.join('\n'));
    assert.match(messages[0].slice('f:'.length), message);
    assert.deepEqual(profile, clean(keyfile(meaning, type)));
  });
}

test('a comment or quotes in a value, and an empty device name, are read as they stand, with a warning', () => {
  for (const [key, value, warning] of [
    ['id', 'uplink  # checked', /:6: connection.id: the # .* give a comment a line of its own/],
    ['interface-name', '"eth0"', /the quotes are part of the value/],
    ['interface-name', '', /fits a device of any name/],
  ] as const) {
    const { profile, messages } = read(keyfile(`${key}=${value}`));
    assert.equal(profile.connection[key] ?? '', value);
    assert.match(messages.join(), warning);
  }
  assert.equal(clean(keyfile('id=Port #2')).connection.id, 'Port #2');
});

test('an unknown key or section gets the nearest name, or its proper place', () => {
  const { messages } = read(keyfile('mtu=9000|[ipv4]|adress2=x|[ipv7]|a=b'));
  assert.deepEqual(
    messages.map((message) => message.split('; ')[1]),
    ['move it to [ethernet]', 'did you mean address2?', 'did you mean ipv4?'],
  );
});

test('a default from NetworkManager.conf is read by the same rules', () => {
  assert.deepEqual(parseProperty('802-3-ethernet', 'mtu', '9000'), { value: 9000 });
  assert.match(JSON.stringify(parseProperty('ipv4', 'route-metirc', '5')), /did you mean route-metric/);
  assert.match(JSON.stringify(parseProperty('ipv6', 'dhcp-duid', 'x')), /is not valid; use lease/);
});

const routes = (count) =>
  Array.from({ length: count }, (_, at) => `route${at + 1}=198.${18 + (at >> 16)}.${(at >> 8) & 255}.${at & 255}/32`);

test('routes are read in order up to the limit, and refused past it', () => {
  const { ipv4 } = clean(keyfile(`[ipv4]|${routes(MAX_LIST_LENGTH).reverse().join('|')}`));
  assert.deepEqual([ipv4.routes.length, ipv4.routes[258].destination.address], [MAX_LIST_LENGTH, '198.18.1.2']);
  const { profile, messages } = read(keyfile(`[ipv4]|${routes(MAX_LIST_LENGTH + 1).join('|')}`));
  assert.equal(profile, undefined);
  assert.match(messages.join(), /ipv4.route100001: there are more than 100000 routes/);
});

test('a huge file is refused, and a flood of faults is cut short', () => {
  assert.match(read(new Uint8Array(MAX_PROFILE_BYTES + 1)).messages.join(), /larger than 8 MiB/);
  assert.ok(read(keyfile(`${'k'.repeat(5000)}=1`)).messages[0].length < 200);
  const { messages } = read(keyfile(Array.from({ length: 5000 }, (_, at) => `key${at}=1`).join('|')));
  assert.equal(messages.length, MAX_DIAGNOSTICS + 1);
  assert.match(messages.at(-1), /further warnings are not shown/);
});
