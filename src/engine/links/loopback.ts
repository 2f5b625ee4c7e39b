import type { LinkType } from './link-type.ts';

export const loopback: LinkType = {
  kinds: [],
  metric: 30,
  needsCarrier: false,
  mtu: (profile) => profile.loopback?.mtu,
};
