import type { WireguardPeer } from '../parts.ts';
import { decimal, deviceName, deviceOrUuid, wireguardKey } from './checks.ts';
import { bool, enumeration, flags, ip, list, mtu, SECRET, secretFlags, setting, ternary, text, uint } from './row.ts';

const TYPE = { role: 'type', applied: true } as const;
const UNSIGNED = { signature: 'u' };

export const IP_TUNNEL_MODES = {
  ipip: 1,
  gre: 2,
  sit: 3,
  isatap: 4,
  vti: 5,
  ip6ip6: 6,
  ipip6: 7,
  ip6gre: 8,
  vti6: 9,
  gretap: 10,
  ip6gretap: 11,
} as const;

/** Software links and tunnels that we can make. */
export const VIRTUAL_SETTINGS = {
  dummy: setting(TYPE, () => ({})),

  'ip-tunnel': setting(TYPE, () => ({
    'encapsulation-limit': uint(0, 0, 255),
    flags: flags(0, {
      'ip6-ign-encap-limit': 0x1,
      'ip6-use-orig-tclass': 0x2,
      'ip6-use-orig-flowlabel': 0x4,
      'ip6-mip6-dev': 0x8,
      'ip6-rcv-dscp-copy': 0x10,
      'ip6-use-orig-fwmark': 0x20,
    }),
    'flow-label': uint(0, 0, 0xf_ffff),
    fwmark: uint(),
    'input-key': text(decimal()),
    local: ip(),
    mode: enumeration(0, IP_TUNNEL_MODES, UNSIGNED),
    mtu: mtu(),
    'output-key': text(decimal()),
    parent: text(deviceOrUuid()),
    'path-mtu-discovery': bool(true),
    remote: ip(),
    tos: uint(0, 0, 255),
    ttl: uint(0, 0, 255),
  })),

  loopback: setting(TYPE, () => ({ mtu: mtu() })),

  macvlan: setting(TYPE, () => ({
    mode: enumeration(0, { vepa: 1, bridge: 2, private: 3, passthru: 4, source: 5 }, UNSIGNED),
    parent: text(deviceOrUuid()),
    promiscuous: bool(true),
    tap: bool(false),
  })),

  tun: setting(TYPE, () => ({
    group: text(decimal()),
    mode: enumeration(1, { tun: 1, tap: 2 }, UNSIGNED),
    'multi-queue': bool(false),
    owner: text(decimal()),
    pi: bool(false),
    'vnet-hdr': bool(false),
  })),

  veth: setting(TYPE, () => ({ peer: text(deviceName()) })),

  vrf: setting(TYPE, () => ({ table: uint() })),

  vxlan: setting(TYPE, () => ({
    ageing: uint(300),
    'destination-port': uint(8472, 0, 0xffff),
    id: uint(0, 0, 0xff_ffff),
    'l2-miss': bool(false),
    'l3-miss': bool(false),
    learning: bool(true),
    limit: uint(),
    local: ip(),
    parent: text(deviceOrUuid()),
    proxy: bool(false),
    remote: ip(),
    rsc: bool(false),
    'source-port-max': uint(0, 0, 0xffff),
    'source-port-min': uint(0, 0, 0xffff),
    tos: uint(0, 0, 255),
    ttl: uint(0, 0, 255),
  })),

  wireguard: setting(TYPE, () => ({
    fwmark: uint(),
    'ip4-auto-default-route': ternary(),
    'ip6-auto-default-route': ternary(),
    'listen-port': uint(0, 0, 0xffff),
    mtu: mtu(),
    'peer-routes': bool(true),
    peers: list<WireguardPeer>('wireguard-peers', 'aa{sv}'),
    'private-key': text({ ...SECRET, ...wireguardKey() }),
    'private-key-flags': secretFlags(),
  })),
};
