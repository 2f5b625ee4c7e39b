import { be16, be32, u8, u16, u32 } from '../../net/attributes.ts';
import { anyAddress, type Family } from '../../net/ip.ts';
import type { Link } from '../../net/link.ts';
import { type Values, valueOf } from '../../profile/profile.ts';
import { IP_TUNNEL_MODES } from '../../profile/schema/virtual.ts';
import type { Blueprint, BusDevice, BusProperty, LinkContext, LinkDriver, Links, Options } from './link-type.ts';
import { attributesOf, differing, ipAttribute, naming, reportedNumber } from './options.ts';
import { bigEndian, ipOf, numberOf } from './reported.ts';

const GRE_KEY = 0x2000;
const SIT_ISATAP = 1;
const PROTOCOL = { ipv4: 4, ipv6: 41 } as const;
/** The higher bits of an IPv6 tunnel's flags are capabilities that the kernel reports, not settings. */
const IP6_FLAGS = 0xffff;
const FALLBACK_DEVICES = /^(tunl|gre|gretap|erspan|sit|ip_vti|ip6_vti|ip6tnl|ip6gre)0$/;

type Tunnel = Values<'ip-tunnel'> & { readonly parentIndex: number; readonly discoversMtu: boolean };

const ends = (tunnel: Tunnel, family: Family, localType: number): Options => ({
  parent: u32(1, tunnel.parentIndex),
  local: ipAttribute(localType, tunnel.local ?? anyAddress(family)),
  remote: ipAttribute(localType + 1, tunnel.remote ?? anyAddress(family)),
});

const keys = (tunnel: Tunnel, inputType: number): Options => ({
  'input-key': be32(inputType, Number(tunnel['input-key'] ?? 0)),
  'output-key': be32(inputType + 1, Number(tunnel['output-key'] ?? 0)),
});

const ip6Header = (tunnel: Tunnel, limitType: number): Options => ({
  'encapsulation-limit': u8(limitType, tunnel['encapsulation-limit'] ?? 0),
  'flow-label': be32(limitType + 1, ((tunnel.tos ?? 0) << 20) | (tunnel['flow-label'] ?? 0)),
  flags: u32(limitType + 2, tunnel.flags ?? 0),
});

/** The numbers are `IFLA_IPTUN_*`. */
const overIp4 = (tunnel: Tunnel): Options => ({
  ...ends(tunnel, 4, 2),
  ttl: u8(4, tunnel.ttl ?? 0),
  tos: u8(5, tunnel.tos ?? 0),
  'path-mtu-discovery': u8(10, Number(tunnel.discoversMtu)),
});

const overIp6 = (tunnel: Tunnel, protocol: number): Options => ({
  ...ends(tunnel, 6, 2),
  ttl: u8(4, tunnel.ttl ?? 0),
  ...ip6Header(tunnel, 6),
  mode: u8(9, protocol),
});

/** The numbers are `IFLA_GRE_*`. */
const gre = (tunnel: Tunnel, family: Family): Options => ({
  ...ends(tunnel, family, 6),
  'input-flags': be16(2, tunnel['input-key'] ? GRE_KEY : 0),
  'output-flags': be16(3, tunnel['output-key'] ? GRE_KEY : 0),
  ...keys(tunnel, 4),
  ttl: u8(8, tunnel.ttl ?? 0),
  ...(family === 6
    ? ip6Header(tunnel, 11)
    : { tos: u8(9, tunnel.tos ?? 0), 'path-mtu-discovery': u8(10, Number(tunnel.discoversMtu)) }),
});

/** The numbers are `IFLA_VTI_*`. */
const vti = (tunnel: Tunnel, family: Family): Options => ({
  ...ends(tunnel, family, 4),
  ...keys(tunnel, 2),
  fwmark: u32(6, tunnel.fwmark ?? 0),
});

function kindAndOptions(tunnel: Tunnel): [kind: string, module: string, options: Options] {
  switch (tunnel.mode) {
    case IP_TUNNEL_MODES.ipip:
      return ['ipip', 'ipip', overIp4(tunnel)];
    case IP_TUNNEL_MODES.sit:
      return ['sit', 'sit', { ...overIp4(tunnel), mode: u16(8, 0) }];
    case IP_TUNNEL_MODES.isatap:
      return ['sit', 'sit', { ...overIp4(tunnel), mode: u16(8, SIT_ISATAP) }];
    case IP_TUNNEL_MODES.gre:
      return ['gre', 'ip_gre', gre(tunnel, 4)];
    case IP_TUNNEL_MODES.gretap:
      return ['gretap', 'ip_gre', gre(tunnel, 4)];
    case IP_TUNNEL_MODES.vti:
      return ['vti', 'ip_vti', vti(tunnel, 4)];
    case IP_TUNNEL_MODES.ip6ip6:
      return ['ip6tnl', 'ip6_tunnel', overIp6(tunnel, PROTOCOL.ipv6)];
    case IP_TUNNEL_MODES.ipip6:
      return ['ip6tnl', 'ip6_tunnel', overIp6(tunnel, PROTOCOL.ipv4)];
    case IP_TUNNEL_MODES.ip6gre:
      return ['ip6gre', 'ip6_gre', gre(tunnel, 6)];
    case IP_TUNNEL_MODES.ip6gretap:
      return ['ip6gretap', 'ip6_gre', gre(tunnel, 6)];
    case IP_TUNNEL_MODES.vti6:
      return ['vti6', 'ip6_vti', vti(tunnel, 6)];
    default:
      throw new Error(
        `the tunnel has no mode; set ip-tunnel.mode to one of ${Object.keys(IP_TUNNEL_MODES).join(', ')}`,
      );
  }
}

function blueprint({ profile, parent, platform, name }: LinkContext): Blueprint {
  if (FALLBACK_DEVICES.test(name)) {
    throw new Error(`the kernel keeps the name ${name} for itself; choose another connection.interface-name`);
  }
  const tunnel = {
    ...profile['ip-tunnel'],
    parentIndex: parent?.index ?? 0,
    discoversMtu: valueOf(profile, 'ip-tunnel', 'path-mtu-discovery'),
  };
  const [kind, module, options] = kindAndOptions(tunnel);
  const attributes = attributesOf(options);

  async function adjust(link: Link): Promise<void> {
    const { flags, ...others } = options;
    const changes = differing(link.kindData, others);
    if (flags && ((reportedNumber(link.kindData, flags.type) ?? 0) & IP6_FLAGS) !== (tunnel.flags ?? 0)) {
      changes.push('flags');
    }
    if (changes.length === 0) return;
    // The kernel clears whatever a change leaves out.
    const request = platform.kernel.changeLink(link.index, { kindData: { kind, attributes } });
    await naming(`ip-tunnel.${changes.join(', ')}`, link, request);
  }
  return { kind, module, lacksMac: !kind.endsWith('gretap'), initial: attributes, adjust };
}

// The kernel reports the same things under other attribute numbers for each family of tunnels. 0 stands for none.
const GRE = { input: 4, output: 5, local: 6, remote: 7, ttl: 8, tos: 9, pmtu: 10, limit: 11, flow: 12, flags: 13 };
const IP_IN_IP = { input: 0, output: 0, local: 2, remote: 3, ttl: 4, tos: 5, pmtu: 10, limit: 6, flow: 7, flags: 8 };
const VTI = { input: 2, output: 3, local: 4, remote: 5, ttl: 0, tos: 0, pmtu: 0, limit: 0, flow: 0, flags: 0 };
const IFLA_IPTUN_PROTO = 9;

const layoutOf = ({ kind = '' }: Link): typeof GRE => (/gre/.test(kind) ? GRE : /vti/.test(kind) ? VTI : IP_IN_IP);

function tunnelMode({ kind = '', kindData }: Link): number {
  const inner = reportedNumber(kindData, IFLA_IPTUN_PROTO) === PROTOCOL.ipv4 ? 'ipip6' : 'ip6ip6';
  return Reflect.get(IP_TUNNEL_MODES, kind === 'ip6tnl' ? inner : kind) ?? 0;
}

const tunnelNumber = (link: Link, name: keyof typeof GRE): number =>
  reportedNumber(link.kindData, layoutOf(link)[name]) ?? 0;

function settingOf(link: Link, links: Links): Values<'ip-tunnel'> {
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

function tunnelKey(name: 'input' | 'output'): BusProperty {
  return ['s', (link): string => String(bigEndian(link, layoutOf(link)[name], 4) || '')];
}

const bus = (): BusDevice => ({
  type: 17,
  interfaces: {
    IPTunnel: {
      Mode: ['u', tunnelMode],
      Parent: 'daemon',
      Local: ['s', (link) => ipOf(link, layoutOf(link).local) ?? ''],
      Remote: ['s', (link) => ipOf(link, layoutOf(link).remote) ?? ''],
      Ttl: ['y', (link) => tunnelNumber(link, 'ttl')],
      Tos: ['y', (link) => tunnelNumber(link, 'tos')],
      PathMtuDiscovery: ['b', (link) => tunnelNumber(link, 'pmtu') !== 0],
      InputKey: tunnelKey('input'),
      OutputKey: tunnelKey('output'),
      EncapsulationLimit: ['y', (link) => tunnelNumber(link, 'limit')],
      FlowLabel: ['u', (link) => bigEndian(link, layoutOf(link).flow, 4) & 0xf_ffff],
      Flags: ['u', (link) => (link.kind?.startsWith('ip6') ? tunnelNumber(link, 'flags') & 0x3f : 0)],
    },
  },
});

export const driver: LinkDriver = {
  blueprint,
  describe: (link, links) => ({ 'ip-tunnel': settingOf(link, links) }),
  bus,
};
