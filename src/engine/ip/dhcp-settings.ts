import { type Family, type Prefix, parsePrefix } from '../../net/ip.ts';
import type { Profile } from '../../profile/profile.ts';
import type { Fqdn } from '../../protocol/fqdn.ts';
import { methodOf, usesClat } from '../profiles/predicates.ts';
import type { IpHost } from './host.ts';

const FLAG = { serverUpdate: 1, encoded: 2, noUpdate: 4 } as const;

export const mudUrlOf = ({ connection }: Profile): string | undefined =>
  connection['mud-url'] === 'none' ? undefined : connection['mud-url'];

export const rejectedServers = (profile: Profile, family: Family): Prefix[] =>
  profile[`ipv${family}`]?.['dhcp-reject-servers']?.flatMap((text) => parsePrefix(text, family) ?? []) ?? [];

export const sendsRelease = (profile: Profile, family: Family): boolean =>
  profile[`ipv${family}`]?.['dhcp-send-release'] === 1;

/** The default, `auto`, does without a lease only where `ipv4.clat` can take its place. */
export function prefersIpv6Only(profile: Profile): boolean {
  const choice = profile.ipv4?.['dhcp-ipv6-only-preferred'];
  if (choice === 0 || choice === 1) return choice === 1 && profile.ipv6?.method !== 'disabled';
  return usesClat(profile) && methodOf(profile, 6) === 'auto';
}

function fqdnOf(name: string, flags: number | undefined): Fqdn {
  const bits = flags || FLAG.serverUpdate | FLAG.encoded;
  const has = (flag: number): boolean => (bits & flag) !== 0;
  return { name, serverUpdate: has(FLAG.serverUpdate), encoded: has(FLAG.encoded), noUpdate: has(FLAG.noUpdate) };
}

/** The host name or FQDN options that the client sends. */
export function nameOptions(host: IpHost, family: Family): { hostname?: string; fqdn?: Fqdn } {
  const ip = host.effective[`ipv${family}`] ?? {};
  if (ip['dhcp-send-hostname'] === false) return {};
  const fqdn = family === 4 ? host.effective.ipv4?.['dhcp-fqdn'] : (ip['dhcp-hostname'] ?? host.hostname());
  if (fqdn) return { fqdn: fqdnOf(fqdn, ip['dhcp-hostname-flags']) };
  return { hostname: ip['dhcp-hostname'] ?? host.hostname()?.split('.')[0] };
}

/** The code point of a class selector such as `CS6` (RFC 2474, section 4.2.2). */
export const dscpOf = (name = 'CS0'): number => Number(name.slice(2)) * 8;
