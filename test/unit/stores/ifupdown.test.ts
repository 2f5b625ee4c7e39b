import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { INTERFACES_FILE, ifupdownDevices } from '../../../src/config/ifupdown.ts';
import { convertIfupdown } from '../../../src/stores/ifupdown.ts';
import { fuzzOptions } from '../../support/fuzz.ts';
import { MemoryFiles } from '../../support/memory-files.ts';
import { lacking, SAVED_AS, savedAs, summary } from './fixtures.ts';

const convert = (files, purpose = 'import') => convertIfupdown(new MemoryFiles(files), INTERFACES_FILE, { purpose });
const read = (text: string) => summary(convert({ [INTERFACES_FILE]: text }));

const HYPERVISOR = {
  [INTERFACES_FILE]: `auto lo
iface lo inet loopback

iface eno1 inet manual
iface eno2 inet manual

auto bond0
iface bond0 inet manual
  bond-slaves eno1 \\
    eno2
  bond-miimon 100
  bond-mode 802.3ad
  bond-xmit-hash-policy layer2+3
  mtu 9000

auto vmbr0
iface vmbr0 inet manual
  bridge-ports bond0
  bridge-stp off
  bridge-fd 0
  bridge-vlan-aware yes
  bridge-vids 2-100 200
source /etc/network/interfaces.d/*
`,
  '/etc/network/interfaces.d/management': `auto vmbr0.5
iface vmbr0.5 inet static
  address 198.51.100.20
  netmask 255.255.255.0
  gateway 198.51.100.1
  dns-nameservers 203.0.113.53 2001:db8::53
  dns-search example.org
  up ip route add 203.0.113.0/24 via 198.51.100.2 dev $IFACE metric 7 table storage || true
  post-up ip rule add from 198.51.100.20 lookup storage
  down ip route del 203.0.113.0/24
iface vmbr0.5 inet6 static
  address 2001:db8:1::20/64
  gateway fe80::1
`,
  '/etc/iproute2/rt_tables': '100 storage\n',
};

test('a VLAN on a bridge on a bond, as Proxmox writes it', () => {
  const { profiles, findings } = summary(convert(HYPERVISOR));
  assert.deepEqual(findings, []);
  assert.deepEqual(Object.keys(profiles), ['eno1', 'eno2', 'bond0', 'vmbr0', 'vmbr0.5']);
  const expected = {
    eno2: 'connection.master=bond0\nconnection.slave-type=bond',
    bond0: `bond.mode=802.3ad
      bond.miimon=100
      bond.xmit_hash_policy=layer2+3
      ethernet.mtu=9000
      connection.master=vmbr0
      bridge-port.vlans=2-100,200`,
    vmbr0:
      'bridge.stp=false\nbridge.forward-delay=0\nbridge.vlan-filtering=true\nipv4.method=disabled\nipv6.method=ignore',
    'vmbr0.5': `vlan.id=5
      vlan.parent=vmbr0
      ipv4.address1=198.51.100.20/24
      ipv4.gateway=198.51.100.1
      ipv4.dns=203.0.113.53;
      ipv4.dns-search=example.org;
      ipv4.route-metric=0
      ipv4.route1=203.0.113.0/24,198.51.100.2,7
      ipv4.route1_options=table=100
      ipv4.routing-rule1=priority 32765 from 198.51.100.20 table 100
      ipv6.address1=2001:db8:1::20/64
      ipv6.gateway=fe80::1
      ipv6.dns=2001:db8::53;`,
  };
  for (const [id, keys] of Object.entries(expected))
    assert.deepEqual(lacking(profiles[id], keys), [], `${profiles[id]}`);
  assert.ok(!Object.values(profiles).flat().includes('connection.autoconnect=false'));
  assert.deepEqual(ifupdownDevices(new MemoryFiles(HYPERVISOR)).sort(), ['bond0', 'eno1', 'eno2', 'vmbr0', 'vmbr0.5']);
});

for (const [name, save] of Object.entries(SAVED_AS)) {
  test(`files with ${name} read as clean ones do`, () => {
    const saved = { ...savedAs(HYPERVISOR, save), '/etc/iproute2/rt_tables': '100 storage\n' };
    assert.deepEqual(summary(convert(saved)), summary(convert(HYPERVISOR)));
  });
}

test('name servers under lo, aliases and net-tools routes, as cloud-init writes them', () => {
  const { profiles, findings } = read(`auto lo
iface lo inet loopback
    dns-nameservers 203.0.113.53
auto eth0
iface eth0 inet dhcp
    post-up route add -net 198.18.0.0 netmask 255.254.0.0 gw 198.51.100.9 metric 3 || true
    pre-down route del -net 198.18.0.0 netmask 255.254.0.0 gw 198.51.100.9 metric 3 || true
    post-up route add -A inet6 default gw 2001:db8::1 || true
    up ip -6 addr add 2001:db8::5/64 dev eth0
iface eth0:1 inet static
    address 198.51.100.21/24
iface eth1 inet dhcp
`);
  assert.deepEqual(findings, []);
  const keys = `ipv4.method=auto
    ipv4.dns=203.0.113.53;
    ipv4.address1=198.51.100.21/24
    ipv4.route1=198.18.0.0/15,198.51.100.9,3
    ipv6.address1=2001:db8::5/64
    ipv6.route1=::/0,2001:db8::1`;
  assert.deepEqual(lacking(profiles.eth0, keys), []);
  assert.ok(profiles.eth1.includes('connection.autoconnect=false'));
});

test("the plug-in gives NetworkManager's name and UUID", () => {
  const [{ profile }] = convert({ [INTERFACES_FILE]: 'iface eth0 inet dhcp' }, 'plugin').profiles;
  assert.deepEqual(
    [profile.connection.id, profile.connection.uuid],
    ['Ifupdown (eth0)', '681b428f-beaf-8932-dce4-687ed5bae28e'],
  );
});

test('each line that is not carried over is named, and none is run or costs the rest', () => {
  const { profiles, findings } = read(`mtu 1400
auto eth0
iface eth0 inet static
  address 198.51.100.20/24
  address 198.51.100.300/24
  up ip route add 203.0.113.0/24 via $(cat /etc/gateway)
  up ip route add 203.0.113.0/24 nexthop via 198.51.100.1
  wireless-essid home
iface eth1 inet static
`);
  assert.deepEqual(Object.keys(profiles), ['eth0']);
  assert.deepEqual(findings.map((line) => /^\/etc\/network\/interfaces:(\d+: [\w-]+): .*; ./.exec(line)?.[1]).sort(), [
    '1: mtu',
    '5: address',
    '6: up',
    '7: up',
    '8: wireless-essid',
    '9: iface',
  ]);
});

test('includes that loop or nest too deep are refused at their line', () => {
  const loop = summary(
    convert({ [INTERFACES_FILE]: 'iface eth0 inet dhcp\nsource more', '/etc/network/more': '\nsource ./interfaces' }),
  );
  assert.match(loop.findings.join(), /^\/etc\/network\/more:2: source: .*includes itself/);
  assert.deepEqual(Object.keys(loop.profiles), ['eth0']);
  const chain = Array.from({ length: 40 }, (_, at) => [`/etc/network/${at}`, `source ${at + 1}`]);
  const deep = summary(convert({ [INTERFACES_FILE]: 'source 0', ...Object.fromEntries(chain) }));
  assert.match(deep.findings.join(), /^\/etc\/network\/15:1: source: includes nest more than 16 deep/);
});

test('source-directory passes over backups', () => {
  const files = {
    [INTERFACES_FILE]: 'source-directory interfaces.d',
    '/etc/network/interfaces.d/eth0': 'iface eth0 inet dhcp',
    '/etc/network/interfaces.d/eth1.dpkg-old': 'iface eth1 inet dhcp',
  };
  assert.deepEqual(Object.keys(summary(convert(files)).profiles), ['eth0']);
});

test('any mixture of its words gives profiles or findings with a line, and never an exception', () => {
  const words = `${Object.values(HYPERVISOR).join(' ')} inherits bond-master bond-=] constructor route \\`.split(/\s+/);
  const line = fc.array(fc.constantFrom(...words), { maxLength: 6 }).map((each) => each.join(' '));
  const property = fc.property(
    fc.array(fc.oneof(line, fc.constantFrom(...Object.values(HYPERVISOR).join('').split('\n')))),
    (lines) => {
      for (const { line: number } of convert({ [INTERFACES_FILE]: lines.join('\n') }).diagnostics)
        assert.ok(number > 0);
    },
  );
  fc.assert(property, fuzzOptions);
});
