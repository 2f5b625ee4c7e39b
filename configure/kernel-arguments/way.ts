// Cuts a network down to the links, addresses, routes and name servers on the way to one host.

import { staticConfig } from '../../src/engine/ip/desired.ts';
import { defaultMetric } from '../../src/engine/links/index.ts';
import { methodOf } from '../../src/engine/profiles/predicates.ts';
import { parseNameServer } from '../../src/net/dns-syntax.ts';
import { contains, defaultPrefix, FAMILIES, type Family, familyOf, type Ip, networkOf } from '../../src/net/ip.ts';
import { MAIN_TABLE, type Route } from '../../src/net/ip-config.ts';
import type { Profile } from '../../src/profile/profile.ts';
import { type NamedLink, withDependencies } from './links.ts';

interface Hop {
  readonly link: NamedLink;
  readonly route: Route;
  readonly metric: number;
  /** `network` is the route to an address's own network, and `learnt` one from DHCP or a router. */
  readonly source: 'network' | 'stated' | 'learnt';
  readonly table: number;
}

const isAutomatic = (profile: Profile, family: Family): boolean => ['auto', 'dhcp'].includes(methodOf(profile, family));

function hopsOf(link: NamedLink, family: Family): Hop[] {
  const { profile, report } = link;
  if (['disabled', 'ignore'].includes(methodOf(profile, family))) return [];
  const values = profile[`ipv${family}`] ?? {};
  const applied = report?.[`ipv${family}`]?.routes ?? [];
  const { 'route-metric': stated = -1 } = values;
  const ownMetric = applied.find(
    ({ protocol, destination }) => protocol !== 'static' && destination.address !== 'fe80::',
  );
  const metric = stated >= 0 ? stated : (ownMetric?.metric ?? defaultMetric(profile.connection.type));
  const hops = (source: Hop['source'], routes: readonly Route[]): Hop[] =>
    routes.map((route) => ({
      ...{ link, route, source },
      metric: route.metric ?? metric,
      table: route.attributes?.table || values['route-table'] || MAIN_TABLE,
    }));
  const { addresses, routes } = staticConfig(profile, family);
  const learnt = applied.filter(({ protocol }) => protocol !== 'static');
  // Until a run has heard from the network, a link that asks is taken to get a default route, as a last resort.
  const expected = values['never-default'] ? [] : [{ destination: defaultPrefix(family), metric: 2 ** 32 + metric }];
  const hasHeard = report?.[`ipv${family}`]?.addresses.some(({ origin }) => origin === 'dhcp' || origin === 'ra');
  return [
    ...hops(
      'network',
      addresses.map((address) => ({ destination: networkOf(address) })),
    ),
    ...hops('stated', routes),
    ...(isAutomatic(profile, family) ? hops('learnt', hasHeard ? learnt : expected) : []),
  ];
}

const bestOf = (hops: readonly Hop[], address: Ip): Hop | undefined =>
  hops
    .filter(({ route }) => contains(route.destination, address))
    .sort((a, b) => b.route.destination.length - a.route.destination.length || a.metric - b.metric)[0];

/** Looks the address up as the kernel would for a new connection, which has no source address or mark yet. */
export function lookUp(links: readonly NamedLink[], address: Ip): Hop | undefined {
  const family = familyOf(address);
  const hops = links.flatMap((link) => hopsOf(link, family));
  const rules = links.flatMap(({ profile }) => profile[`ipv${family}`]?.['routing-rules'] ?? []);
  const main = { family, priority: 32766, table: MAIN_TABLE };
  for (const rule of [...rules, main as (typeof rules)[number]].sort((a, b) => a.priority - b.priority)) {
    const { from, to, fwmark, iif, oif, tos, ipproto, sport, dport, uidrange, suppressPrefixLength = -1 } = rule;
    const isSelective = from?.length || fwmark || iif || oif || tos || ipproto || sport || dport || uidrange?.[0];
    if ((!isSelective && (!to || contains(to, address))) === Boolean(rule.invert)) continue;
    if (rule.action) return undefined;
    const hop = bestOf(
      hops.filter(({ table }) => table === rule.table),
      address,
    );
    const type = hop?.route.attributes?.type ?? 'unicast';
    if (hop && type !== 'throw' && hop.route.destination.length > suppressPrefixLength)
      return type === 'unicast' ? hop : undefined;
  }
  return undefined;
}

/** A DHCP server is asked only if the way leads through what it gives. */
function reduced(link: NamedLink, used: readonly Hop[], servers: readonly string[]): NamedLink {
  const { profile } = link;
  const [ipv4, ipv6] = FAMILIES.map((family) => {
    const own = used.filter((hop) => hop.link === link && familyOf(hop.route.destination.address) === family);
    const values = profile[`ipv${family}`] ?? {};
    if (own.length === 0) return { method: 'disabled' };
    const direct = hopsOf(link, family).filter(({ route }) => route.gateway === undefined);
    const toGateways = own.flatMap(({ route }) => (route.gateway && bestOf(direct, route.gateway)) || []);
    const hops = [...own, ...toGateways];
    const stated = hops.filter(({ source }) => source === 'stated').map(({ route }) => route);
    const all = values.addresses ?? [];
    const addresses = all.filter(
      (address, at) =>
        stated.some(({ attributes }) => attributes?.src === address.address) ||
        hops.some(({ source, route: { destination } }) => {
          const isItsNetwork = ({ address, length }: (typeof all)[number]): boolean =>
            source === 'network' && length === destination.length && contains(destination, address);
          return all.findIndex(isItsNetwork) === at;
        }),
    );
    const asks =
      isAutomatic(profile, family) && (addresses.length === 0 || hops.some(({ source }) => source === 'learnt'));
    const gateway = stated.find((route) => route.destination.length === 0 && route.gateway === values.gateway)?.gateway;
    // One route to each place is left, so metrics and tables have nothing more to decide.
    const routes = stated
      .filter((route) => !(gateway && route.destination.length === 0))
      .map((route) => ({ ...route, metric: undefined, attributes: { ...route.attributes, table: undefined } }));
    return {
      ...values,
      method: asks ? values.method : 'manual',
      addresses: addresses.length > 0 || asks ? addresses : all.slice(0, 1),
      ...{
        gateway,
        routes,
        'may-fail': false,
        dns: servers.filter((server) => familyOf(parseNameServer(server)?.address ?? '') === family),
      },
      ...{
        'route-metric': undefined,
        'route-table': undefined,
        'routing-rules': undefined,
        'never-default': undefined,
      },
    };
  });
  return { ...link, profile: { ...profile, ipv4, ipv6 } as Profile };
}

const serversOf = ({ profile }: NamedLink): string[] =>
  FAMILIES.flatMap((family) => profile[`ipv${family}`]?.dns ?? []);

/**
 * The result is undefined if no route leads to the address. The name servers are those that the same link reaches.
 * If the host is known by name and there is none, the way to others is added.
 */
export function wayTo(links: readonly NamedLink[], address: Ip, isNamed: boolean): NamedLink[] | undefined {
  const hop = lookUp(links, address);
  if (!hop) return undefined;
  const reachable = [...new Set(links.flatMap(serversOf))].flatMap((server) => {
    const ip = parseNameServer(server)?.address;
    const way = ip === undefined ? undefined : lookUp(links, ip);
    return way ? { server, way } : [];
  });
  const near = reachable.filter(({ way }) => way.link === hop.link);
  const lacksServer = isNamed && near.length === 0 && hop.source !== 'learnt';
  const servers = lacksServer ? reachable.filter(({ way }) => way.link === reachable[0]?.way.link) : near;
  const asking = links.flatMap((link) => hopsOf(link, 4)).find(({ source }) => source === 'learnt');
  const used = [
    hop,
    ...servers.map(({ way }) => way),
    ...(lacksServer && servers.length === 0 && asking ? [asking] : []),
  ];

  return withDependencies([...new Set(used.map(({ link }) => link))], links).map((link) => {
    if (link.controller !== undefined) return link;
    const own = servers.filter(({ way }) => way.link === link).map(({ server }) => server);
    return reduced(link, used, own);
  });
}
