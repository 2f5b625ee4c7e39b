import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { parseNbft } from '../../generator/firmware/nbft-table.ts';
import { generate } from '../../generator/generate.ts';
import { DEFAULT_FOLDERS } from '../../generator/index.ts';
import { formatPrefix } from '../../src/net/ip.ts';
import { linuxFiles } from '../../src/platform/files.ts';
import { sample } from './samples.ts';

const addressing = ({ method, addresses = [], gateway, dns = [] }) =>
  method === 'manual'
    ? [...addresses.map(formatPrefix), ...(gateway ? ['via', gateway] : []), ...dns].join(' ')
    : method;

/** What NetworkManager's tests expect of each tree: the card, then IPv4, then IPv6. */
const PROFILES = {
  'nbft-ipv4-static': [
    '00:62:0b:cb:eb:70, 172.18.240.1/24, disabled',
    '00:62:0b:cb:eb:71, 172.18.230.2/24, disabled',
    '52:54:00:72:c5:ae, 192.168.122.158/24 via 192.168.122.1, disabled',
    '52:54:00:72:c5:af, auto, disabled',
    '52:54:00:b8:19:b9, 192.168.49.50/24, disabled',
    'ea:eb:d3:58:89:58, 192.168.101.30/24, disabled',
  ],
  'nbft-ipv4-dhcp': ['52:54:00:b8:19:b9, auto, disabled', 'b0:26:28:e8:7c:0e, auto, disabled'],
  'nbft-ipv6-static': ['52:54:00:9e:20:1a, disabled, fd09:9a46:b5c1:1fe::10/64'],
  'nbft-ipv6-auto': [
    '40:a6:b7:c0:8a:c9, disabled, auto',
    '52:54:00:9e:20:1a, disabled, fd09:9a46:b5c1:1ff:5054:ff:fe9e:201a/64',
    '52:54:00:b8:19:b9, disabled, auto',
  ],
  'nbft-vlan': [
    '52:54:00:72:c5:ae, 192.168.122.158/24 via 192.168.122.1, disabled',
    '52:54:00:72:c5:af VLAN 11, 192.168.124.58/24, disabled',
    '52:54:00:72:c5:af VLAN 12, 192.168.125.58/24, disabled',
    '52:54:00:72:c5:af, disabled, disabled',
  ],
};

for (const [tree, expected] of Object.entries(PROFILES)) {
  test(`${tree} gives NetworkManager's profiles`, () => {
    const sysfs = sample(`conformance/firmware/${tree}`);
    const result = generate(['quiet'], linuxFiles, { ...DEFAULT_FOLDERS, sysfs });
    const profiles = result.profiles.map(({ profile }) => profile);
    const cardOf = ({ ethernet, vlan }) =>
      vlan
        ? `${cardOf(profiles.find(({ connection }) => connection.uuid === vlan.parent))} VLAN ${vlan.id}`
        : ethernet['mac-address'];
    const summary = (profile) => [cardOf(profile), addressing(profile.ipv4), addressing(profile.ipv6)].join(', ');
    assert.deepEqual(profiles.map(summary).sort(), expected);
    assert.equal(result.hostname === undefined, tree === 'nbft-vlan');
    for (const { connection } of profiles) {
      assert.match(connection.id, /^NBFT/);
      assert.deepEqual([connection['interface-name'], connection['autoconnect-priority']], [undefined, -200]);
    }
  });
}

/** What libnvme's tests expect of each table: address, gateway, both name servers, source and host name. */
const INTERFACES = {
  'nbft-ipv4-static/NBFT-Dell.PowerEdge.R660-fw1.5.5-mpath+discovery': [
    '172.18.240.1/24 0.0.0.0 0.0.0.0,0.0.0.0 static',
    '172.18.230.2/24 0.0.0.0 0.0.0.0,0.0.0.0 static',
  ],
  'nbft-ipv4-static/NBFT-rhpoc': ['192.168.101.30/24 0.0.0.0 0.0.0.0,0.0.0.0 static host-vm'],
  'nbft-ipv4-static/NBFT-static-ipv4': ['192.168.49.50/24 0.0.0.0 0.0.0.0,0.0.0.0 static nvmeof-sles'],
  'nbft-ipv4-dhcp/NBFT-Dell.PowerEdge.R760': ['100.71.245.232/24 100.71.245.254 100.64.0.5,100.64.0.6 dhcp'],
  'nbft-ipv4-dhcp/NBFT-dhcp-ipv4': ['192.168.49.155/24 0.0.0.0 192.168.49.1,0.0.0.0 dhcp nvmeof-sles'],
  'nbft-ipv6-static/NBFT-static-ipv6': ['fd09:9a46:b5c1:1fe::10/64 :: ::,:: static nvmepoc-sles15-sp5'],
  'nbft-ipv6-auto/NBFT-auto-ipv6': ['fd09:9a46:b5c1:1ff:5054:ff:fe9e:201a/64 :: ::,:: static nvmepoc-sles15-sp5'],
  'nbft-ipv6-auto/NBFT-dhcp-ipv6': ['fddf:d:f:49::eb/64 :: ::,:: dhcp nvmeof-sles'],
  'nbft-ipv6-auto/NBFT-ipv6-noip+disc': ['::/0 :: ::,:: dhcp'],
};

for (const [table, expected] of Object.entries(INTERFACES)) {
  test(`${table} reads as libnvme reads it`, () => {
    const bytes = readFileSync(sample(`conformance/firmware/${table.replace('/', '/firmware/acpi/tables/')}`));
    const summary = (hfi) =>
      [formatPrefix(hfi), hfi.gateway, hfi.nameServers, hfi.dhcp ? 'dhcp' : 'static', hfi.hostname].join(' ').trim();
    assert.deepEqual(parseNbft(bytes, assert.fail).map(summary), expected);
  });
}
