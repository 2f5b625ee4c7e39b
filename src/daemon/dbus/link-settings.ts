/** Describes a link that another program made as a profile's settings. Applying them changes nothing on the link. */
import { bondOptions } from '../../engine/links/bond-attributes.ts';
import { differing, reported, reportedNumber } from '../../engine/links/options.ts';
import { decodeAttributes, unsignedOf } from '../../net/attributes.ts';
import { ipFromBytes } from '../../net/ip.ts';
import type { Link } from '../../net/link.ts';
import { macFromBytes } from '../../net/mac.ts';
import type { DraftProfile, PriorityMapping, Profile, Values } from '../../profile/profile.ts';
import { IP_TUNNEL_MODES } from '../../profile/schema/virtual.ts';
import { addressIn, bigEndian, layoutOf, tunnelMode, tunnelNumber } from './link-data.ts';

type Links = ReadonlyMap<number, Link>;

// The numbers in this file are those of `IFLA_BR_*`, `IFLA_VLAN_*` and so on, as in src/engine/links/.
const IFLA_BR_VLAN_FILTERING = 7;
const IFLA_BOND = { mode: 1, primary: 11 };
const TICKS_PER_SECOND = 100;
const ETHER_TYPE_802_1AD = 0x88a8;

const numberOf = ({ kindData }: Link, type: number): number | undefined => reportedNumber(kindData, type);
const flagOf = (link: Link, type: number): boolean => Boolean(numberOf(link, type));
const ipOf = (link: Link, ...types: number[]): string | undefined => addressIn(link, ...types) || undefined;
const protocolOf = (link: Link, type: number): '802.1ad' | undefined =>
  bigEndian(link, type, 2) === ETHER_TYPE_802_1AD ? '802.1ad' : undefined;

function bridge(link: Link): Values<'bridge'> {
  const secondsOf = (type: number): number => Math.round((numberOf(link, type) ?? 0) / TICKS_PER_SECOND);
  const groupAddress = macFromBytes(reported(link.kindData, 20) ?? new Uint8Array());
  return {
    stp: flagOf(link, 5),
    'forward-delay': secondsOf(1),
    'hello-time': secondsOf(2),
    'max-age': secondsOf(3),
    'ageing-time': secondsOf(4),
    priority: numberOf(link, 6),
    'vlan-protocol': protocolOf(link, 8),
    'group-forward-mask': numberOf(link, 9),
    'group-address': groupAddress === '01:80:c2:00:00:00' ? undefined : groupAddress,
    'multicast-router': (['disabled', undefined, 'enabled'] as const)[numberOf(link, 22) ?? 1],
    'multicast-snooping': flagOf(link, 23),
    'multicast-query-use-ifaddr': flagOf(link, 24),
    'multicast-querier': flagOf(link, 25),
    'multicast-hash-max': numberOf(link, 27),
    'multicast-last-member-count': numberOf(link, 28),
    'multicast-startup-query-count': numberOf(link, 29),
    'multicast-last-member-interval': numberOf(link, 30),
    'multicast-membership-interval': numberOf(link, 31),
    'multicast-querier-interval': numberOf(link, 32),
    'multicast-query-interval': numberOf(link, 33),
    'multicast-query-response-interval': numberOf(link, 34),
    'multicast-startup-query-interval': numberOf(link, 35),
    'vlan-stats-enabled': flagOf(link, 41),
  };
}

function bondOptionText(name: string, value: Uint8Array): string {
  if (name.endsWith('_target'))
    return decodeAttributes(value)
      .map((target) => ipFromBytes(target.value))
      .join(',');
  return name === 'ad_actor_system' ? macFromBytes(value) : String(unsignedOf(value));
}

/** The mode, and the options that differ from what a profile with only that mode would set. */
function bond(link: Link, links: Links): Values<'bond'> {
  const options: Record<string, string> = { mode: String(numberOf(link, IFLA_BOND.mode) ?? 0) };
  const profile: Profile = { connection: { id: link.name, uuid: '', type: 'bond' }, bond: { options } };
  const defaults = bondOptions(profile, link.kindData);
  for (const name of differing(link.kindData, defaults))
    options[name] = bondOptionText(name, reported(link.kindData, defaults[name]?.type ?? 0) ?? new Uint8Array());
  const primary = links.get(numberOf(link, IFLA_BOND.primary) ?? 0)?.name;
  return { options: primary === undefined ? options : { ...options, primary } };
}

function vlan(link: Link, parent: string): Values<'vlan'> {
  const mapOf = (type: number): PriorityMapping[] =>
    decodeAttributes(reported(link.kindData, type) ?? new Uint8Array()).map(({ value }) => ({
      from: unsignedOf(value.slice(0, 4)),
      to: unsignedOf(value.slice(4)),
    }));
  return {
    parent,
    id: numberOf(link, 1),
    flags: unsignedOf(reported(link.kindData, 2)?.slice(0, 4) ?? new Uint8Array()) & 0xf,
    'egress-priority-map': mapOf(3),
    'ingress-priority-map': mapOf(4),
    protocol: protocolOf(link, 5),
  };
}

const vxlan = (link: Link, links: Links): Values<'vxlan'> => ({
  id: numberOf(link, 1),
  remote: ipOf(link, 2, 16),
  parent: links.get(numberOf(link, 3) ?? 0)?.name,
  local: ipOf(link, 4, 17),
  ttl: numberOf(link, 5),
  tos: numberOf(link, 6),
  learning: flagOf(link, 7),
  ageing: numberOf(link, 8),
  limit: numberOf(link, 9),
  'source-port-min': bigEndian(link, 10, 2),
  'source-port-max': bigEndian(link, 10, 2, 2),
  proxy: flagOf(link, 11),
  rsc: flagOf(link, 12),
  'l2-miss': flagOf(link, 13),
  'l3-miss': flagOf(link, 14),
  'destination-port': bigEndian(link, 15, 2),
});

const macvlan = (link: Link, parent: string): Values<'macvlan'> => ({
  parent,
  // The kernel's vepa, bridge, private, passthru and source are the profile's modes 1 to 5.
  mode: [2, 4, 1, 8, 16].indexOf(numberOf(link, 1) ?? 0) + 1,
  promiscuous: ((numberOf(link, 2) ?? 0) & 1) === 0,
  tap: link.kind === 'macvtap',
});

const tun = (link: Link): Values<'tun'> => ({
  owner: numberOf(link, 1)?.toString(),
  group: numberOf(link, 2)?.toString(),
  mode: numberOf(link, 3),
  pi: flagOf(link, 4),
  'vnet-hdr': flagOf(link, 5),
  'multi-queue': flagOf(link, 7),
});

function ipTunnel(link: Link, links: Links): Values<'ip-tunnel'> {
  const layout = layoutOf(link);
  const { kind = '' } = link;
  const keyOf = (type: number): string | undefined => String(bigEndian(link, type, 4) || '') || undefined;
  const common = {
    mode: kind === 'sit' && tunnelNumber(link, 'flags') & 1 ? IP_TUNNEL_MODES.isatap : tunnelMode(link),
    parent: links.get(numberOf(link, 1) ?? 0)?.name,
    local: ipOf(link, layout.local),
    remote: ipOf(link, layout.remote),
    ttl: tunnelNumber(link, 'ttl'),
    'input-key': keyOf(layout.input),
    'output-key': keyOf(layout.output),
  };
  if (kind.startsWith('vti')) return { ...common, fwmark: numberOf(link, 6) };
  if (!kind.startsWith('ip6'))
    return { ...common, tos: tunnelNumber(link, 'tos'), 'path-mtu-discovery': tunnelNumber(link, 'pmtu') !== 0 };
  const flowInfo = bigEndian(link, layout.flow, 4);
  return {
    ...common,
    tos: (flowInfo >> 20) & 0xff,
    'flow-label': flowInfo & 0xf_ffff,
    'encapsulation-limit': tunnelNumber(link, 'limit'),
    flags: tunnelNumber(link, 'flags') & 0x3f,
  };
}

/**
 * `type` is the profile's. Undefined where the kernel's report of the link is not the whole of it, so that applying
 * the description would lose something: WireGuard's keys and peers, a team's runner, or the VLANs of a bridge.
 */
export function linkSettings(type: string, link: Link, links: Links): DraftProfile | undefined {
  const parent = links.get(link.parent ?? 0)?.name;
  switch (type) {
    case 'ethernet':
    case 'loopback':
    case 'dummy':
      return {};
    case 'bridge':
      return flagOf(link, IFLA_BR_VLAN_FILTERING) ? undefined : { bridge: bridge(link) };
    case 'bond':
      return { bond: bond(link, links) };
    case 'vlan':
      return parent === undefined ? undefined : { vlan: vlan(link, parent) };
    case 'macvlan':
      return parent === undefined ? undefined : { macvlan: macvlan(link, parent) };
    case 'vxlan':
      return { vxlan: vxlan(link, links) };
    case 'tun':
      return { tun: tun(link) };
    case 'vrf':
      return { vrf: { table: numberOf(link, 1) } };
    case 'ip-tunnel':
      return { 'ip-tunnel': ipTunnel(link, links) };
    default:
      return undefined;
  }
}

/** Empty for a link that is no port, and undefined where the description would lose something. */
export function portSettings({ controller: index, portData }: Link, links: Links): DraftProfile | undefined {
  const controller = links.get(index ?? 0);
  if (!controller) return {};
  const { name, kind } = controller;
  if (kind !== 'bridge' && kind !== 'bond' && kind !== 'vrf') return undefined;
  const connection = { controller: name, 'port-type': kind } as const;
  const valueAt = (type: number): number | undefined => reportedNumber(portData, type);
  if (kind === 'vrf') return { connection };
  if (kind === 'bond') return { connection, 'bond-port': { 'queue-id': valueAt(5), prio: (valueAt(9) ?? 0) | 0 } };
  if (flagOf(controller, IFLA_BR_VLAN_FILTERING)) return undefined;
  const port = { priority: valueAt(2), 'path-cost': valueAt(3), 'hairpin-mode': Boolean(valueAt(4)) };
  return { connection, 'bridge-port': port };
}
