import type { LinkType } from './link-type.ts';

export const dummy: LinkType = {
  kinds: ['dummy'],
  metric: 550,
  needsCarrier: false,
  blueprint: () => ({ kind: 'dummy', makesStrays: true }),
};
