import { type Attribute, be16, be32, u8, u16, u32 } from '../../net/attributes.ts';
import { anyAddress } from '../../net/ip.ts';
import type { Link } from '../../net/link.ts';
import type { DraftProfile, Profile, Values } from '../../profile/profile.ts';
import { IP_TUNNEL_MODES } from '../../profile/schema/virtual.ts';
import type { Blueprint, BusDevice, LinkContext, LinkDriver, Links, Options } from './link-type.ts';
import { attributesOf, differing, ipAttribute, naming, optionsFrom, reportedNumber } from './options.ts';
import { bigEndian, busDevice, ipOf, numberOf } from './reported.ts';

const GRE_KEY = 0x2000;
const SIT_ISATAP = 1;
const PROTOCOL = { ipv4: 4, ipv6: 41 } as const;
/** The higher bits of an IPv6 tunnel's flags are capabilities that the kernel reports, not settings. */
const IP6_FLAGS = 0xffff;
const FALLBACK_DEVICES = /^(tunl|gre|gretap|erspan|sit|ip_vti|ip6_vti|ip6tnl|ip6gre)0$/;

// `IFLA_GRE_*`, `IFLA_IPTUN_*` and `IFLA_VTI_*` give the same things other numbers. 0 stands for none.
const GRE = { input: 4, output: 5, local: 6, remote: 7, ttl: 8, tos: 9, pmtu: 10, limit: 11, flow: 12, flags: 13 };
const IP_IN_IP = { input: 0, output: 0, local: 2, remote: 3, ttl: 4, tos: 5, pmtu: 10, limit: 6, flow: 7, flags: 8 };
const VTI = { input: 2, output: 3, local: 4, remote: 5, ttl: 0, tos: 0, pmtu: 0, limit: 0, flow: 0, flags: 0 };
const PARENT = 1;
const IFLA_GRE_FLAGS = { input: 2, output: 3 };
const IFLA_VTI_FWMARK = 6;
const IFLA_IPTUN_PROTO = 9;

const layoutOf = ({ kind = '' }: { kind?: string }): typeof GRE =>
  /gre/.test(kind) ? GRE : /vti/.test(kind) ? VTI : IP_IN_IP;

/** `variant` tells two modes of one kind apart. */
const MODES: Record<number, [kind: string, module: string, variant?: Attribute]> = {
  [IP_TUNNEL_MODES.ipip]: ['ipip', 'ipip'],
  [IP_TUNNEL_MODES.sit]: ['sit', 'sit', u16(IP_IN_IP.flags, 0)],
  [IP_TUNNEL_MODES.isatap]: ['sit', 'sit', u16(IP_IN_IP.flags, SIT_ISATAP)],
  [IP_TUNNEL_MODES.gre]: ['gre', 'ip_gre'],
  [IP_TUNNEL_MODES.gretap]: ['gretap', 'ip_gre'],
  [IP_TUNNEL_MODES.vti]: ['vti', 'ip_vti'],
  [IP_TUNNEL_MODES.ip6ip6]: ['ip6tnl', 'ip6_tunnel', u8(IFLA_IPTUN_PROTO, PROTOCOL.ipv6)],
  [IP_TUNNEL_MODES.ipip6]: ['ip6tnl', 'ip6_tunnel', u8(IFLA_IPTUN_PROTO, PROTOCOL.ipv4)],
  [IP_TUNNEL_MODES.ip6gre]: ['ip6gre', 'ip6_gre'],
  [IP_TUNNEL_MODES.ip6gretap]: ['ip6gretap', 'ip6_gre'],
  [IP_TUNNEL_MODES.vti6]: ['vti6', 'ip6_vti'],
};

function optionsFor(kind: string, profile: Profile, parent: Link | undefined): Options {
  const tunnel = profile['ip-tunnel'] ?? {};
  const { 'input-key': input, 'output-key': output, tos = 0 } = tunnel;
  const at = layoutOf({ kind });
  const family = kind.includes('6') ? 6 : 4;
  const all: Options = {
    parent: u32(PARENT, parent?.index ?? 0),
    local: ipAttribute(at.local, tunnel.local ?? anyAddress(family)),
    remote: ipAttribute(at.remote, tunnel.remote ?? anyAddress(family)),
    'input-flags': at === GRE ? be16(IFLA_GRE_FLAGS.input, input ? GRE_KEY : 0) : undefined,
    'output-flags': at === GRE ? be16(IFLA_GRE_FLAGS.output, output ? GRE_KEY : 0) : undefined,
    'input-key': be32(at.input, Number(input ?? 0)),
    'output-key': be32(at.output, Number(output ?? 0)),
    fwmark: at === VTI ? u32(IFLA_VTI_FWMARK, tunnel.fwmark ?? 0) : undefined,
    ttl: u8(at.ttl, tunnel.ttl ?? 0),
    ...(family === 4
      ? optionsFrom(profile, 'ip-tunnel', { tos: [u8, at.tos], 'path-mtu-discovery': [u8, at.pmtu] })
      : {
          'encapsulation-limit': u8(at.limit, tunnel['encapsulation-limit'] ?? 0),
          'flow-label': be32(at.flow, (tos << 20) | (tunnel['flow-label'] ?? 0)),
          flags: u32(at.flags, tunnel.flags ?? 0),
        }),
  };
  return Object.fromEntries(Object.entries(all).filter(([, attribute]) => attribute?.type));
}

function blueprint({ profile, parent, platform, name }: LinkContext): Blueprint {
  if (FALLBACK_DEVICES.test(name)) {
    throw new Error(`the kernel keeps the name ${name} for itself; choose another connection.interface-name`);
  }
  const [kind, module, mode] = MODES[profile['ip-tunnel']?.mode ?? 0] ?? [];
  const modes = Object.keys(IP_TUNNEL_MODES).join(', ');
  if (kind === undefined) throw new Error(`the tunnel has no mode; set ip-tunnel.mode to one of ${modes}`);
  const options: Options = { ...optionsFor(kind, profile, parent), mode };
  const attributes = attributesOf(options);

  const adjust = async (link: Link): Promise<void> => {
    const { flags, ...others } = options;
    const changes = differing(link.kindData, others);
    if (flags && (tunnelNumber(link, 'flags') & IP6_FLAGS) !== (profile['ip-tunnel']?.flags ?? 0))
      changes.push('flags');
    if (changes.length === 0) return;
    // The kernel clears whatever a change leaves out.
    const request = platform.kernel.changeLink(link.index, { kindData: { kind, attributes } });
    await naming(`ip-tunnel.${changes.join(', ')}`, link, request);
  };
  return { kind, module, lacksMac: !kind.endsWith('gretap'), initial: attributes, adjust };
}

function tunnelMode({ kind = '', kindData }: Link): number {
  const inner = reportedNumber(kindData, IFLA_IPTUN_PROTO) === PROTOCOL.ipv4 ? 'ipip6' : 'ip6ip6';
  return Reflect.get(IP_TUNNEL_MODES, kind === 'ip6tnl' ? inner : kind) ?? 0;
}

const tunnelNumber = (link: Link, name: keyof typeof GRE): number =>
  reportedNumber(link.kindData, layoutOf(link)[name]) ?? 0;

const keyOf = (link: Link, name: 'input' | 'output'): string => String(bigEndian(link, layoutOf(link)[name], 4) || '');

function settingOf(link: Link, links: Links): Values<'ip-tunnel'> {
  const layout = layoutOf(link);
  const { kind = '' } = link;
  const common = {
    mode: kind === 'sit' && tunnelNumber(link, 'flags') & 1 ? IP_TUNNEL_MODES.isatap : tunnelMode(link),
    parent: links.get(numberOf(link, PARENT) ?? 0)?.name,
    local: ipOf(link, layout.local),
    remote: ipOf(link, layout.remote),
    ttl: tunnelNumber(link, 'ttl'),
    'input-key': keyOf(link, 'input') || undefined,
    'output-key': keyOf(link, 'output') || undefined,
  };
  if (kind.startsWith('vti')) return { ...common, fwmark: numberOf(link, IFLA_VTI_FWMARK) };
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

const bus = (): BusDevice =>
  busDevice(17, 'IPTunnel', {
    Mode: ['u', tunnelMode],
    Parent: 'daemon',
    Local: ['s', (link) => ipOf(link, layoutOf(link).local) ?? ''],
    Remote: ['s', (link) => ipOf(link, layoutOf(link).remote) ?? ''],
    Ttl: ['y', (link) => tunnelNumber(link, 'ttl')],
    Tos: ['y', (link) => tunnelNumber(link, 'tos')],
    PathMtuDiscovery: ['b', (link) => tunnelNumber(link, 'pmtu') !== 0],
    InputKey: ['s', (link) => keyOf(link, 'input')],
    OutputKey: ['s', (link) => keyOf(link, 'output')],
    EncapsulationLimit: ['y', (link) => tunnelNumber(link, 'limit')],
    FlowLabel: ['u', (link) => bigEndian(link, layoutOf(link).flow, 4) & 0xf_ffff],
    Flags: ['u', (link) => (link.kind?.startsWith('ip6') ? tunnelNumber(link, 'flags') & 0x3f : 0)],
  });

const describe = (link: Link, links: Links): DraftProfile => ({ 'ip-tunnel': settingOf(link, links) });

export const driver: LinkDriver = { blueprint, describe, bus };
