import { bitsOf, type Family, type Ip, isAnyAddress, netmaskToLength, type Prefix, parseIp } from '../../net/ip.ts';
import { type Complain, quoted } from '../complaint.ts';

/** Slashes, commas and semicolons are interchangeable, and older files end with one. */
export function splitFields(text: string): string[] {
  const fields = text.split(/[/,;]/);
  return text.includes(' ') ? fields.map((field) => field.trim()) : fields;
}

/** Takes the address from `fields`, and its length if one is there. */
export function takePrefix(
  fields: string[],
  family: Family,
  usualLength: number,
  complain: Complain,
): Prefix | undefined {
  const host = fields.shift() ?? '';
  const address = parseIp(host, family);
  if (address === undefined) {
    const example = family === 4 ? '198.51.100.0/24' : '2001:db8::/64';
    complain(`${quoted(host)} is not an IPv${family} address, so the key is ignored`, `write it like ${example}`);
    return undefined;
  }

  const next = fields[0] ?? '';
  const isNetmask = next.startsWith('255.') && parseIp(next, family) !== undefined;
  const given = isNetmask || /^\d*$/.test(next) ? fields.shift() : undefined;
  const length = isNetmask ? netmaskToLength(next) : given ? Number(given) : undefined;
  if (length !== undefined && length <= bitsOf(family)) return { address, length };
  const fault = given ? `${quoted(given)} is not a prefix length` : 'the prefix length is missing';
  complain(`${fault}, so /${usualLength} is used`, `write ${address}/LENGTH, from 0 to ${bitsOf(family)}`);
  return { address, length: usualLength };
}

/** An empty field and the zero address both mean that there is no gateway. Returns undefined for an invalid one. */
export function parseGateway(text: string, family: Family, complain: Complain): { gateway?: Ip } | undefined {
  const gateway = parseIp(text, family);
  if (gateway !== undefined) return isAnyAddress(gateway) ? {} : { gateway };
  if (text === '') return {};
  complain(`the gateway ${quoted(text)} is not an IPv${family} address, so the key is ignored`, 'correct or remove it');
  return undefined;
}

/** `ADDRESS/LENGTH[,GATEWAY]` and its older spellings. */
export function parseAddress(
  text: string,
  family: Family,
  complain: Complain,
): { address: Prefix; gateway?: Ip } | undefined {
  const fields = splitFields(text);
  const address = takePrefix(fields, family, family === 4 ? 24 : 64, complain);
  const via = address && parseGateway(fields.shift() ?? '', family, complain);
  if (!address || !via) return undefined;
  if (fields.every((field) => field === '')) return { address, ...via };
  complain('there is more after the gateway, so the key is ignored', 'give each address a key: address1, address2, …');
  return undefined;
}
