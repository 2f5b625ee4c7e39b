import type { BridgeVlan, PriorityMapping } from '../parts.ts';
import { deviceName, deviceOrUuid, expecting, jsonObject, macMask, macText } from './checks.ts';
import {
  bool,
  choice,
  clonedMac,
  DEFAULTABLE,
  flags,
  int,
  list,
  mac,
  macDenylist,
  map,
  mtu,
  optional,
  type Row,
  setting,
  strings,
  ternary,
  text,
  UNAPPLIED,
  uint,
  uint64,
} from './row.ts';

const TYPE = { role: 'type', applied: true } as const;
const PORT = { role: 'port', applied: true } as const;
const VLAN_PROTOCOLS = ['802.1Q', '802.1ad'] as const;

/** A D-Bus client may set these one by one. They are then merged into the JSON of `config`, which teamd applies. */
const inTeamConfig = (signature: string): Row<unknown, undefined> => optional('in-team-config', signature);

/** Cards, and the links that are usually stacked on them. */
export const WIRED_SETTINGS = {
  ethernet: setting({ ...TYPE, busName: '802-3-ethernet' }, () => ({
    'accept-all-mac-addresses': ternary(),
    'auto-negotiate': bool(false),
    'cloned-mac-address': clonedMac(),
    duplex: choice(['half', 'full']),
    'generate-mac-address-mask': text({ ...DEFAULTABLE, ...macMask() }),
    'mac-address': mac(),
    'mac-address-denylist': macDenylist(),
    mtu: mtu(),
    port: choice(['tp', 'aui', 'bnc', 'mii'], UNAPPLIED),
    // It describes the device, as in NetworkManager, and asks for no change. Every `rd.znet=` sets it.
    's390-nettype': choice(['qeth', 'lcs', 'ctc']),
    's390-options': map({ section: 'ethernet-s390-options' }),
    's390-subchannels': strings(expecting('a bus id such as 0.0.0a10', (id) => /^[0-9a-f.]+$/i.test(id))),
    speed: uint(),
    'wake-on-lan': flags(
      1,
      { default: 1, phy: 2, unicast: 4, multicast: 8, broadcast: 0x10, arp: 0x20, magic: 0x40, ignore: 0x8000 },
      DEFAULTABLE,
    ),
    'wake-on-lan-password': text(macText()),
  })),

  infiniband: setting(TYPE, () => ({
    'mac-address': mac(20),
    mtu: mtu(),
    'p-key': int(-1, -1, 0xffff),
    parent: text(deviceName()),
    'transport-mode': choice(['datagram', 'connected']),
  })),

  bond: setting({ ...TYPE, needsName: true, ethernetLike: true }, () => ({ options: map({}) })),

  'bond-port': setting(PORT, () => ({ prio: int(0), 'queue-id': uint(0, 0, 0xffff) })),

  /** `ageing-time`, `forward-delay`, `hello-time` and `max-age` are seconds; the intervals are hundredths. */
  bridge: setting({ ...TYPE, needsName: true, ethernetLike: true }, () => ({
    'ageing-time': uint(300, 0, 1_000_000),
    'forward-delay': uint(15, 0, 30),
    'group-address': mac(),
    'group-forward-mask': uint(0, 0, 0xffff),
    'hello-time': uint(2, 0, 10),
    'mac-address': mac(),
    'max-age': uint(20, 0, 40),
    'multicast-hash-max': uint(4096, 1),
    'multicast-last-member-count': uint(2),
    'multicast-last-member-interval': uint64(100),
    'multicast-membership-interval': uint64(26_000),
    'multicast-querier': bool(false),
    'multicast-querier-interval': uint64(25_500),
    'multicast-query-interval': uint64(12_500),
    'multicast-query-response-interval': uint64(1000),
    'multicast-query-use-ifaddr': bool(false),
    'multicast-router': choice(['auto', 'disabled', 'enabled']),
    'multicast-snooping': bool(true),
    'multicast-startup-query-count': uint(2),
    'multicast-startup-query-interval': uint64(3125),
    priority: uint(0x8000, 0, 0xffff),
    stp: bool(true),
    'vlan-default-pvid': uint(1, 0, 4094),
    'vlan-filtering': bool(false),
    'vlan-protocol': choice(VLAN_PROTOCOLS),
    'vlan-stats-enabled': bool(false),
    vlans: list<BridgeVlan>('bridge-vlans', 'aa{sv}'),
  })),

  'bridge-port': setting(PORT, () => ({
    'hairpin-mode': bool(false),
    'path-cost': uint(100, 0, 0xffff),
    priority: uint(32, 0, 63),
    vlans: list<BridgeVlan>('bridge-vlans', 'aa{sv}'),
  })),

  team: setting({ ...TYPE, needsName: true, ethernetLike: true }, () => ({
    config: text({ ...jsonObject(), invalidCosts: 'value' }),
    'link-watchers': inTeamConfig('aa{sv}'),
    'mcast-rejoin-count': inTeamConfig('i'),
    'mcast-rejoin-interval': inTeamConfig('i'),
    'notify-peers-count': inTeamConfig('i'),
    'notify-peers-interval': inTeamConfig('i'),
    runner: inTeamConfig('s'),
    'runner-active': inTeamConfig('b'),
    'runner-agg-select-policy': inTeamConfig('s'),
    'runner-fast-rate': inTeamConfig('b'),
    'runner-hwaddr-policy': inTeamConfig('s'),
    'runner-min-ports': inTeamConfig('i'),
    'runner-sys-prio': inTeamConfig('i'),
    'runner-tx-balancer': inTeamConfig('s'),
    'runner-tx-balancer-interval': inTeamConfig('i'),
    'runner-tx-hash': inTeamConfig('as'),
  })),

  'team-port': setting(PORT, () => ({
    config: text({ ...jsonObject(), invalidCosts: 'value' }),
    'lacp-key': inTeamConfig('i'),
    'lacp-prio': inTeamConfig('i'),
    'link-watchers': inTeamConfig('aa{sv}'),
    prio: inTeamConfig('i'),
    'queue-id': inTeamConfig('i'),
    sticky: inTeamConfig('b'),
  })),

  vlan: setting({ ...TYPE, needsParent: true, ethernetLike: true }, () => ({
    'egress-priority-map': list<PriorityMapping>('priority-map', 'as'),
    flags: flags(1, { 'reorder-headers': 1, gvrp: 2, 'loose-binding': 4, mvrp: 8 }, { alwaysWritten: true }),
    id: uint(0, 0, 4094, { invalidCosts: 'profile' }),
    'ingress-priority-map': list<PriorityMapping>('priority-map', 'as'),
    parent: text(deviceOrUuid()),
    protocol: choice(VLAN_PROTOCOLS),
  })),
};
