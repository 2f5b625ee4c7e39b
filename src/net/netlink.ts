/** The kernel's numbers and headers that both the platform and the users of `Kernel.routeRequest` need. */

import { concatBytes } from '../base/bytes.ts';
import { type Attribute, encodeAttributes, u32 } from './attributes.ts';
import type { Family } from './ip.ts';

export const NLM_F_DUMP = 0x300;
export const NLM_F_REPLACE = 0x100;
export const NLM_F_CREATE = 0x400;
export const RTM_GETLINK = 18;
export const RTM_SETLINK = 19;

/** `AF_INET` or `AF_INET6`. */
export const familyNumber = (family: Family): number => (family === 4 ? 2 : 10);

/** A `struct ifinfomsg` and its attributes. */
export const linkMessage = (family: number, index: number, attributes: readonly Attribute[]): Uint8Array =>
  concatBytes([[family, 0, 0, 0], u32(0, index).value, new Uint8Array(8), encodeAttributes(attributes)]);
