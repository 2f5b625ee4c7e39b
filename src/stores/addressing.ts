// The rules about addresses and name servers that all formats share.
import { classfulLength, FAMILIES, type Family, familyOf, netmaskToLength, parseIp } from '../net/ip.ts';
import { type Conversion, type Origin, type Report, reportLeftOut } from './conversion.ts';

const TAKES_NAME_SERVERS = ['auto', 'manual', 'dhcp', 'shared'];

/** `ADDRESS/LENGTH`, where the length may come from a netmask, a number, or the address's class. */
export function withLength(address: string, netmask: string | undefined): string {
  if (address.includes('/') || parseIp(address) === undefined) return address;
  if (netmask === undefined) return `${address}/${familyOf(address) === 6 ? 64 : classfulLength(address)}`;
  return `${address}/${(parseIp(netmask) && netmaskToLength(netmask)) ?? netmask}`;
}

export const takesNameServers = (conversion: Conversion, family: Family): boolean =>
  TAKES_NAME_SERVERS.includes(conversion.get(`ipv${family}.method`) ?? '');

/** Call this once the methods are set: a profile keeps each server under its own family, which must be in use. */
export function addNameServers(
  conversion: Conversion,
  servers: readonly string[],
  origin: Origin,
  report: Report,
): void {
  for (const server of servers) {
    const family = familyOf(server);
    if (takesNameServers(conversion, family)) conversion.append(`ipv${family}.dns`, [server], origin);
    else reportLeftOut(report, origin, `the link has no IPv${family} to reach ${server}`, 'move it to a link that has');
  }
}

export function addSearchDomains(
  conversion: Conversion,
  domains: readonly string[],
  origin: Origin,
  report: Report,
): void {
  const family = FAMILIES.find((each) => takesNameServers(conversion, each));
  if (family) conversion.append(`ipv${family}.dns-search`, domains, origin);
  else reportLeftOut(report, origin, 'the link has no address', 'move it to a link that has');
}

/** Makes the link a port, which has no addresses of its own. */
export function makePort(conversion: Conversion, controller: string, type: string, origin: Origin): void {
  conversion.set('connection.controller', controller, origin);
  conversion.set('connection.port-type', type, origin);
}

/** A port of anything but a VRF has no IP configuration. Lines that gave it an address or a route are reported. */
export function dropAddressingOfPort(conversion: Conversion, report: Report): void {
  const controller = conversion.get('connection.controller');
  if (controller === undefined || conversion.get('connection.port-type') === 'vrf') return;
  for (const family of FAMILIES) {
    const isConfigured = conversion.count(family, 'address') + conversion.count(family, 'route') > 0;
    for (const origin of conversion.remove(`ipv${family}`)) {
      if (!isConfigured || origin === conversion.origin) continue;
      reportLeftOut(report, origin, `the link is a port of ${controller}`, `move it to ${controller}`);
    }
  }
}
