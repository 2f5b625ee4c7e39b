import {
  bitsOf,
  classfulLength,
  type Family,
  familyOf,
  type Ip,
  ipToBytes,
  netmaskToLength,
  parseIp,
} from '../src/net/ip.ts';
import { decimal, type Warn } from './argument.ts';

export const usualLength = (address: Ip): number => (familyOf(address) === 4 ? classfulLength(address) : 64);

/** Reads a prefix length or a dotted mask. Undefined for empty text, and with a warning for bad text. */
export function parseNetmask(text: string, family: Family, warn: Warn): number | undefined {
  if (text === '') return undefined;
  const mask = family === 4 ? parseIp(text, 4) : undefined;
  const length = mask === undefined ? decimal(text, 0, bitsOf(family)) : netmaskToLength(mask);
  if (length !== undefined) return length;
  const fix = `give a length up to ${bitsOf(family)}${family === 4 ? ', or a mask such as 255.255.255.0' : ''}`;
  if (mask === undefined) {
    warn(`ignoring the netmask '${text}'`, fix);
    return undefined;
  }
  const bits = ipToBytes(mask).reduce((sum, byte) => (sum << 8) | byte, 0);
  const throughLastBit = Math.clz32(bits & -bits) + 1;
  warn(`the netmask '${text}' has gaps and counts as /${throughLastBit}`, fix);
  return throughLastBit;
}
