import type { LinkType } from './link-type.ts';

export const loopback: LinkType = {
  metric: 30,
  describe: () => ({}),
  bus: () => ({ type: 32, interfaces: { Loopback: {} } }),
};
