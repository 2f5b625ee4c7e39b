import assert from 'node:assert/strict';
import { test } from 'node:test';
import { convertNetworkd } from '../../../src/stores/networkd.ts';
import { MemoryFiles } from '../../support/memory-files.ts';
import { lacking, SAVED_AS, savedAs, summary } from './fixtures.ts';

const convert = (files) =>
  summary(
    convertNetworkd(
      new MemoryFiles(files),
      Object.keys(files).filter((path) => !path.endsWith('.conf')),
    ),
  );

const SERVER = {
  '/n/10-bond.netdev': '[NetDev]\nName=bond0\nKind=bond\n[Bond]\nMode=802.3ad\nMIIMonitorSec=100ms\nUpDelaySec=1s\n',
  '/n/10-vlan.netdev': '[NetDev]\nName=storage\nKind=vlan\nMTUBytes=1400\n[VLAN]\nId=20\n',
  '/n/20-ports.network': '[Match]\nName=enp1s*\n[Network]\nBond=bond0\n',
  '/n/30-bond.network':
    '[Match]\nName=bond0\n[Network]\nDHCP=ipv4\nVLAN=storage\nDNS=198.51.100.9\n[DHCPv4]\nUseDNS=no\n',
  '/n/30-bond.network.d/dns.conf': '[Network]\nDNS=\nDNS=203.0.113.53\n',
  '/n/40-vlan.network': `[Match]
Name=storage
[Network]
Address=198.18.0.2/24
IPv6AcceptRA=no
[Route]
Destination=198.19.0.0/16
Gateway=198.18.0.1
Table=7
[Route]
Gateway=198.18.9.1
GatewayOnLink=yes
Metric=2000
[RoutingPolicyRule]
From=198.18.0.2
Table=7
Priority=50
`,
};

test('a .netdev and a .network file make one profile, and a drop-in replaces a list', () => {
  const { profiles, findings } = convert(SERVER);
  assert.deepEqual(findings, []);
  const expected = {
    bond0: `bond.mode=802.3ad
      bond.miimon=100
      bond.updelay=1000
      ipv4.method=auto
      ipv4.dns=203.0.113.53;
      ipv4.ignore-auto-dns=true
      ipv4.dhcp-client-id=duid
      ipv4.route-metric=1024`,
    storage: `vlan.id=20
      vlan.parent=bond0
      ethernet.mtu=1400
      ipv4.route1=198.19.0.0/16,198.18.0.1,0
      ipv4.route1_options=table=7
      ipv4.route2=0.0.0.0/0,198.18.9.1,2000
      ipv4.route2_options=onlink=true
      ipv4.routing-rule1=priority 50 from 198.18.0.2 table 7
      ipv6.method=link-local`,
    '20-ports': 'match.interface-name=enp1s*;\nconnection.master=bond0\nconnection.multi-connect=3',
  };
  assert.deepEqual(Object.keys(profiles), Object.keys(expected));
  for (const [id, keys] of Object.entries(expected))
    assert.deepEqual(lacking(profiles[id], keys), [], `${profiles[id]}`);
});

for (const [name, save] of Object.entries(SAVED_AS)) {
  test(`files with ${name} read as clean ones do`, () =>
    assert.deepEqual(convert(savedAs(SERVER, save)), convert(SERVER)));
}

test('what a profile cannot say is named, and never widens a match or a rule', () => {
  const { profiles, findings } = convert({
    '/n/a.network':
      '[Match]\nName=eth0\n[Network]\nDHCP=yes\nIPMasquerade=ipv4\n[RoutingPolicyRule]\nUser=www\nTable=7\n',
    '/n/b.network': '[Match]\nVirtualization=container\n[Network]\nDHCP=yes\n',
    '/n/c.netdev': '[NetDev]\nName=wg0\nKind=wireguard\n',
  });
  assert.deepEqual(Object.keys(profiles), ['eth0']);
  assert.doesNotMatch(profiles.eth0.join(), /routing-rule/);
  assert.deepEqual(
    findings.map((line) => /^\/n\/(\S+:\d+)/.exec(line)?.[1]),
    ['c.netdev:3', 'a.network:5', 'a.network:7', 'b.network:2'],
  );
});
