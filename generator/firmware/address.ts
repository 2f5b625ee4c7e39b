import { type Family, type Ip, isAnyAddress, parseIp } from '../../src/net/ip.ts';
import type { Warn } from '../argument.ts';

export const FIRMWARE_ADVICE = "correct it in the firmware's boot settings";

/** A gateway or name server in a table. All zeros means that there is none. */
export function tableAddress(text: string, family: Family, role: string, warn: Warn): Ip | undefined {
  if (text === '' || isAnyAddress(parseIp(text) ?? '')) return undefined;
  const address = parseIp(text, family);
  if (address === undefined)
    warn(`ignoring the ${role} '${text}', which is not an IPv${family} address`, FIRMWARE_ADVICE);
  return address;
}
