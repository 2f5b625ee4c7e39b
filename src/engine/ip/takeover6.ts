import { type Ip, isLinkLocal, networkOf } from '../../net/ip.ts';
import type { KernelAddress, KernelRoute } from '../../platform-api.ts';
import { NO_ROUTER_INFO, type RouterInfo, recall } from '../../protocol/ndisc/index.ts';
import { finite } from '../../protocol/timing.ts';
import type { AdvertisedReport } from '../../state/report.ts';
import { addressesOf, type IpHost } from './host.ts';

export const slaacPrefixOf = (address: Ip): Ip => networkOf({ address, length: 64 }).address;

/** The link's addresses that we, the kernel or another program formed from an advertised prefix. */
export function slaacAddresses(host: IpHost): KernelAddress[] {
  const origins = new Map(host.inherited(6).addresses.map(({ address, origin }) => [address, origin]));
  return addressesOf(host, 6).filter(({ address, length, validUntil, secondary }) => {
    if (length !== 64 || secondary || isLinkLocal(address)) return false;
    return origins.has(address) ? origins.get(address) === 'ra' : validUntil !== undefined;
  });
}

/**
 * What routers said before this activation began. The kernel has the addresses and routes, with their current
 * lifetimes. Only the last report has the rest.
 */
export function earlierAdvertisements(host: IpHost, routes: readonly KernelRoute[]): RouterInfo {
  const addresses = slaacAddresses(host);
  const { advertised } = host.inherited(6);
  if (addresses.length + routes.length === 0) return NO_ROUTER_INFO;
  const prefixes = addresses.map((own) => ({ ...own, address: slaacPrefixOf(own.address) }));
  return recall({ ...advertised, prefixes, routes }, host.context.platform.clock.now());
}

/** The part of what routers said that the kernel cannot hold for the next process. */
export function advertisedReport(known: RouterInfo): AdvertisedReport {
  const entries = (list: RouterInfo['nameServers']): AdvertisedReport['nameServers'] =>
    list.map(({ key, validUntil }) => ({ value: key, validUntil: finite(Math.floor(validUntil)) }));
  const { nameServers, searchDomains, dhcpHints, mtu } = known;
  const nat64 = known.nat64Prefixes.length > 0 && { nat64Prefixes: entries(known.nat64Prefixes) };
  return { nameServers: entries(nameServers), searchDomains: entries(searchDomains), dhcpHints, mtu, ...nat64 };
}

/**
 * An address with another interface id than ours is left to run out, since a connection may use it. Once its
 * prefix is withdrawn, new connections must not start from it (RFC 4862 §5.5.4).
 */
export function deprecateWithdrawn(host: IpHost, known: RouterInfo, isOurs: (address: Ip) => boolean): void {
  const { kernel, clock } = host.context.platform;
  const now = clock.now();
  for (const { key, validUntil, preferredUntil } of known.prefixes) {
    if (preferredUntil > now) continue;
    for (const own of slaacAddresses(host)) {
      if (slaacPrefixOf(own.address) !== key || isOurs(own.address) || (own.preferredUntil ?? Infinity) <= now)
        continue;
      const lifetimes = { preferredUntil: now, validUntil: Math.min(own.validUntil ?? Infinity, validUntil) };
      // The next advertisement brings another try.
      kernel.setAddress(host.link.index, { ...own, ...lifetimes }).catch(() => {});
    }
  }
}
