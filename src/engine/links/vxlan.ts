import { be16, be32, u8, u32 } from '../../net/attributes.ts';
import { anyAddress, familyOf } from '../../net/ip.ts';
import type { Link } from '../../net/link.ts';
import { type Values, valueOf } from '../../profile/profile.ts';
import type { Blueprint, BusDevice, LinkContext, LinkDriver, Links } from './link-type.ts';
import { type AttributeTable, ipAttribute, optionsFrom } from './options.ts';
import { bigEndian, busDevice, busFlag, busIp, busNumber, ipOf, numberOf, valuesFrom } from './reported.ts';

// The attribute numbers in this file are `IFLA_VXLAN_*`.

const FIXED: AttributeTable<'vxlan'> = {
  id: [u32, 1],
  limit: [u32, 9],
  proxy: [u8, 11],
  rsc: [u8, 12],
  'l2-miss': [u8, 13],
  'l3-miss': [u8, 14],
};
const CHANGEABLE: AttributeTable<'vxlan'> = { ttl: [u8, 5], tos: [u8, 6], learning: [u8, 7], ageing: [u32, 8] };

function blueprint({ profile, parent }: LinkContext): Blueprint {
  const { local, remote } = profile.vxlan ?? {};
  const family = familyOf(remote ?? local ?? anyAddress(4));
  const sourcePorts =
    valueOf(profile, 'vxlan', 'source-port-min') * 0x1_0000 + valueOf(profile, 'vxlan', 'source-port-max');
  return {
    kind: 'vxlan',
    fixed: {
      ...optionsFrom(profile, 'vxlan', FIXED),
      remote: ipAttribute(family === 4 ? 2 : 16, remote ?? anyAddress(family)),
      local: ipAttribute(family === 4 ? 4 : 17, local ?? anyAddress(family)),
      parent: u32(3, parent?.index ?? 0),
      'source-port-min': be32(10, sourcePorts),
      'destination-port': be16(15, valueOf(profile, 'vxlan', 'destination-port') || 8472),
    },
    changeable: optionsFrom(profile, 'vxlan', CHANGEABLE),
  };
}

const settingOf = (link: Link, links: Links): Values<'vxlan'> => ({
  ...valuesFrom(link, 'vxlan', { ...FIXED, ...CHANGEABLE }),
  remote: ipOf(link, 2, 16),
  parent: links.get(numberOf(link, 3) ?? 0)?.name,
  local: ipOf(link, 4, 17),
  'source-port-min': bigEndian(link, 10, 2),
  'source-port-max': bigEndian(link, 10, 2, 2),
  'destination-port': bigEndian(link, 15, 2),
});

const bus = (): BusDevice =>
  busDevice(19, 'Vxlan', {
    Parent: ['o', (link) => numberOf(link, 3)],
    HwAddress: 'daemon',
    Id: busNumber('u', 1),
    Group: busIp(2, 16),
    Local: busIp(4, 17),
    Ttl: busNumber('y', 5),
    Tos: busNumber('y', 6),
    Learning: busFlag(7),
    Ageing: busNumber('u', 8),
    Limit: busNumber('u', 9),
    SrcPortMin: ['q', (link) => bigEndian(link, 10, 2)],
    SrcPortMax: ['q', (link) => bigEndian(link, 10, 2, 2)],
    Proxy: busFlag(11),
    Rsc: busFlag(12),
    L2miss: busFlag(13),
    L3miss: busFlag(14),
    DstPort: ['q', (link) => bigEndian(link, 15, 2)],
  });

export const driver: LinkDriver = { blueprint, describe: (link, links) => ({ vxlan: settingOf(link, links) }), bus };
