import { be16, be32, u8, u32 } from '../../net/attributes.ts';
import { anyAddress, familyOf } from '../../net/ip.ts';
import { valueOf } from '../../profile/profile.ts';
import { type Blueprint, type LinkContext, type LinkType, parentBy } from './link-type.ts';
import { ipAttribute } from './options.ts';

/** The numbers are `IFLA_VXLAN_*`. */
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

export const vxlan: LinkType = {
  kinds: ['vxlan'],
  metric: 500,
  needsCarrier: false,
  parent: (profile) => parentBy(profile.vxlan?.parent),
  blueprint,
};
