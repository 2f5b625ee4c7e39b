import { u32 } from '../../net/attributes.ts';
import type { LinkType } from './link-type.ts';

const IFLA_VRF_TABLE = 1;

export const vrf: LinkType = {
  kinds: ['vrf'],
  metric: 470,
  needsCarrier: false,
  controller: {},
  blueprint: ({ profile }) => ({ kind: 'vrf', fixed: { table: u32(IFLA_VRF_TABLE, profile.vrf?.table ?? 0) } }),
};
