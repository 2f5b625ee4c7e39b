import { concatBytes } from '../../base/bytes.ts';
import { type Attribute, be16, decodeAttributes, nested, u16, u32, unsignedOf } from '../../net/attributes.ts';
import type { Link } from '../../net/link.ts';
import { type DraftProfile, type PriorityMapping, type Profile, valueOf } from '../../profile/profile.ts';
import { type Blueprint, type LinkContext, type LinkType, requiredParent } from './link-type.ts';
import { changeOptions, reported } from './options.ts';
import { bigEndian, busDevice, busNumber, numberOf } from './reported.ts';

const IFLA_VLAN = { id: 1, flags: 2, egress: 3, ingress: 4, protocol: 5 } as const;
const QOS_MAPPING = 1;
/** The profile's four flags have the kernel's values. */
const KNOWN_FLAGS = 0xf;

export const etherTypeOf = (protocol: string | undefined): number => (protocol === '802.1ad' ? 0x88a8 : 0x8100);

export const protocolOf = (link: Link, type: number): '802.1ad' | undefined =>
  bigEndian(link, type, 2) === etherTypeOf('802.1ad') ? '802.1ad' : undefined;

const flagsOf = ({ kindData }: Link): number =>
  unsignedOf(reported(kindData, IFLA_VLAN.flags)?.subarray(0, 4) ?? new Uint8Array()) & KNOWN_FLAGS;

const priorityMapOf = ({ kindData }: Link, type: number): PriorityMapping[] =>
  decodeAttributes(reported(kindData, type) ?? new Uint8Array()).map(({ value }) => ({
    from: unsignedOf(value.slice(0, 4)),
    to: unsignedOf(value.slice(4)),
  }));

const pair = (type: number, first: number, second: number): Attribute => ({
  type,
  value: concatBytes([u32(0, first).value, u32(0, second).value]),
});

/** Returns the entries that differ. A priority that maps to 0 has no entry, so that is how one is removed. */
function mapChange(link: Link, type: number, mappings: readonly PriorityMapping[]): Attribute | undefined {
  const current = new Map(priorityMapOf(link, type).map(({ from, to }) => [from, to]));
  const wanted = new Map(mappings.map(({ from, to }) => [from, to]));
  const changes = [...new Set([...current.keys(), ...wanted.keys()])]
    .filter((from) => (current.get(from) ?? 0) !== (wanted.get(from) ?? 0))
    .map((from) => pair(QOS_MAPPING, from, wanted.get(from) ?? 0));
  return changes.length > 0 ? nested(type, changes) : undefined;
}

function blueprint(context: LinkContext): Blueprint {
  const { profile } = context;
  const flags = valueOf(profile, 'vlan', 'flags');
  const flagsChange = pair(IFLA_VLAN.flags, flags, KNOWN_FLAGS);
  return {
    kind: 'vlan',
    module: '8021q',
    parent: requiredParent(context),
    mtu: context.parentMtu,
    fixed: {
      id: u16(IFLA_VLAN.id, valueOf(profile, 'vlan', 'id')),
      protocol: be16(IFLA_VLAN.protocol, etherTypeOf(profile.vlan?.protocol)),
    },
    initial: [flagsChange],
    adjust: (link) =>
      changeOptions(context, link, {
        flags: flagsOf(link) === flags ? undefined : flagsChange,
        'egress-priority-map': mapChange(link, IFLA_VLAN.egress, valueOf(profile, 'vlan', 'egress-priority-map')),
        'ingress-priority-map': mapChange(link, IFLA_VLAN.ingress, valueOf(profile, 'vlan', 'ingress-priority-map')),
      }),
  };
}

function defaultName(profile: Profile, parentName: string): string {
  const suffix = `.${valueOf(profile, 'vlan', 'id')}`;
  return parentName.slice(0, 15 - suffix.length) + suffix;
}

const describe = (link: Link): DraftProfile => ({
  vlan: {
    id: numberOf(link, IFLA_VLAN.id),
    flags: flagsOf(link),
    'egress-priority-map': priorityMapOf(link, IFLA_VLAN.egress),
    'ingress-priority-map': priorityMapOf(link, IFLA_VLAN.ingress),
    protocol: protocolOf(link, IFLA_VLAN.protocol),
  },
});

export const vlan: LinkType = {
  metric: 400,
  needsCarrier: true,
  stacked: true,
  defaultName,
  blueprint,
  describe,
  bus: () =>
    busDevice(11, 'Vlan', {
      HwAddress: 'daemon',
      Carrier: 'daemon',
      Parent: 'daemon',
      VlanId: busNumber('u', IFLA_VLAN.id),
    }),
};
