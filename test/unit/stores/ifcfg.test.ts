import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { NETWORK_SCRIPTS, readVariables, uncontrolledDevices } from '../../../src/config/ifcfg.ts';
import { pluginStore } from '../../../src/stores/plugins.ts';
import { fuzzOptions } from '../../support/fuzz.ts';
import { MemoryFiles } from '../../support/memory-files.ts';
import { lacking, SAVED_AS, savedAs, summary } from './fixtures.ts';

const inScripts = (files) =>
  new MemoryFiles(
    Object.fromEntries(Object.entries(files).map(([name, text]) => [`${NETWORK_SCRIPTS}/${name}`, text])),
  );
const load = (files) => pluginStore({ source: { profilePlugins: ['ifcfg-rh'] } })(inScripts(files));

const SERVER = {
  'ifcfg-lo': 'DEVICE=lo\nIPADDR=127.0.0.1\n',
  'ifcfg-eth0': 'DEVICE=eth0\nHWADDR=02:00:5E:10:00:01\nMASTER=bond0\nSLAVE=yes\nBOOTPROTO=none\nUSERCTL=no\n',
  'ifcfg-eth0.bak': 'DEVICE=eth0\nBOOTPROTO=dhcp\n',
  'ifcfg-eth0.rpmsave': 'DEVICE=eth0\nBOOTPROTO=dhcp\n',
  'ifcfg-bond0': 'DEVICE=bond0\nBONDING_OPTS="mode=active-backup arp_interval=500 arp_ip_target=+198.51.100.1"\n',
  'ifcfg-bond0.10': 'DEVICE=bond0.10\nVLAN=yes\nBRIDGE=br0\nBRIDGING_OPTS="path_cost=7"\n',
  'ifcfg-br0': `# The uplink
DEVICE=br0
TYPE=Bridge
NAME="up link"  # as the team calls it
BRIDGING_OPTS='priority=4096'
IPADDR=198.51.100.20
NETMASK=255.255.255.0
GATEWAY=198.51.100.1
DNS1=203.0.113.53
DNS2=2001:db8::53
DOMAIN="example.org example.net"
IPV6INIT=yes
IPV6_AUTOCONF=no
IPV6ADDR=2001:db8:1::20/64
IPV6_DEFAULTGW=fe80::1%br0
`,
  'ifcfg-br0:1': 'DEVICE=br0:1\nIPADDR=198.51.100.21\n',
  'route-br0': 'ADDRESS0=203.0.113.0\nNETMASK0=255.255.255.128\nGATEWAY0=198.51.100.2\nMETRIC0=7\n',
  'route6-br0': '2001:db8:9::/48 via 2001:db8:1::2 dev br0 mtu lock 1400\n',
  'rule-br0': 'from 198.51.100.21 table 7 pref 100\n',
  'ifcfg-team0':
    'DEVICE=team0\nDEVICETYPE=Team\nTEAM_CONFIG=\'{"runner": {"name": "lacp"}}\'\nBOOTPROTO=dhcp\nONBOOT=no\n',
  'ifcfg-ib0.8002':
    'DEVICE=ib0.8002\nTYPE=InfiniBand\nPHYSDEV=ib0\nPKEY=yes\nPKEY_ID=2\nCONNECTED_MODE=yes\nBOOTPROTO=dhcp\n',
  'ifcfg-campus':
    'DEVICE=eth2\nBOOTPROTO=dhcp\nKEY_MGMT=IEEE8021X\nIEEE_8021X_EAP_METHODS=MD5\nIEEE_8021X_IDENTITY=server\n',
  'keys-campus': "IEEE_8021X_PASSWORD=$'it\\'s $(secret)'\n",
  'ifcfg-eth3': 'DEVICE=eth3\nNM_CONTROLLED=no\nBOOTPROTO=dhcp\n',
};

test('every type of link, with the files beside it, and no backup', () => {
  const { profiles, findings } = summary(load(SERVER));
  assert.deepEqual(findings, []);
  const expected = {
    'Bond bond0': 'bond.mode=active-backup\nbond.arp_ip_target=198.51.100.1\nipv4.method=disabled\nipv6.method=ignore',
    'Vlan bond0.10': 'vlan.parent=bond0\nvlan.id=10\nconnection.master=br0\nbridge-port.path-cost=7',
    'up link': `bridge.stp=false
      bridge.priority=4096
      ipv4.address1=198.51.100.20/24
      ipv4.address2=198.51.100.21/24
      ipv4.gateway=198.51.100.1
      ipv4.dns=203.0.113.53;
      ipv4.dns-search=example.org;example.net;
      ipv4.route1=203.0.113.0/25,198.51.100.2,7
      ipv4.routing-rule1=priority 100 from 198.51.100.21 table 7
      ipv6.method=manual
      ipv6.gateway=fe80::1
      ipv6.dns=2001:db8::53;
      ipv6.route1_options=lock-mtu=true,mtu=1400`,
    'System campus': "802-1x.eap=md5;\n802-1x.password=it's $(secret)",
    'System eth0': 'connection.master=bond0\nethernet.mac-address=02:00:5E:10:00:01',
    'System ib0.8002': 'infiniband.p-key=32770\ninfiniband.parent=ib0\ninfiniband.transport-mode=connected',
    'Team team0': 'team.config={"runner": {"name": "lacp"}}\nconnection.autoconnect=false',
  };
  assert.deepEqual(Object.keys(profiles), Object.keys(expected));
  for (const [id, keys] of Object.entries(expected))
    assert.deepEqual(lacking(profiles[id], keys), [], `${profiles[id]}`);
  assert.deepEqual(
    uncontrolledDevices(inScripts(SERVER)).map(({ name }) => name),
    ['eth3'],
  );
});

for (const [name, save] of Object.entries(SAVED_AS)) {
  test(`files with ${name} read as clean ones do`, () => {
    assert.deepEqual(summary(load(savedAs(SERVER, save))), summary(load(SERVER)));
  });
}

test('a file without a UUID gets the one that NetworkManager derives', () => {
  const [{ profile }] = load({ 'ifcfg-eth0': 'DEVICE=eth0\nBOOTPROTO=dhcp' }).profiles;
  assert.equal(profile.connection.uuid, '5fb06bd0-0bb0-7ffb-45f1-d6edd65f3e03');
});

test('what only a shell could work out is named by its line, and its text is not shown', () => {
  const text =
    'DEVICE=eth0\nNAME="two\nlines"\nIPADDR=$(secret)\nMTU=`secret`\n. /etc/secret\nA=b; secret\nCOLOUR=secret\nBOOTPROTO=dhcp\n';
  const { profiles, findings } = summary(load({ 'ifcfg-eth0': text, 'ifcfg-wlan': 'TYPE=Wireless\n' }));
  assert.deepEqual(Object.keys(profiles), ['two\nlines']);
  assert.deepEqual(
    findings.map((line) => /ifcfg-(\w+:\d+)/.exec(line)?.[1]),
    ['eth0:4', 'eth0:5', 'eth0:6', 'eth0:7', 'eth0:8', 'wlan:1'],
  );
  assert.doesNotMatch(findings.join(), /secret/);
});

test('any text comes back from each way that a shell quotes it', () => {
  const quotings = [
    (text: string) => `'${text.replaceAll("'", "'\\''")}'`,
    (text: string) => `"${text.replace(/[$`"\\]/g, '\\$&')}"`,
    (text: string) => `$'${text.replace(/['\\]/g, '\\$&').replaceAll('\n', '\\n')}'`,
  ];
  const texts = fc.string({ unit: fc.constantFrom(...'a é#\n\t\'"`$\\;(){}=') });
  const property = fc.property(texts, fc.constantFrom(...quotings), (text, quoted) => {
    const files = new MemoryFiles({ '/file': `A=${quoted(text)}\nB=1\n` });
    const variables = readVariables(files, '/file', assert.fail);
    assert.deepEqual([variables.get('A').value, variables.get('B').value], [text, '1']);
  });
  fc.assert(property, fuzzOptions);
});
