import type { LinkDriver } from './link-type.ts';

export const driver: LinkDriver = {
  blueprint: () => ({ kind: 'dummy', makesStrays: true }),
  describe: () => ({}),
  bus: () => ({ type: 22, interfaces: { Dummy: { HwAddress: 'daemon' } } }),
};
