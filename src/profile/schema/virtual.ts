import { familyOf } from '../../net/ip.ts';
import type { WireguardPeer } from '../parts.ts';
import { decimal, deviceName, deviceOrUuid, wireguardKey } from './checks.ts';
import {
  bool,
  enumeration,
  flags,
  int,
  ip,
  list,
  mtu,
  SECRET,
  secretFlags,
  setting,
  ternary,
  text,
  uint,
} from './row.ts';

const TYPE = { role: 'type', applied: true } as const;
const MACVLAN_PASSTHRU = 4;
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
  dummy: setting({ ...TYPE, needsName: true, ethernetLike: true }, () => ({})),

  geneve: setting(
    { ...TYPE, needsName: true, ethernetLike: true },
    () => ({
      'destination-port': uint(6081, 0, 0xffff),
      df: enumeration(0, { unset: 0, set: 1, inherit: 2 }),
      id: uint(0, 0, 0xff_ffff),
      remote: ip(),
      tos: uint(0, 0, 255),
      ttl: int(0, -1, 255),
    }),
    (values, report) => {
      if (values.remote === undefined) report('geneve.remote', 'the far end is missing', 'add remote=ADDRESS');
    },
  ),

  'ip-tunnel': setting(
    TYPE,
    () => ({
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
    }),
    (values, report) => {
      const mode = Object.entries(IP_TUNNEL_MODES).find(([, number]) => number === values.mode)?.[0];
      if (mode === undefined) {
        report('ip-tunnel.mode', 'the mode is missing', 'add one, as in mode=2 for GRE');
        return;
      }
      const family = mode.includes('6') ? 6 : 4;
      if (values.remote === undefined) report('ip-tunnel.remote', 'the far end is missing', 'add remote=ADDRESS');
      for (const name of ['local', 'remote'] as const) {
        const address = values[name];
        if (address && familyOf(address) !== family)
          report(`ip-tunnel.${name}`, `${mode} runs over IPv${family}`, `use an IPv${family} address, or another mode`);
      }
      const allowed = { 'input-key': /gre|vti/, 'output-key': /gre|vti/, fwmark: /vti/, flags: /ip6/ } as const;
      for (const name of ['input-key', 'output-key', 'fwmark', 'flags'] as const)
        if (values[name] !== undefined && !allowed[name].test(mode))
          report(`ip-tunnel.${name}`, `${mode} tunnels do not have it`, 'remove it');
      if (values.ttl && values['path-mtu-discovery'] === false)
        report('ip-tunnel.ttl', 'a fixed TTL needs path-mtu-discovery', 'remove one of them');
    },
  ),

  loopback: setting(TYPE, () => ({ mtu: mtu() })),

  macvlan: setting(
    { ...TYPE, needsParent: true, ethernetLike: true },
    () => ({
      mode: enumeration(0, { vepa: 1, bridge: 2, private: 3, passthru: 4, source: 5 }, UNSIGNED),
      parent: text(deviceOrUuid()),
      promiscuous: bool(true),
      tap: bool(false),
    }),
    (values, report) => {
      if (values.promiscuous === false && values.mode !== MACVLAN_PASSTHRU)
        report('macvlan.promiscuous', 'only passthru mode can turn it off', 'remove it, or set mode=4');
    },
  ),

  tun: setting(TYPE, () => ({
    group: text(decimal()),
    mode: enumeration(1, { tun: 1, tap: 2 }, UNSIGNED),
    'multi-queue': bool(false),
    owner: text(decimal()),
    pi: bool(false),
    'vnet-hdr': bool(false),
  })),

  veth: setting(
    { ...TYPE, needsName: true, ethernetLike: true },
    () => ({ peer: text(deviceName()) }),
    (values, report) => {
      if (values.peer === undefined) report('veth.peer', 'the other end has no name', 'add peer=NAME to [veth]');
    },
  ),

  vrf: setting(
    { ...TYPE, needsName: true },
    () => ({ table: uint() }),
    (values, report) => {
      if (values.table === undefined)
        report('vrf.table', 'the routing table is missing', 'add table=NUMBER to [vrf], above 0');
    },
  ),

  vxlan: setting(
    { ...TYPE, ethernetLike: true },
    () => ({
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
    }),
    (values, report) => {
      const { local, remote } = values;
      if (local && remote && familyOf(local) !== familyOf(remote))
        report('vxlan.local', 'its family differs from that of remote', 'use IPv4 or IPv6 for both');
      if ((values['source-port-min'] ?? 0) > (values['source-port-max'] ?? 0))
        report('vxlan.source-port-min', 'it is above source-port-max', 'set both, the lower first');
    },
  ),

  wireguard: setting({ ...TYPE, needsName: true }, () => ({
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
