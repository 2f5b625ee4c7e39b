/** The kernel's numbers that both the platform and the users of `Kernel.routeRequest` need. */

import type { Family } from './ip.ts';

export const NLM_F_DUMP = 0x300;
export const RTM_SETLINK = 19;

/** `AF_INET` or `AF_INET6`. */
export const familyNumber = (family: Family): number => (family === 4 ? 2 : 10);
