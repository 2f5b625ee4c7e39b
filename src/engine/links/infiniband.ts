import { type Attribute, u16 } from '../../net/attributes.ts';
import type { Profile } from '../../profile/profile.ts';
import { type LinkType, parentBy, requiredParent } from './link-type.ts';
import { changeOptions } from './options.ts';

const IFLA_IPOIB = { partitionKey: 1, mode: 2 } as const;
/** The kernel sets this bit in every partition key. */
const FULL_MEMBER = 0x8000;

const partitionKey = (profile: Profile): number => profile.infiniband?.['p-key'] ?? -1;
const isPartition = (profile: Profile): boolean => partitionKey(profile) >= 0;

const transportMode = (profile: Profile): Attribute =>
  u16(IFLA_IPOIB.mode, Number(profile.infiniband?.['transport-mode'] === 'connected'));

export const infiniband: LinkType = {
  kinds: ['ipoib'],
  metric: 150,
  needsCarrier: true,
  isVirtual: isPartition,
  parent: (profile) =>
    isPartition(profile) ? parentBy(profile.infiniband?.parent, profile.infiniband?.['mac-address']) : undefined,
  defaultName: (profile, parentName) =>
    `${parentName}.${partitionKey(profile).toString(16).padStart(4, '0')}`.slice(0, 15),
  blueprint: (context) => ({
    kind: 'ipoib',
    module: 'ib_ipoib',
    lacksMac: true,
    parent: requiredParent(context),
    fixed: { 'p-key': u16(IFLA_IPOIB.partitionKey, partitionKey(context.profile) | FULL_MEMBER) },
  }),
  prepare: (context, link) => changeOptions(context, link, { 'transport-mode': transportMode(context.profile) }),
  bus: () => ({ type: 9, interfaces: { Infiniband: { HwAddress: 'daemon', Carrier: 'daemon' } } }),
};
