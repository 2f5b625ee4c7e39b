import type { DeviceView } from '../../../engine/api.ts';
import { reportedNumber } from '../../../engine/links/options.ts';
import { attributeValue, unsignedOf } from '../../../net/attributes.ts';
import type { Link } from '../../../net/link.ts';
import { type BusInterface, type Property, property } from '../bus/interface.ts';
import { addressIn, bigEndian, layoutOf, tunnelMode, tunnelNumber } from '../link-data.ts';
import type { Model } from '../model.ts';
import { NM } from '../names.ts';
import { sysfsNumber } from '../statistics.ts';

export interface DeviceSubject {
  readonly model: Model;
  readonly device: DeviceView;
}

type DeviceProperty = Property<DeviceSubject>;

const ofLink = (signature: string, get: (link: Link) => unknown): DeviceProperty =>
  property(signature, ({ device }) => get(device.link));

export const HwAddress = ofLink('s', ({ mac = '' }) => mac.toUpperCase());
const Carrier = ofLink('b', ({ carrier }) => carrier);

const Parent: DeviceProperty = property('o', ({ model, device }) =>
  model.devicePath(model.engine.devices.get(device.link.parent ?? 0)),
);

export const Ports: DeviceProperty = property('ao', ({ model, device }) => {
  if (!/^(bond|bridge|team|vrf)$/.test(device.facts.type)) return [];
  const ports = model.devices.filter(({ link }) => link.controller === device.link.index);
  return ports.map((port) => model.devicePath(port));
});

/** A link is a new object after each change, which is also when its speed can change. */
const speeds = new WeakMap<Link, number>();

const Speed: DeviceProperty = property('u', ({ model, device }) => {
  const speed = speeds.get(device.link) ?? sysfsNumber(model.services.platform, device, 'speed');
  speeds.set(device.link, speed);
  return speed;
});

// These read `IFLA_INFO_DATA`, by the attribute numbers of linux/if_link.h and linux/if_tunnel.h.
const number = (signature: string, type: number, absent = 0): DeviceProperty =>
  ofLink(signature, ({ kindData }) => reportedNumber(kindData, type) ?? absent);

const flag = (type: number): DeviceProperty => ofLink('b', ({ kindData }) => Boolean(reportedNumber(kindData, type)));

const tunnelKey = (name: 'input' | 'output'): DeviceProperty =>
  ofLink('s', (link) => String(bigEndian(link, layoutOf(link)[name], 4) || ''));

const MACVLAN_MODES: Readonly<Record<number, string>> = {
  1: 'private',
  2: 'vepa',
  4: 'bridge',
  8: 'passthru',
  16: 'source',
};

const wireguard = (signature: string, type: number, read: (bytes: Uint8Array) => unknown): DeviceProperty =>
  property(signature, ({ model, device }) =>
    read(attributeValue(model.queries.wireguard(device), type) ?? new Uint8Array()),
  );

const kind = (name: string, properties: Record<string, DeviceProperty>): BusInterface<DeviceSubject> => ({
  name: `${NM}.Device.${name}`,
  properties,
});

const WIRED = kind('Wired', {
  HwAddress,
  PermHwAddress: ofLink('s', ({ permanentMac = '' }) => permanentMac.toUpperCase()),
  Speed,
  S390Subchannels: property('as', ({ device }) => device.facts.details.s390Subchannels?.split(',') ?? []),
  Carrier,
});

const CONTROLLER = { HwAddress, Carrier, Slaves: Ports };

const TEAM = kind('Team', {
  ...CONTROLLER,
  Config: property('s', ({ device }) => device.activation?.profile.team?.config ?? ''),
});

const TUN = kind('Tun', {
  Owner: number('x', 1, -1),
  Group: number('x', 2, -1),
  Mode: ofLink('s', ({ hardware }) => (hardware === 'ether' ? 'tap' : 'tun')),
  NoPi: ofLink('b', ({ kindData }) => !reportedNumber(kindData, 4)),
  VnetHdr: flag(5),
  MultiQueue: flag(7),
  HwAddress,
});

const IP_TUNNEL = kind('IPTunnel', {
  Mode: ofLink('u', tunnelMode),
  Parent,
  Local: ofLink('s', (link) => addressIn(link, layoutOf(link).local)),
  Remote: ofLink('s', (link) => addressIn(link, layoutOf(link).remote)),
  Ttl: ofLink('y', (link) => tunnelNumber(link, 'ttl')),
  Tos: ofLink('y', (link) => tunnelNumber(link, 'tos')),
  PathMtuDiscovery: ofLink('b', (link) => tunnelNumber(link, 'pmtu') !== 0),
  InputKey: tunnelKey('input'),
  OutputKey: tunnelKey('output'),
  EncapsulationLimit: ofLink('y', (link) => tunnelNumber(link, 'limit')),
  FlowLabel: ofLink('u', (link) => bigEndian(link, layoutOf(link).flow, 4) & 0xf_ffff),
  Flags: ofLink('u', (link) => (link.kind?.startsWith('ip6') ? tunnelNumber(link, 'flags') & 0x3f : 0)),
});

const MACVLAN = kind('Macvlan', {
  Parent,
  Mode: ofLink('s', ({ kindData }) => MACVLAN_MODES[reportedNumber(kindData, 1) ?? 0] ?? 'unknown'),
  NoPromisc: ofLink('b', ({ kindData }) => ((reportedNumber(kindData, 2) ?? 0) & 1) !== 0),
  Tap: ofLink('b', (link) => link.kind === 'macvtap'),
});

const VXLAN = kind('Vxlan', {
  Parent: property('o', ({ model, device }) =>
    model.devicePath(model.engine.devices.get(reportedNumber(device.link.kindData, 3) ?? 0)),
  ),
  HwAddress,
  Id: number('u', 1),
  Group: ofLink('s', (link) => addressIn(link, 2, 16)),
  Local: ofLink('s', (link) => addressIn(link, 4, 17)),
  Ttl: number('y', 5),
  Tos: number('y', 6),
  Learning: flag(7),
  Ageing: number('u', 8),
  Limit: number('u', 9),
  SrcPortMin: ofLink('q', (link) => bigEndian(link, 10, 2)),
  SrcPortMax: ofLink('q', (link) => bigEndian(link, 10, 2, 2)),
  Proxy: flag(11),
  Rsc: flag(12),
  L2miss: flag(13),
  L3miss: flag(14),
  DstPort: ofLink('q', (link) => bigEndian(link, 15, 2)),
});

const WIREGUARD = kind('WireGuard', {
  PublicKey: wireguard('ay', 4, (bytes) => bytes),
  ListenPort: wireguard('q', 6, unsignedOf),
  FwMark: wireguard('u', 7, unsignedOf),
});

/** `NMDeviceType`, and the interfaces that go with it. */
type Kind = readonly [type: number, ...interfaces: BusInterface<DeviceSubject>[]];

const KINDS: Readonly<Record<string, Kind>> = {
  ethernet: [1, WIRED],
  infiniband: [9, kind('Infiniband', { HwAddress, Carrier })],
  bond: [10, kind('Bond', CONTROLLER)],
  vlan: [11, kind('Vlan', { HwAddress, Carrier, Parent, VlanId: number('u', 1) })],
  bridge: [13, kind('Bridge', CONTROLLER)],
  team: [15, TEAM],
  tun: [16, TUN],
  iptunnel: [17, IP_TUNNEL],
  macvlan: [18, MACVLAN],
  vxlan: [19, VXLAN],
  veth: [20, WIRED, kind('Veth', { Peer: Parent })],
  dummy: [22, kind('Dummy', { HwAddress })],
  wireguard: [29, WIREGUARD],
  vrf: [31, kind('Vrf', { Table: number('u', 1) })],
  loopback: [32, kind('Loopback', {})],
};

const TypeDescription: DeviceProperty = property('s', ({ device }) => device.link.kind ?? device.facts.type);
const GENERIC: Kind = [14, kind('Generic', { HwAddress, TypeDescription })];

export const kindOf = ({ facts }: DeviceView): Kind => KINDS[facts.type] ?? GENERIC;
