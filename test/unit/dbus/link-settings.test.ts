// The kinds of link that need kernel modules. test/lab/daemon/adoption.test.ts has the others, on a real kernel.
import assert from 'node:assert/strict';
import { before, test } from 'node:test';
import { bondOptions } from '../../../src/engine/links/bond-attributes.ts';
import { linkSettings, portSettings } from '../../../src/engine/links/describe.ts';
import { driver as geneve } from '../../../src/engine/links/geneve.ts';
import { loadLinkTypes } from '../../../src/engine/links/index.ts';
import { driver as ipTunnel } from '../../../src/engine/links/ip-tunnel.ts';
import { attributesOf, differing } from '../../../src/engine/links/options.ts';
import { vlan } from '../../../src/engine/links/vlan.ts';
import { encodeAttributes, u8 } from '../../../src/net/attributes.ts';
import { normalizeProfile } from '../../../src/profile/normalize.ts';
import { IP_TUNNEL_MODES } from '../../../src/profile/schema/virtual.ts';
import { validateProfile } from '../../../src/profile/validate.ts';
import { linkWith, profileWith } from '../../support/link-fixtures.ts';

before(loadLinkTypes);

const parent = linkWith();
const links = new Map([[parent.index, parent]]);

const made = (kind: string, attributes) =>
  linkWith({ index: 9, name: 'made0', kind, parent: parent.index, kindData: encodeAttributes(attributes) });

function described(type: string, link) {
  const profile = normalizeProfile(profileWith('made0', type, linkSettings(type, link, links)));
  assert.deepEqual(validateProfile(profile), []);
  return profile;
}

test('a tunnel or VLAN is described by the settings that would make it', () => {
  const ends4 = { parent: 'eth0', local: '198.51.100.20', remote: '203.0.113.9' };
  const ends6 = { parent: 'eth0', local: '2001:db8::1', remote: '2001:db8::2' };
  const keys = { 'input-key': '7', 'output-key': '4000000000' };
  const header6 = { ttl: 9, tos: 32, 'flow-label': 5, 'encapsulation-limit': 4, flags: 2 };
  const tunnels = {
    ipip: { ...ends4, tos: 16, 'path-mtu-discovery': false },
    sit: { ...ends4, ttl: 9 },
    isatap: ends4,
    gre: { ...ends4, ...keys, ttl: 9 },
    gretap: ends4,
    vti: { ...ends4, ...keys, fwmark: 3 },
    ip6ip6: { ...ends6, ...header6 },
    ipip6: ends6,
    ip6gre: { ...ends6, ...keys, ...header6 },
    vti6: { ...ends6, ...keys },
  };
  const cases = Object.entries(tunnels).map(([mode, values]) => [
    'ip-tunnel',
    ipTunnel,
    { mode: IP_TUNNEL_MODES[mode], ...values },
  ]);
  cases.push(['vlan', vlan, { parent: 'eth0', id: 80, flags: 5, protocol: '802.1ad' }]);
  for (const [type, linkType, values] of cases) {
    const profile = profileWith('made0', type, { [type]: values });
    const { kind, fixed, initial } = linkType.blueprint({ profile, parent, name: 'made0' });
    assert.deepEqual(described(type, made(kind, [...attributesOf(fixed), ...initial]))[type], values);
  }
});

test('a GENEVE tunnel is described by the settings that would make it, and needs a far end', () => {
  const values = { id: 70_000, remote: '2001:db8::2', 'destination-port': 6082, tos: 16, ttl: -1, df: 2 };
  const { fixed, changeable } = geneve.blueprint({ profile: profileWith('made0', 'geneve', { geneve: values }) });
  const link = made('geneve', [...attributesOf(fixed), ...attributesOf(changeable), u8(12, 1)]);
  assert.deepEqual(described('geneve', link).geneve, values);
  const onBus = Object.entries(geneve.bus().interfaces.Geneve).map(([name, [, read]]) => [name, read(link)]);
  assert.deepEqual(Object.fromEntries(onBus), {
    Id: 70_000,
    Remote: '2001:db8::2',
    Tos: 16,
    Ttl: -1,
    Df: 2,
    DstPort: 6082,
  });
  const [fault] = validateProfile(normalizeProfile(profileWith('made0', 'geneve', { geneve: { id: 7 } })));
  assert.equal(fault?.subject, 'geneve.remote');
});

test("a bond's description changes none of its options", () => {
  for (const options of [
    { mode: 'balance-rr', miimon: '0' },
    { mode: '802.3ad', miimon: '50', updelay: '100', lacp_rate: 'fast', xmit_hash_policy: 'layer3+4' },
    { mode: 'active-backup', miimon: '0', arp_interval: '200', arp_ip_target: '198.51.100.1,198.51.100.2' },
  ]) {
    const link = made(
      'bond',
      attributesOf(bondOptions(profileWith('made0', 'bond', { bond: { options } }), undefined)),
    );
    const profile = described('bond', link);
    assert.equal(profile.bond.options.mode, options.mode);
    assert.deepEqual(differing(link.kindData, bondOptions(profile, link.kindData)), []);
  }
});

test('a link that the kernel does not report in full has no description to apply', () => {
  const filtering = made('bridge', [u8(7, 1)]);
  assert.equal(linkSettings('bridge', filtering, links), undefined);
  assert.equal(portSettings(linkWith({ controller: 9 }), new Map([[9, filtering]])), undefined);
  assert.equal(linkSettings('wireguard', made('wireguard', []), links), undefined);
});
