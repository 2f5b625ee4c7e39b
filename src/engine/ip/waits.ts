/** What a profile's addresses are waited for with, and for how long. A run and `plan` both follow these rules. */
import { type Duration, seconds } from '../../base/time.ts';
import type { Family } from '../../net/ip.ts';
import type { Profile } from '../../profile/profile.ts';

export const LINK_LOCAL_TIMEOUT = seconds(30);

/** Where either family would do, a boot still expects IPv4 if there is any: a quick router must not cut DHCP short. */
const IPV4_HEAD_START = seconds(2);
const DHCP_TIMEOUT = seconds(45);
const ROUTER_TIMEOUT = seconds(30);
const FOR_EVER = 0x7fff_ffff;

/** Reads a property in seconds, where 0 means the default and the largest number means for ever. */
const timeoutOf = (value: number | undefined): Duration | undefined =>
  value === FOR_EVER ? Infinity : value ? seconds(value) : undefined;

export const dhcpTimeout = (profile: Profile, family: Family): Duration =>
  timeoutOf(profile[`ipv${family}`]?.['dhcp-timeout']) ?? DHCP_TIMEOUT;

export const routerTimeout = ({ ipv6 }: Profile): Duration =>
  timeoutOf(ipv6?.['ra-timeout']) ?? timeoutOf(ipv6?.['dhcp-timeout']) ?? ROUTER_TIMEOUT;

export const mayFail = (profile: Profile, family: Family): boolean => profile[`ipv${family}`]?.['may-fail'] ?? true;

/** How long a family that may fail is waited for even though the other one is up. */
export function requiredTime(profile: Profile, family: Family, isBooting: boolean): Duration {
  const required = profile[`ipv${family}`]?.['required-timeout'] ?? -1;
  if (required < 0) return family === 4 && isBooting ? IPV4_HEAD_START : 0;
  return required === FOR_EVER ? Infinity : required;
}
