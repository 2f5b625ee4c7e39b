import { u32 } from '../../net/attributes.ts';
import type { LinkDriver } from './link-type.ts';
import { busNumber, numberOf } from './reported.ts';

const IFLA_VRF_TABLE = 1;

export const driver: LinkDriver = {
  blueprint: ({ profile }) => ({ kind: 'vrf', fixed: { table: u32(IFLA_VRF_TABLE, profile.vrf?.table ?? 0) } }),
  describe: (link) => ({ vrf: { table: numberOf(link, IFLA_VRF_TABLE) } }),
  bus: () => ({ type: 31, interfaces: { Vrf: { Table: busNumber('u', IFLA_VRF_TABLE) } } }),
};
