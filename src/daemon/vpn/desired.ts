/** Works out the addresses, routes and name servers that a VPN asks for. Nothing here touches the kernel. */
import type { DnsEntry } from '../../dns/entries.ts';
import { type Desired, desiredState, isDefaultRoute, type Source, staticConfig } from '../../engine/ip/desired.ts';
import { methodOf } from '../../engine/profiles/predicates.ts';
import { contains, type Family, familyOf, formatPrefix, hostPrefix, type Ip, isLinkLocal } from '../../net/ip.ts';
import { type IpConfig, MAIN_TABLE, type Route } from '../../net/ip-config.ts';
import type { Link } from '../../net/link.ts';
import type { KernelRoute } from '../../platform-api.ts';
import type { IpValues, Profile } from '../../profile/profile.ts';
import type { PluginConfig } from './plugin-config.ts';

/** NetworkManager's numbers, with which a VPN wins over every device. */
const DEFAULT_METRIC = 50;
const DEFAULT_DNS_PRIORITY = 50;

function placementOf(profile: Profile, family: Family): { metric: number; table?: number } {
  const { 'route-metric': metric = -1, 'route-table': table } = profile[`ipv${family}`] ?? {};
  return { metric: metric < 0 ? DEFAULT_METRIC : metric, table: table || undefined };
}

/** Without a tunnel, packets still leave by the base's router, and the kernel picks those to encrypt by their source. */
function throughRouter(config: IpConfig, router: Ip | undefined): IpConfig {
  const src = config.addresses[0]?.address;
  const complete = (route: Route): Route =>
    route.gateway === undefined ? { ...route, gateway: router, attributes: { src, ...route.attributes } } : route;
  return { ...config, routes: config.routes.map(complete) };
}

/** `index` is the tunnel's link, or the base's where there is none. `router` is the base's. */
export function desiredOfVpn(
  profile: Profile,
  family: Family,
  config: PluginConfig,
  { index, router }: { index: number; router?: Ip },
): Desired | undefined {
  const method = methodOf(profile, family);
  if (method === 'disabled' || method === 'ignore') return undefined;
  const sources: Source[] = [{ origin: 'static', config: staticConfig(profile, family) }];
  const reported = method === 'auto' ? config.ip[family] : undefined;
  if (reported) {
    // A route to the server must not lead into the tunnel.
    const toServer = config.gateway && formatPrefix(hostPrefix(config.gateway));
    const own = { ...reported, routes: reported.routes.filter((each) => formatPrefix(each.destination) !== toServer) };
    // The profile's `ignore-auto-*` and `never-default` treat a plug-in's report as they do a lease.
    sources.push({ origin: 'dhcp', config: config.tunnel === undefined ? throughRouter(own, router) : own });
  }
  const desired = desiredState(profile, family, sources, { index, ...placementOf(profile, family) });
  // The base reaches its own router.
  const toRouter = config.tunnel === undefined && router !== undefined && formatPrefix(hostPrefix(router));
  return {
    ...desired,
    // The server hands out each address once, so there is no duplicate to wait for.
    addresses: desired.addresses.map((address) => ({ ...address, noDad: family === 6 })),
    routes: desired.routes
      .filter(({ destination }) => formatPrefix(destination) !== toRouter)
      .map((route) => (route.protocol === 'dhcp' ? { ...route, protocol: 'static' } : route)),
  };
}

/**
 * Pins the server to the route that leads to it without this VPN, among `candidates`. Between equal prefixes the
 * base's route wins. The router gets a route too, since the VPN may claim the subnet that it is in.
 */
export function routesToServer(
  profile: Profile,
  server: Ip,
  candidates: readonly KernelRoute[],
  baseIndex: number | undefined,
): KernelRoute[] {
  const family = familyOf(server);
  if (profile[`ipv${family}`]?.['auto-route-ext-gw'] === 0) return [];
  const isOfBase = ({ index }: KernelRoute): number => Number(index === baseIndex);
  const isInMain = ({ attributes }: KernelRoute): number => Number((attributes?.table || MAIN_TABLE) === MAIN_TABLE);
  const [best] = candidates
    .filter((route) => (route.attributes?.type ?? 'unicast') === 'unicast' && (isInMain(route) || isOfBase(route)))
    .filter(({ destination }) => contains(destination, server))
    .sort(
      (a, b) =>
        isInMain(b) - isInMain(a) ||
        b.destination.length - a.destination.length ||
        isOfBase(b) - isOfBase(a) ||
        a.metric - b.metric,
    );
  if (!best) return [];
  const { index, gateway } = best.nextHops?.[0] ?? best;
  const { metric, table } = placementOf(profile, family);
  const shared = { index, metric, protocol: 'static' as const, attributes: table ? { table } : undefined };
  const direct = { ...shared, destination: hostPrefix(gateway ?? server) };
  if (gateway === undefined || gateway === server) return [direct];
  const { src, mtu, onlink } = best.attributes ?? {};
  const toServer = { ...shared, destination: hostPrefix(server), gateway, attributes: { table, src, mtu, onlink } };
  // No VPN can claim an IPv6 router's link-local address, which IPv4 routes lead to as well under a CLAT.
  return familyOf(gateway) === 6 && (family === 4 || isLinkLocal(gateway)) ? [toServer] : [direct, toServer];
}

/** The profile's values for the family, with a VPN's default for `dns-priority`. */
export function dnsValuesOf(profile: Profile, family: Family): IpValues & { 'dns-priority': number } {
  const values = profile[`ipv${family}`];
  return { ...values, 'dns-priority': values?.['dns-priority'] || DEFAULT_DNS_PRIORITY };
}

export function dnsEntryOf(profile: Profile, family: Family, desired: Desired, { name, index }: Link): DnsEntry {
  const values = dnsValuesOf(profile, family);
  const { mdns, llmnr, 'dns-over-tls': dnsOverTls, dnssec } = profile.connection;
  const { nameServers, searchDomains } = desired;
  const neverDefault = values['never-default'] ?? false;
  return {
    ...{ name, index, family, nameServers, searchDomains, neverDefault, mdns, llmnr, dnsOverTls, dnssec },
    options: values['dns-options'] ?? [],
    priority: values['dns-priority'],
    // Servers that come with no domain would otherwise never be asked.
    hasDefaultRoute: desired.routes.some(isDefaultRoute) || (!neverDefault && searchDomains.length === 0),
    networks: [...desired.addresses, ...desired.routes.flatMap((route) => (route.gateway ? route.destination : []))],
    isVpn: true,
  };
}
