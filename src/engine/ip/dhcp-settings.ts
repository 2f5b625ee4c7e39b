import { type Duration, seconds } from '../../base/time.ts';
import type { Family } from '../../net/ip.ts';
import type { Profile } from '../../profile/profile.ts';
import type { Fqdn } from '../../protocol/fqdn.ts';
import type { IpHost } from './host.ts';

const FOR_EVER = 0x7fff_ffff;
const DEFAULT_TIMEOUT = seconds(45);
const ROUTER_TIMEOUT = seconds(30);
const FLAG = { serverUpdate: 1, encoded: 2, noUpdate: 4 } as const;

/** Reads a property in seconds, where 0 means the default and the largest number means for ever. */
const timeoutOf = (value: number | undefined): Duration | undefined =>
  value === FOR_EVER ? Infinity : value ? seconds(value) : undefined;

export const dhcpTimeout = (profile: Profile, family: Family): Duration =>
  timeoutOf(profile[`ipv${family}`]?.['dhcp-timeout']) ?? DEFAULT_TIMEOUT;

export const routerTimeout = ({ ipv6 }: Profile): Duration =>
  timeoutOf(ipv6?.['ra-timeout']) ?? timeoutOf(ipv6?.['dhcp-timeout']) ?? ROUTER_TIMEOUT;

export function mudUrlOf({ connection }: Profile): string | undefined {
  return connection['mud-url'] === 'none' ? undefined : connection['mud-url'];
}

/** `auto` follows `ipv4.clat`, which we do not apply. */
export const prefersIpv6Only = ({ ipv4, ipv6 }: Profile): boolean =>
  ipv4?.['dhcp-ipv6-only-preferred'] === 1 && ipv6?.method !== 'disabled';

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
