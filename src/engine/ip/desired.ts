import {
  contains,
  defaultPrefix,
  type Family,
  familyOf,
  hostPrefix,
  type Ip,
  isAnyAddress,
  isIp4Network,
  isLinkLocal,
  isLoopback,
  networkOf,
  type Prefix,
  parseIp,
} from '../../net/ip.ts';
import {
  type Address,
  hasForeignGateway,
  type IpConfig,
  MAIN_TABLE,
  NO_IP_CONFIG,
  type Route,
  type RoutingRule,
  tableOf,
} from '../../net/ip-config.ts';
import type { AddressSpec, KernelRoute, RouteProtocol } from '../../platform-api.ts';
import type { Profile } from '../../profile/profile.ts';
import type { AddressReport } from '../../state/report.ts';
import { extraRouting } from '../links/index.ts';
import { addressLabelOf, methodOf, noteOf } from '../profiles/predicates.ts';

export interface Source {
  readonly origin: AddressReport['origin'];
  readonly config: IpConfig;
}

export interface DesiredAddress extends AddressSpec {
  readonly origin: AddressReport['origin'];
}

/** All sources of one family, merged: what the kernel should have. */
export interface Desired extends IpConfig {
  readonly addresses: readonly DesiredAddress[];
  readonly routes: readonly KernelRoute[];
  readonly rules: readonly RoutingRule[];
  readonly gateway?: Ip;
}

export interface Placement {
  readonly index: number;
  /** This is the metric of routes that state none. */
  readonly metric: number;
  readonly table?: number;
  /** This is added to the metric of default routes. */
  readonly penalty?: number;
}

export const NOTHING_DESIRED: Desired = { ...NO_IP_CONFIG, addresses: [], routes: [], rules: [] };

/** NetworkManager's number for the table, rule and mark of `routed-dns`. */
const DNS_TABLE = 20053;
/** What the kernel makes of an IPv6 metric of 0. */
const IP6_USER_METRIC = 1024;
const SCOPE_LINK = 253;

export const isDefaultRoute = ({ destination, attributes }: Route): boolean =>
  destination.length === 0 && (attributes?.type ?? 'unicast') === 'unicast';

/** The kernel gives the loopback device these, and they must outlast a profile that lists them. */
const isBuiltIn = ({ connection }: Profile, { address, length }: Prefix): boolean =>
  connection.type === 'loopback' && ['127.0.0.1/8', '::1/128'].includes(`${address}/${length}`);

/** What the profile itself asks for. */
export function staticConfig(profile: Profile, family: Family): IpConfig {
  const ip = profile[`ipv${family}`] ?? {};
  const peer = parseIp(noteOf(profile, 'peer') ?? '', family);
  const { gateway } = ip;
  const hasGateway = gateway !== undefined && !isAnyAddress(gateway) && !ip['never-default'];
  return {
    addresses: (ip.addresses ?? [])
      .filter((address) => !isBuiltIn(profile, address))
      .map((address) => {
        const label = addressLabelOf(profile, address.address);
        return label === undefined ? address : { ...address, label };
      })
      .map((address, at) => (at === 0 && peer ? { ...address, peer } : address)),
    routes: [
      ...(hasGateway ? [{ destination: defaultPrefix(family), gateway }] : []),
      ...(ip.routes ?? []),
      ...extraRouting(profile, family).routes,
    ],
    nameServers: ip.dns ?? [],
    searchDomains: ip['dns-search'] ?? [],
    ntpServers: (noteOf(profile, 'ntp-servers')?.split(' ') ?? []).filter((server) => parseIp(server, family)),
  };
}

function place(route: Route, protocol: RouteProtocol, placement: Placement, rank = 0): KernelRoute {
  const { destination, gateway } = route;
  const table = route.attributes?.table || placement.table;
  const penalty = placement.penalty && isDefaultRoute(route) ? placement.penalty : 0;
  const metric = Math.min((route.metric ?? placement.metric) + rank + penalty, 0xffff_ffff);
  const family = familyOf(destination.address);
  let attributes = table ? { ...route.attributes, table } : route.attributes;
  // NetworkManager gives every IPv4 route that has no gateway the scope of the link, and scripts look for that.
  if (family === 4 && attributes?.type && attributes.type !== 'unicast' && attributes.type !== 'local')
    attributes = { ...attributes, scope: attributes.scope ?? SCOPE_LINK };
  const isNetwork = family === 4 ? isIp4Network(destination) : destination.length === 128;
  const placed = {
    destination: isNetwork ? destination : networkOf(destination),
    gateway: gateway === undefined || isAnyAddress(gateway) ? undefined : gateway,
    index: placement.index,
    metric: metric === 0 && family === 6 ? IP6_USER_METRIC : metric,
    protocol,
  };
  // Fields that a route does not use are left out, as each takes memory in a table of many thousands.
  const { preference, validUntil } = route;
  return attributes || preference || validUntil !== undefined
    ? { ...placed, preference, validUntil, attributes }
    : placed;
}

/** We add the prefix route instead of the kernel, as NetworkManager does, so that it gets the profile's table and metric. */
function prefixRoute({ address, length, peer }: Address): Route[] {
  const family = familyOf(address);
  if ((family === 4 && length === 32 && peer === undefined) || length === 0 || isLoopback(address)) return [];
  return [
    { destination: { address: peer ?? address, length }, attributes: family === 4 ? { src: address } : undefined },
  ];
}

/** A gateway that no route on the link covers gets one of its own: the kernel would refuse it otherwise. */
function withReachableGateways(routes: readonly KernelRoute[]): KernelRoute[] {
  const direct = routes.filter(({ gateway }) => gateway === undefined);
  const indirect = routes.filter(({ gateway }) => gateway !== undefined);
  const onLink = direct.filter(({ attributes }) => (attributes?.type ?? 'unicast') === 'unicast');
  const seen = new Set<string>();
  let previous: KernelRoute | undefined;
  for (const route of indirect) {
    // In a long table, most routes have the gateway of the one before them.
    if (route.gateway === previous?.gateway && route.attributes === previous?.attributes) continue;
    previous = route;
    const { gateway = '', attributes, index, metric, protocol } = route;
    const table = tableOf(route);
    if (attributes?.onlink || seen.has(`${gateway} ${table}`)) continue;
    seen.add(`${gateway} ${table}`);
    const covers = (own: Route): boolean =>
      (tableOf(own) === table || tableOf(own) === MAIN_TABLE) && contains(own.destination, gateway);
    if ((familyOf(gateway) === 6 && isLinkLocal(gateway)) || onLink.some(covers)) continue;
    const own = { table: attributes?.table, src: attributes?.src };
    direct.push({ destination: hostPrefix(gateway), attributes: own, index, metric, protocol });
  }
  return [...direct, ...indirect];
}

function routesOf(profile: Profile, family: Family, sources: readonly Source[], placement: Placement): KernelRoute[] {
  const ip = profile[`ipv${family}`] ?? {};
  const hasOwnGateway = sources.some(({ origin, config }) => origin === 'static' && ip.gateway && config.routes.length);
  return sources.flatMap(({ origin, config }) => {
    const isOwnSubnet = ({ destination, gateway }: Route): boolean =>
      gateway === undefined &&
      destination.length > 0 &&
      (origin === 'ra' || config.addresses.some(({ address }) => contains(destination, address)));
    const isWanted = (route: Route): boolean => {
      if (origin === 'clat') return !ip['never-default'];
      if (ip['ignore-auto-routes']) return isOwnSubnet(route);
      return !isDefaultRoute(route) || !(ip['never-default'] || hasOwnGateway);
    };
    // An advertisement says for itself what is on the link, and the kernel sees to fe80::/64 in its own tables.
    const isKernels = origin === 'link-local' && family === 6 && (ip['route-table'] || MAIN_TABLE) === MAIN_TABLE;
    const subnets = origin === 'ra' || origin === 'clat' || isKernels ? [] : config.addresses;
    const protocol = origin === 'dhcp' || origin === 'ra' ? origin : 'static';
    // The kernel would join the routes to one destination into a multipath route, whatever their preferences.
    const ranks = new Map<string, number>();
    const rankOf = (route: Route): number => {
      if (origin !== 'ra' && !isDefaultRoute(route)) return 0;
      const destination = `${route.destination.address}/${route.destination.length}`;
      const rank = ranks.get(destination) ?? 0;
      ranks.set(destination, rank + 1);
      return rank;
    };
    return [
      ...subnets.flatMap(prefixRoute).map((route) => place(route, 'kernel', placement)),
      ...(origin === 'static'
        ? config.routes.map((route) => place(route, 'static', placement))
        : config.routes.filter(isWanted).map((route) => place(route, protocol, placement, rankOf(route)))),
    ];
  });
}

/** `routed-dns`: each name server is reached through this link, whichever default route wins. */
function dnsRoutes(servers: readonly string[], routes: readonly KernelRoute[], family: Family): KernelRoute[] {
  return servers.flatMap((server) => {
    const address = parseIp(
      server.replace(/^dns\+\w+:\/\/\[?|\].*|[#%].*/g, '').replace(/^([\d.]+):\d+$/, '$1'),
      family,
    );
    if (address === undefined || isLinkLocal(address)) return [];
    const [best] = routes
      .filter(({ destination, attributes }) => !attributes?.type && contains(destination, address))
      .sort((a, b) => b.destination.length - a.destination.length || a.metric - b.metric);
    if (!best) return [];
    const attributes = { table: DNS_TABLE, onlink: best.attributes?.onlink };
    return [{ ...best, destination: hostPrefix(address), attributes, protocol: 'static' as const }];
  });
}

/** Merges the sources. An earlier one wins over a later one, and the profile's own comes first. */
export function desiredState(
  profile: Profile,
  family: Family,
  sources: readonly Source[],
  placement: Placement,
): Desired {
  const ip = profile[`ipv${family}`] ?? {};
  const addresses = new Map<string, DesiredAddress>();
  const unchecked = family === 6 && ip['dad-timeout'] === 0 ? { noDad: true } : undefined;
  for (const { origin, config } of sources) {
    const noPrefixRoute = !(origin === 'link-local' && family === 6);
    for (const address of config.addresses) {
      const key = family === 6 ? address.address : `${address.address}/${address.length}`;
      if (!addresses.has(key)) addresses.set(key, { ...address, origin, noPrefixRoute, ...unchecked });
    }
  }
  const forDns = sources.filter(({ origin }) => origin === 'static' || !ip['ignore-auto-dns']);
  const nameServers = [...new Set(forDns.flatMap(({ config }) => config.nameServers))];
  const routes = withReachableGateways(routesOf(profile, family, sources, placement));
  const toServers = ip['routed-dns'] === 1 ? dnsRoutes(nameServers, routes, family) : [];
  const dnsRule = {
    family,
    priority: DNS_TABLE,
    table: DNS_TABLE,
    invert: true,
    fwmark: DNS_TABLE,
    fwmask: 2 ** 32 - 1,
  };
  const [best] = routes
    .filter(
      (route) => route.destination.length === 0 && isDefaultRoute(route) && route.gateway && !hasForeignGateway(route),
    )
    .sort((a, b) => a.metric - b.metric);
  return {
    addresses: [...addresses.values()],
    routes: [...routes, ...toServers],
    rules: [
      ...(ip['routing-rules'] ?? []),
      ...(methodOf(profile, family) === 'disabled' ? [] : extraRouting(profile, family).rules),
      ...(toServers.length > 0 ? [dnsRule] : []),
    ],
    gateway: best?.gateway,
    nameServers,
    searchDomains: [...new Set(forDns.flatMap(({ config }) => config.searchDomains))],
    ntpServers: [...new Set(sources.flatMap(({ config }) => config.ntpServers))],
    mtu: sources.find(({ config }) => config.mtu !== undefined)?.config.mtu,
    hostname: sources.find(({ config }) => config.hostname !== undefined)?.config.hostname,
  };
}
