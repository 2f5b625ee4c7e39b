import type { LinkDriver } from './link-type.ts';

/** There is no blueprint, because pppd makes the link. See activation/steps/ppp/. */
export const driver: LinkDriver = { bus: () => ({ type: 23, interfaces: { Ppp: {} } }) };
