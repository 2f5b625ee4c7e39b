import { type Duration, type Instant, seconds } from '../../base/time.ts';
import { defaultPrefix, formatPrefix, type Ip, isLinkLocal, isMulticast, type Prefix } from '../../net/ip.ts';
import type { Address, IpConfig, Route } from '../../net/ip-config.ts';
import { LIMITS } from '../limits.ts';
import { finite, lifetimeOf } from '../timing.ts';
import { isHostAddress } from '../wire.ts';
import type { Preference, PrefixInformation, RouteInformation, RouterAdvertisement } from './message.ts';

interface Timed {
  /** What identifies the entry in its list. For a name server, a domain or a NAT64 prefix, its text. */
  readonly key: string;
  readonly validUntil: Instant;
  /** When to send a solicitation, if no router has refreshed the entry by then. */
  readonly refreshAt: Instant;
}

export interface LearntRoute extends Timed {
  readonly destination: Prefix;
  /** Absent for a prefix that is on the link. */
  readonly gateway?: Ip;
  readonly preference?: Preference;
}

export interface LearntPrefix extends Timed {
  readonly prefix: Prefix;
  readonly preferredUntil: Instant;
  /** The prefix is known only from an address that is already on the link, so no new address is formed in it. */
  readonly recalled?: boolean;
}

/**
 * All that the routers on one link have advertised. Each list is in the order in which its entries were first heard.
 */
export interface RouterInfo {
  /** Default routes. */
  readonly routers: readonly LearntRoute[];
  readonly routes: readonly LearntRoute[];
  /** The prefixes in which to form SLAAC addresses. */
  readonly prefixes: readonly LearntPrefix[];
  readonly nameServers: readonly Timed[];
  readonly searchDomains: readonly Timed[];
  readonly nat64Prefixes: readonly Timed[];
  /** The routers whose last advertisement had the M or O flag. */
  readonly dhcpHints: readonly { readonly router: Ip; readonly managed: boolean }[];
  readonly mtu?: number;
  readonly hopLimit?: number;
  readonly reachableTime?: Duration;
  readonly retransTimer?: Duration;
  /** Entries refused so far because their list was full. */
  readonly overLimit: number;
  /** The information comes from `recall`, and no advertisement has replaced it yet. */
  readonly recalled?: boolean;
}

/** The addresses, routes and settings that an earlier process, or the kernel, learnt from advertisements on a link. */
export interface Remains extends Partial<Pick<RouterInfo, 'dhcpHints' | 'mtu'>> {
  readonly prefixes: readonly Address[];
  readonly routes: readonly Route[];
  readonly nameServers?: readonly { readonly value: string; readonly validUntil?: Instant }[];
  readonly searchDomains?: Remains['nameServers'];
  readonly nat64Prefixes?: Remains['nameServers'];
}

export const NO_ROUTER_INFO: RouterInfo = {
  routers: [],
  routes: [],
  prefixes: [],
  nameServers: [],
  searchDomains: [],
  nat64Prefixes: [],
  dhcpHints: [],
  overLimit: 0,
};

const MIN_MTU = 1280;
const MAX_REACHABLE_TIME = seconds(3600);
const TWO_HOURS = seconds(7200);
const REFRESH_SHARE = 0.75;

const timed = (key: string, lifetime: Duration, now: Instant): Timed => ({
  key,
  validUntil: now + lifetime,
  refreshAt: now + lifetime * REFRESH_SHARE,
});

const isRoutable = ({ address }: Prefix): boolean => !isLinkLocal(address) && !isMulticast(address);

function routeVia(gateway: Ip, { prefix, preference, lifetime }: RouteInformation, now: Instant): LearntRoute {
  const key = `${formatPrefix(prefix)} ${gateway}`;
  return { ...timed(key, lifetimeOf(lifetime), now), destination: prefix, gateway, preference };
}

const onLinkRoute = ({ prefix, validLifetime }: PrefixInformation, now: Instant): LearntRoute => ({
  ...timed(formatPrefix(prefix), lifetimeOf(validLifetime), now),
  destination: prefix,
});

/** Whether SLAAC may form an address in this prefix (RFC 4862 §5.5.3 a to d). */
const formsAddress = ({ prefix, autonomous, preferredLifetime, validLifetime }: PrefixInformation): boolean =>
  autonomous && prefix.length === 64 && preferredLifetime <= validLifetime && isHostAddress(prefix.address);

function addressPrefix(information: PrefixInformation, known: readonly LearntPrefix[], now: Instant): LearntPrefix {
  const { prefix } = information;
  const before = known.find(({ key }) => key === prefix.address);
  const remaining = (before?.validUntil ?? now) - now;
  // §5.5.3 e: a forged advertisement must not be able to take an address away at once.
  const valid = Math.max(lifetimeOf(information.validLifetime), Math.min(remaining, TWO_HOURS));
  const preferred = lifetimeOf(information.preferredLifetime);
  return {
    ...timed(prefix.address, preferred || valid, now),
    prefix,
    validUntil: now + valid,
    preferredUntil: now + preferred,
    ...(before?.recalled && information.validLifetime === 0 && { recalled: true }),
  };
}

/**
 * Builds the initial state from what is already on the link. The link then keeps working if no router answers, and an
 * advertisement that withdraws a prefix finds that prefix.
 */
export function recall(remains: Remains, now: Instant): RouterInfo {
  const until = (key: string, end: Instant = Infinity): Timed => timed(key, end - now, now);
  /** Of two entries for one thing, the one that lasts longer counts. */
  function valid<Entry extends Timed>(entries: readonly Entry[], limit: number): Entry[] {
    const longest = new Map<string, Entry>();
    for (const entry of entries) {
      if (entry.validUntil > (longest.get(entry.key)?.validUntil ?? now)) longest.set(entry.key, entry);
    }
    return [...longest.values()].slice(0, limit);
  }
  const names = (entries: Remains['nameServers'] = []): Timed[] =>
    entries.map(({ value, validUntil }) => until(value, validUntil));
  const routes = remains.routes.map(({ destination, gateway, preference = 'medium', validUntil }): LearntRoute => {
    if (gateway === undefined) return { ...until(formatPrefix(destination), validUntil), destination };
    return { ...until(`${formatPrefix(destination)} ${gateway}`, validUntil), destination, gateway, preference };
  });
  const prefixes = remains.prefixes.map(({ address, length, validUntil, preferredUntil = Infinity }) => ({
    ...until(address, validUntil),
    prefix: { address, length },
    preferredUntil,
    recalled: true,
  }));
  const isDefault = ({ destination }: LearntRoute): boolean => destination.length === 0;
  return {
    routers: valid(routes.filter(isDefault), LIMITS.routers),
    routes: valid(
      routes.filter((route) => !isDefault(route)),
      LIMITS.routes,
    ),
    prefixes: valid(prefixes, LIMITS.addresses),
    nameServers: valid(names(remains.nameServers), LIMITS.servers),
    searchDomains: valid(names(remains.searchDomains), LIMITS.searchDomains),
    nat64Prefixes: valid(names(remains.nat64Prefixes), LIMITS.servers),
    dhcpHints: remains.dhcpHints ?? [],
    mtu: remains.mtu,
    overLimit: 0,
    recalled: true,
  };
}

/** Merges an advertisement into what is known. Expired entries must already have been removed from `before`. */
export function learn(before: RouterInfo, message: RouterAdvertisement, router: Ip, now: Instant): RouterInfo {
  // The link may be on another network by now, so a router's first advertisement replaces what was recalled. Addresses
  // may be in use, so they are left to expire (RFC 4862 §5.5.3).
  const replaces = before.recalled && (message.routerLifetime > 0 || before.routers.length === 0);
  const known = replaces ? { ...NO_ROUTER_INFO, prefixes: before.prefixes } : before;
  let { overLimit } = known;
  /** A full list refuses newcomers, so a flood cannot push out what is in use. */
  function merged<Entry extends Timed>(list: readonly Entry[], updates: readonly Entry[], limit: number): Entry[] {
    const entries = new Map(list.map((entry) => [entry.key, entry]));
    for (const update of updates) {
      if (update.validUntil <= now) entries.delete(update.key);
      else if (entries.has(update.key) || entries.size < limit) entries.set(update.key, update);
      else overLimit++;
    }
    return [...entries.values()];
  }

  const prefixes = message.prefixes.filter(({ prefix }) => isRoutable(prefix) && prefix.length > 0);
  const routes = message.routes.filter(({ prefix }) => isRoutable(prefix) && prefix.length > 0);
  // RFC 4191 §3.1: a route option for ::/0 overrides the header.
  const defaultRoute = message.routes.findLast(({ prefix }) => prefix.length === 0) ?? {
    prefix: defaultPrefix(6),
    preference: message.preference,
    lifetime: message.routerLifetime,
  };
  const otherHints = known.dhcpHints.filter((hint) => hint.router !== router);
  const hint = message.managed || message.otherConfig ? [{ router, managed: message.managed }] : [];

  const lists = {
    routers: merged(known.routers, [routeVia(router, defaultRoute, now)], LIMITS.routers),
    routes: merged(
      known.routes,
      [
        ...prefixes.filter(({ onLink }) => onLink).map((prefix) => onLinkRoute(prefix, now)),
        ...routes.map((route) => routeVia(router, route, now)),
      ],
      LIMITS.routes,
    ),
    prefixes: merged(
      known.prefixes,
      prefixes.filter(formsAddress).map((prefix) => addressPrefix(prefix, known.prefixes, now)),
      LIMITS.addresses,
    ),
    nameServers: merged(
      known.nameServers,
      message.nameServers
        .filter(({ address }) => isHostAddress(address))
        .map(({ address, lifetime }) => timed(address, lifetimeOf(lifetime), now)),
      LIMITS.servers,
    ),
    searchDomains: merged(
      known.searchDomains,
      message.searchDomains.map(({ name, lifetime }) => timed(name, lifetimeOf(lifetime), now)),
      LIMITS.searchDomains,
    ),
    nat64Prefixes: merged(
      known.nat64Prefixes,
      message.nat64Prefixes
        .filter(({ prefix }) => isHostAddress(prefix.address) && isRoutable(prefix))
        .map(({ prefix, lifetime }) => timed(formatPrefix(prefix), lifetimeOf(lifetime), now)),
      LIMITS.servers,
    ),
  };
  // RFC 4861 §6.3.4: an unspecified value leaves the earlier one in place.
  return {
    ...lists,
    overLimit,
    ...(known.recalled && { recalled: true }),
    dhcpHints: [...otherHints, ...hint].slice(-LIMITS.routers),
    mtu: message.mtu >= MIN_MTU ? message.mtu : known.mtu,
    hopLimit: message.hopLimit || known.hopLimit,
    reachableTime: (message.reachableTime <= MAX_REACHABLE_TIME && message.reachableTime) || known.reachableTime,
    retransTimer: message.retransTimer || known.retransTimer,
  };
}

/** The earliest value of `field` among all entries. */
export const earliest = (known: RouterInfo, field: 'validUntil' | 'refreshAt', after: Instant = -Infinity): Instant =>
  [known.routers, known.routes, known.prefixes, known.nameServers, known.searchDomains, known.nat64Prefixes]
    .flat()
    .reduce((least, entry) => (entry[field] > after ? Math.min(least, entry[field]) : least), Infinity);

/** Drops the expired entries. Returns the same object if there are none. */
export function withoutExpired(known: RouterInfo, now: Instant): RouterInfo {
  if (earliest(known, 'validUntil') > now) return known;
  const isValid = (entry: Timed): boolean => entry.validUntil > now;
  return {
    ...known,
    routers: known.routers.filter(isValid),
    routes: known.routes.filter(isValid),
    prefixes: known.prefixes.filter(isValid),
    nameServers: known.nameServers.filter(isValid),
    searchDomains: known.searchDomains.filter(isValid),
    nat64Prefixes: known.nat64Prefixes.filter(isValid),
  };
}

/** The DHCPv6 mode that the M and O flags ask for. Where routers disagree, the one that asks for most wins. */
export function dhcp6ModeOf({ dhcpHints }: RouterInfo): 'stateful' | 'stateless' | undefined {
  if (dhcpHints.length === 0) return undefined;
  return dhcpHints.some(({ managed }) => managed) ? 'stateful' : 'stateless';
}

const RANK: Readonly<Record<Preference, number>> = { high: 0, medium: 1, low: 2 };

/** A prefix on the link needs no router, and so comes first. */
const rankOf = ({ gateway, preference = 'medium' }: LearntRoute): number =>
  gateway === undefined ? -1 : RANK[preference];

const byPreference = (routes: readonly LearntRoute[]): LearntRoute[] =>
  routes.toSorted((a, b) => rankOf(a) - rankOf(b));

/**
 * An address does not put its prefix on the link (RFC 5942): add it with no prefix route, as `routes` has those.
 * Of the routes to one destination, the most preferred comes first. `mtu` is IPv6's own, not the link's.
 */
export function ndiscIpConfig(
  known: RouterInfo,
  addressIn: (prefix: Prefix, isRecalled: boolean) => Ip | undefined,
): IpConfig {
  const routes = [...byPreference(known.routes), ...byPreference(known.routers)];
  return {
    addresses: known.prefixes.flatMap(({ prefix, validUntil, preferredUntil, recalled = false }) => {
      const address = addressIn(prefix, recalled);
      const lifetimes = { validUntil: finite(validUntil), preferredUntil: finite(preferredUntil) };
      return address === undefined ? [] : [{ address, length: prefix.length, ...lifetimes }];
    }),
    routes: routes.map(({ destination, gateway, preference, validUntil }) => ({
      destination,
      gateway,
      preference,
      validUntil: finite(validUntil),
    })),
    nameServers: known.nameServers.map(({ key }) => key),
    searchDomains: known.searchDomains.map(({ key }) => key),
    ntpServers: [],
    mtu: known.mtu,
  };
}
