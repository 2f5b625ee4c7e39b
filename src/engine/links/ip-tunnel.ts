import { be16, be32, u8, u16, u32 } from '../../net/attributes.ts';
import { anyAddress, type Family } from '../../net/ip.ts';
import type { Link } from '../../net/link.ts';
import { type Values, valueOf } from '../../profile/profile.ts';
import { IP_TUNNEL_MODES } from '../../profile/schema/virtual.ts';
import { type Blueprint, type LinkContext, type LinkType, parentBy } from './link-type.ts';
import { attributesOf, differing, ipAttribute, naming, type Options, reportedNumber } from './options.ts';

const GRE_KEY = 0x2000;
const SIT_ISATAP = 1;
const PROTOCOL = { ipv4: 4, ipv6: 41 } as const;
/** Above these, the kernel reports an IPv6 tunnel's capabilities. */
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

function describe(tunnel: Tunnel): [kind: string, module: string, options: Options] {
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
  const [kind, module, options] = describe(tunnel);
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
  return { kind, module, initial: attributes, adjust };
}

export const ipTunnel: LinkType = {
  kinds: ['ipip', 'sit', 'gre', 'gretap', 'vti', 'ip6tnl', 'ip6gre', 'ip6gretap', 'vti6'],
  deviceType: 'iptunnel',
  metric: 675,
  needsCarrier: false,
  parent: (profile) => parentBy(profile['ip-tunnel']?.parent),
  mtu: (profile) => profile['ip-tunnel']?.mtu,
  blueprint,
};
