import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { test } from 'node:test';
import { fromHex, fromUtf8, toUtf8 } from '../../src/base/bytes.ts';
import { formatDiagnostic } from '../../src/base/diagnostic.ts';
import { formatPrefix } from '../../src/net/ip.ts';
import { valueOf } from '../../src/profile/profile.ts';
import { readProfile } from '../../src/profile/read.ts';
import { formatRoute } from '../../src/profile/syntax/route.ts';
import { writeProfile } from '../../src/profile/write.ts';
import { sample } from './samples.ts';

const FOLDER = sample('conformance/keyfiles');

function read(name) {
  const { profile, diagnostics } = readProfile(readFileSync(`${FOLDER}/${name}`), `${FOLDER}/${name}`);
  assert.ok(profile, diagnostics.map(formatDiagnostic).join('\n'));
  return profile;
}

for (const name of readdirSync(FOLDER)) {
  test(`${name} reads, and means the same once it is written elsewhere`, () => {
    const profile = read(name);
    assert.deepEqual(readProfile(toUtf8(writeProfile(profile)), '/elsewhere/copy').profile, profile);
  });
}

// The values below are those that NetworkManager's own tests expect of these files.

test('old and new spellings of IPv4 addresses and routes', () => {
  const { ipv4 } = read('Test_Wired_Connection');
  assert.equal(
    ipv4.addresses.map(formatPrefix).join(' '),
    '2.3.4.5/24 192.168.0.5/24 1.2.3.4/16 3.4.5.6/16 4.5.6.7/24 5.6.7.8/24 1.2.3.30/24 1.2.3.30/25 1.2.3.31/24 1.2.3.31/25',
  );
  assert.deepEqual([ipv4.gateway, ipv4.dns], ['2.3.4.6', ['4.2.2.1', '4.2.2.2']]);
  assert.deepEqual(ipv4.routes.map(formatRoute), [
    ...['5.6.7.8/32', '1.2.3.0/24,2.3.4.8,99', '1.1.1.2/12', '1.1.1.3/13', '1.1.1.4/14,2.2.2.4'],
    ...['1.1.1.5/15,2.2.2.5', '1.1.1.6/16,2.2.2.6,0', '1.1.1.7/17', '1.1.1.8/18', '1.1.1.9/19,0.0.0.0,0'],
    ...['1.1.1.10/21,0.0.0.0,0', '1.1.1.10/20,0.0.0.0,0', '1.1.1.11/21,0.0.0.0,21', '1.2.3.4/32'],
  ]);
  const attributes = { cwnd: 10, 'lock-cwnd': true, mtu: 1430, src: '7.7.7.7', type: 'unicast', weight: 5 };
  assert.deepEqual(ipv4.routes[12].attributes, attributes);
});

test('old and new spellings of IPv6 addresses and routes', () => {
  const { ipv6 } = read('Test_Wired_Connection');
  assert.deepEqual(
    ipv6.addresses.map(({ length }) => length),
    [64, 64, 96, 128, 64, 64, 66, 67, 68, 69],
  );
  assert.equal(ipv6.gateway, '2:3:4:5:1:2:3:4');
  assert.deepEqual(ipv6.routes.map(formatRoute), [
    ...['d:e:f:0:1:2:3:4/64,f:e:d:c:1:2:3:4', 'a:b:c:d::/64,f:e:d:c:1:2:3:4,99', '8:7:6:5:4:3:2:1/128'],
    ...['6:7:8:9:0:1:2:3/126,::,1', '7:8:9:0:1:2:3:4/125,::,5', '8:9:0:1:2:3:4:5/124,::,6', '8:9:0:1:2:3:4:6/123'],
  ]);
});

test('a gateway key overrules the one after an address', () => {
  const { ipv4, ipv6 } = read('Test_Duplicate_Gateways');
  assert.deepEqual([ipv4.gateway, ipv6.gateway], ['192.168.0.253', 'fd01::bbbb']);
});

test('MAC addresses and SSIDs as decimal bytes', () => {
  assert.equal(read('Test_MAC_Old_Format').ethernet['cloned-mac-address'], '00:16:aa:bb:cc:fe');
  assert.match(
    read('Test_MAC_IB_Old_Format').infiniband['mac-address'],
    /^00:11:22:33:(..:){14}78:89:90$|^00:11:22:33:(..:){13}78:89:90$/,
  );
  const ssid = (name) => fromUtf8(fromHex(read(name).wifi.ssid));
  assert.deepEqual(['Test_Intlist_SSID', 'Test_Intlike_SSID', 'Test_Intlike_SSID_2', 'Test_String_SSID'].map(ssid), [
    'blah1234',
    '101',
    '11;12;13;',
    'blah blah ssid 1234',
  ]);
});

test('what a file leaves out is implied', () => {
  assert.equal(read('Test_minimal_2').connection.type, 'ethernet');
  assert.equal(read('Test_Missing_ID_UUID').connection.id, 'Test_Missing_ID_UUID');
  assert.equal(valueOf(read('Test_Missing_Vlan_Flags'), 'vlan', 'flags'), 1);
  for (const number of [1, 2, 3, 4]) {
    const { connection, ipv4 } = read(`Test_minimal_port_${number}`);
    assert.deepEqual([connection.controller, connection['port-type'], ipv4], ['br0', 'bridge', undefined]);
  }
});
