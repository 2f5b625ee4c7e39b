import { type Attribute, be16, u8, u16, u32, u64 } from '../../net/attributes.ts';
import type { Link } from '../../net/link.ts';
import { macFromBytes, macToBytes } from '../../net/mac.ts';
import { type Profile, type Values, valueOf } from '../../profile/profile.ts';
import { IFLA_BR, setVlans } from './bridge-vlans.ts';
import { type LinkContext, type LinkType, type Options, type Port, refreshed } from './link-type.ts';
import {
  type AttributeTable,
  changeOptions,
  differs,
  optionsFrom,
  reported,
  reportedNumber,
  tryOptions,
  tryPortOptions,
} from './options.ts';
import { flagOf, numberOf, valuesFrom } from './reported.ts';
import { etherTypeOf, protocolOf } from './vlan.ts';

const IFLA_BRPORT = { state: 1, priority: 2, cost: 3, hairpin: 4 } as const;
const FORWARDING = 3;
const TICKS_PER_SECOND = 100;

/** The attribute numbers in this file are `IFLA_BR_*`. */
function plainOptions({ kindData }: Link): AttributeTable<'bridge'> {
  // The kernel keeps jiffies, so a time may come back a tick short.
  const ticks = (type: number, value: number): Attribute | undefined =>
    reportedNumber(kindData, type) === value - 1 ? undefined : u64(type, value);
  return {
    priority: [u16, 6],
    'group-forward-mask': [u16, 9],
    'multicast-snooping': [u8, 23],
    'multicast-query-use-ifaddr': [u8, 24],
    'multicast-querier': [u8, 25],
    'multicast-hash-max': [u32, 27],
    'multicast-last-member-count': [u32, 28],
    'multicast-startup-query-count': [u32, 29],
    'multicast-last-member-interval': [ticks, 30],
    'multicast-membership-interval': [ticks, 31],
    'multicast-querier-interval': [ticks, 32],
    'multicast-query-interval': [ticks, 33],
    'multicast-query-response-interval': [ticks, 34],
    'multicast-startup-query-interval': [ticks, 35],
    'vlan-stats-enabled': [u8, 41],
  };
}

/** A bridge still works if the kernel refuses any of these options. */
function finerOptions(profile: Profile, link: Link): Options {
  const seconds = (type: number, value: number): Attribute => u32(type, value * TICKS_PER_SECOND);
  const stp = valueOf(profile, 'bridge', 'stp');
  const group = profile.bridge?.['group-address'];
  const router = ['disabled', 'auto', 'enabled'].indexOf(profile.bridge?.['multicast-router'] ?? 'auto');
  return {
    'forward-delay': seconds(1, valueOf(profile, 'bridge', 'forward-delay') || (stp ? 15 : 0)),
    'hello-time': seconds(2, valueOf(profile, 'bridge', 'hello-time') || 2),
    'max-age': seconds(3, valueOf(profile, 'bridge', 'max-age') || 20),
    'ageing-time': seconds(4, valueOf(profile, 'bridge', 'ageing-time')),
    'group-address': group ? { type: 20, value: macToBytes(group) } : undefined,
    'multicast-router': u8(22, router),
    ...optionsFrom(profile, 'bridge', plainOptions(link)),
  };
}

async function adjust(context: LinkContext, link: Link): Promise<void> {
  const { profile } = context;
  const stp = valueOf(profile, 'bridge', 'stp');
  await changeOptions(context, link, {
    // Any other state than 0 is on: 2 means that a program runs the protocol.
    stp: flagOf(link, IFLA_BR.stp) === stp ? undefined : u32(IFLA_BR.stp, Number(stp)),
    'vlan-protocol': be16(8, etherTypeOf(profile.bridge?.['vlan-protocol'])),
  });
  await tryOptions(context, link, finerOptions(profile, link));
  const filtering = valueOf(profile, 'bridge', 'vlan-filtering');
  const defaultPvid = u16(IFLA_BR.defaultPvid, valueOf(profile, 'bridge', 'vlan-default-pvid'));
  if (filtering && differs(refreshed(context, link).kindData, defaultPvid)) {
    // The default PVID can change only while filtering is off.
    const off = u8(IFLA_BR.vlanFiltering, 0);
    await changeOptions(context, link, { 'vlan-filtering': off, 'vlan-default-pvid': defaultPvid });
  }
  await changeOptions(context, link, { 'vlan-filtering': u8(IFLA_BR.vlanFiltering, Number(filtering)) });
  await setVlans(context, refreshed(context, link), link, valueOf(profile, 'bridge', 'vlans'));
}

async function configurePort(context: LinkContext, bridge: Link, { profile, link }: Port): Promise<void> {
  await tryPortOptions(context, link, {
    priority: u16(IFLA_BRPORT.priority, valueOf(profile, 'bridge-port', 'priority')),
    'path-cost': u32(IFLA_BRPORT.cost, valueOf(profile, 'bridge-port', 'path-cost') || 100),
    'hairpin-mode': u8(IFLA_BRPORT.hairpin, Number(valueOf(profile, 'bridge-port', 'hairpin-mode'))),
  });
  await setVlans(context, bridge, link, valueOf(profile, 'bridge-port', 'vlans'));
}

/** A new bridge claims carrier until the kernel first looks at its ports, so carrier alone does not tell. */
function canForward(bridge: Link, ports: readonly Link[]): boolean {
  const isForwarding = ({ portData }: Link): boolean => reportedNumber(portData, IFLA_BRPORT.state) === FORWARDING;
  return ports.some((port) => port.running && (!flagOf(bridge, IFLA_BR.stp) || isForwarding(port)));
}

function settingOf(link: Link): Values<'bridge'> {
  const secondsOf = (type: number): number => Math.round((numberOf(link, type) ?? 0) / TICKS_PER_SECOND);
  const groupAddress = macFromBytes(reported(link.kindData, 20) ?? new Uint8Array());
  return {
    stp: flagOf(link, 5),
    'forward-delay': secondsOf(1),
    'hello-time': secondsOf(2),
    'max-age': secondsOf(3),
    'ageing-time': secondsOf(4),
    'vlan-protocol': protocolOf(link, 8),
    'group-address': groupAddress === '01:80:c2:00:00:00' ? undefined : groupAddress,
    'multicast-router': (['disabled', undefined, 'enabled'] as const)[numberOf(link, 22) ?? 1],
    ...valuesFrom(link, 'bridge', plainOptions(link)),
  };
}

export const bridge: LinkType = {
  metric: 425,
  needsCarrier: true,
  controller: { configurePort, canForward },
  blueprint: (context) => ({ kind: 'bridge', adjust: (link) => adjust(context, link) }),
  // The link's attributes do not include the VLANs of a bridge that filters them.
  describe: (link) => (flagOf(link, IFLA_BR.vlanFiltering) ? undefined : { bridge: settingOf(link) }),
  bus: () => ({ type: 13, interfaces: { Bridge: { HwAddress: 'daemon', Carrier: 'daemon', Slaves: 'daemon' } } }),
};
