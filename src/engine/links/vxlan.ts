import { be16, be32, u8, u32 } from '../../net/attributes.ts';
import { anyAddress, familyOf } from '../../net/ip.ts';
import type { Link } from '../../net/link.ts';
import { type Values, valueOf } from '../../profile/profile.ts';
import type { Blueprint, BusDevice, LinkContext, LinkDriver, Links } from './link-type.ts';
import { ipAttribute } from './options.ts';
import { bigEndian, busFlag, busIp, busNumber, flagOf, ipOf, numberOf } from './reported.ts';

// The attribute numbers in this file are `IFLA_VXLAN_*`.

function blueprint({ profile, parent }: LinkContext): Blueprint {
  const { local, remote } = profile.vxlan ?? {};
  const family = familyOf(remote ?? local ?? anyAddress(4));
  const sourcePorts =
    valueOf(profile, 'vxlan', 'source-port-min') * 0x1_0000 + valueOf(profile, 'vxlan', 'source-port-max');
  return {
    kind: 'vxlan',
    fixed: {
      id: u32(1, valueOf(profile, 'vxlan', 'id')),
      remote: ipAttribute(family === 4 ? 2 : 16, remote ?? anyAddress(family)),
      local: ipAttribute(family === 4 ? 4 : 17, local ?? anyAddress(family)),
      parent: u32(3, parent?.index ?? 0),
      limit: u32(9, valueOf(profile, 'vxlan', 'limit')),
      'source-port-min': be32(10, sourcePorts),
      proxy: u8(11, Number(valueOf(profile, 'vxlan', 'proxy'))),
      rsc: u8(12, Number(valueOf(profile, 'vxlan', 'rsc'))),
      'l2-miss': u8(13, Number(valueOf(profile, 'vxlan', 'l2-miss'))),
      'l3-miss': u8(14, Number(valueOf(profile, 'vxlan', 'l3-miss'))),
      'destination-port': be16(15, valueOf(profile, 'vxlan', 'destination-port') || 8472),
    },
    changeable: {
      ttl: u8(5, valueOf(profile, 'vxlan', 'ttl')),
      tos: u8(6, valueOf(profile, 'vxlan', 'tos')),
      learning: u8(7, Number(valueOf(profile, 'vxlan', 'learning'))),
      ageing: u32(8, valueOf(profile, 'vxlan', 'ageing')),
    },
  };
}

const settingOf = (link: Link, links: Links): Values<'vxlan'> => ({
  id: numberOf(link, 1),
  remote: ipOf(link, 2, 16),
  parent: links.get(numberOf(link, 3) ?? 0)?.name,
  local: ipOf(link, 4, 17),
  ttl: numberOf(link, 5),
  tos: numberOf(link, 6),
  learning: flagOf(link, 7),
  ageing: numberOf(link, 8),
  limit: numberOf(link, 9),
  'source-port-min': bigEndian(link, 10, 2),
  'source-port-max': bigEndian(link, 10, 2, 2),
  proxy: flagOf(link, 11),
  rsc: flagOf(link, 12),
  'l2-miss': flagOf(link, 13),
  'l3-miss': flagOf(link, 14),
  'destination-port': bigEndian(link, 15, 2),
});

const bus = (): BusDevice => ({
  type: 19,
  interfaces: {
    Vxlan: {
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
    },
  },
});

export const driver: LinkDriver = { blueprint, describe: (link, links) => ({ vxlan: settingOf(link, links) }), bus };
