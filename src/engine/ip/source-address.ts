// The first address of a profile is to be the source of outgoing traffic. The kernel has its own idea: in IPv4 it
// takes the oldest address of a subnet (the primary), and in IPv6 the newest among equals.

import { groupBy } from '../../base/collections.ts';
import { contains, familyOf, formatPrefix, type Ip, isLinkLocal, isLoopback, networkOf } from '../../net/ip.ts';
import type { Address } from '../../net/ip-config.ts';
import type { KernelAddress, KernelRoute } from '../../platform-api.ts';
import type { DesiredAddress } from './desired.ts';
import { addressKey } from './keys.ts';

/** Where the order of the addresses cannot be mended, the routes name their source. */
export interface SourceOverride {
  readonly source: Address;
  /** The address that the kernel would choose. */
  readonly rival: KernelAddress;
}

const subnetOf = ({ address, length, peer }: Address): Address => networkOf({ address: peer ?? address, length });
const subnetKey = (address: Address): string => formatPrefix(subnetOf(address));
const isGlobal = ({ address }: Address): boolean => !isLinkLocal(address) && !isLoopback(address);

/** `ranked` is in the order in which the addresses should have been added, and `ageOf` gives the order in which they were. */
function addedTooEarly(ranked: readonly DesiredAddress[], ageOf: (address: Address) => number): DesiredAddress[] {
  let newest = -Infinity;
  return ranked.filter((address) => {
    const isEarly = ageOf(address) < newest;
    newest = isEarly ? Infinity : ageOf(address);
    return isEarly;
  });
}

/**
 * The keys of the addresses that have to be removed and added again to get their rank. `wanted` is in the order of
 * preference, and `present` in the kernel's. Of IPv6 addresses only static ones move: the others may have privacy
 * addresses, which would go with them.
 */
export function misplacedAddresses(wanted: readonly DesiredAddress[], present: readonly KernelAddress[]): Set<string> {
  if (wanted.length < 2 || present.length === 0) return new Set();
  const positions = new Map(present.map((address, at) => [addressKey(address), at]));
  const positionOf = (address: Address): number | undefined => positions.get(addressKey(address));
  const global = wanted.filter((address) => isGlobal(address) && address.origin !== 'clat');
  if (global.some(({ address }) => familyOf(address) === 6)) {
    const ageOf = (address: Address): number => -(positionOf(address) ?? -Infinity);
    const learnt = global.filter(({ origin }) => origin !== 'static').sort((a, b) => ageOf(a) - ageOf(b) || 0);
    const fixed = global.filter(({ origin }) => origin === 'static').reverse();
    return new Set(addedTooEarly([...learnt, ...fixed], ageOf).map(addressKey));
  }
  const subnets = groupBy(global, subnetKey);
  const ageOf = (address: Address): number => positionOf(address) ?? Infinity;
  return new Set([...subnets.values()].flatMap((ranked) => addedTooEarly(ranked, ageOf)).map(addressKey));
}

/** Finds another program's address that is primary in a subnet of ours, and an own subnet that is ahead of our first. */
export function ipv4Overrides(
  wanted: readonly Address[],
  present: readonly KernelAddress[],
  isApplied: (key: string) => boolean,
): SourceOverride[] {
  const global = wanted.filter(isGlobal);
  const keys = new Set(global.map(addressKey));
  const primaries = present.filter((address) => !address.secondary && isGlobal(address));
  return primaries.flatMap((rival, at) => {
    const key = addressKey(rival);
    const [first] = global;
    if (keys.has(key))
      return at === 0 && first && subnetKey(first) !== subnetKey(rival) ? { source: first, rival } : [];
    const source = isApplied(key) ? undefined : global.find((address) => subnetKey(address) === subnetKey(rival));
    return source ? { source, rival } : [];
  });
}

/** This is for a network root, where a static address cannot be moved ahead of a newer one that was learnt in its prefix. */
export function ipv6Overrides(wanted: readonly DesiredAddress[], present: readonly KernelAddress[]): SourceOverride[] {
  const source = wanted.find((address) => address.origin === 'static' && isGlobal(address));
  const at = present.findIndex(({ address, state }) => address === source?.address && state === 'usable');
  if (!source || at < 0) return [];
  const rival = present.slice(0, at).find(({ address, validUntil }) => validUntil && contains(source, address));
  return rival ? [{ source, rival }] : [];
}

/** Our own addresses, of which none may be removed without promoting another program's in its place. */
export function primariesAheadOfExternal(
  applied: ReadonlyMap<string, DesiredAddress>,
  present: readonly KernelAddress[],
): DesiredAddress[] {
  const shared = new Set(present.filter((own) => own.secondary && !applied.has(addressKey(own))).map(subnetKey));
  return present.flatMap((own) => (!own.secondary && shared.has(subnetKey(own)) && applied.get(addressKey(own))) || []);
}

/** Gives each route that has no source the one that the overrides ask for. `present` is in the kernel's order. */
export function withSources(
  routes: readonly KernelRoute[],
  overrides: readonly SourceOverride[],
  present: readonly KernelAddress[],
): KernelRoute[] {
  const prefixRoutes = routes.filter(({ protocol }) => protocol === 'kernel');
  const sourceFor = ({ gateway, destination }: KernelRoute): Ip | undefined => {
    if (familyOf(destination.address) === 6) {
      const source = overrides[0]?.source;
      // Other prefixes on the link have addresses of their own.
      return source && (gateway !== undefined || contains(source, destination.address)) ? source.address : undefined;
    }
    // The kernel takes the primary address of the gateway's subnet, or failing that the link's first.
    const nearest = present.find((own) => gateway !== undefined && contains(subnetOf(own), gateway));
    // The gateway's subnet may be one whose address is about to be added.
    if (!nearest && gateway && prefixRoutes.some((route) => contains(route.destination, gateway))) return undefined;
    const override = overrides.find(({ rival }) => rival === (nearest ?? present.find(isGlobal)));
    return nearest && override && subnetKey(override.source) !== subnetKey(nearest)
      ? undefined
      : override?.source.address;
  };
  return routes.map((route) => {
    const { attributes } = route;
    const src =
      attributes?.src !== undefined || (attributes?.type ?? 'unicast') !== 'unicast' ? undefined : sourceFor(route);
    return src === undefined ? route : { ...route, attributes: { ...attributes, src } };
  });
}

/**
 * The kernel gives another program's primary address a prefix route that outranks ours. Each pair is that route, and a
 * copy with our source, which wins if it is the older of the two.
 */
export function contestedPrefixRoutes(
  overrides: readonly SourceOverride[],
  index: number,
  table: number | undefined,
): { readonly ours: KernelRoute; readonly theirs: KernelRoute }[] {
  return overrides.flatMap(({ source, rival }) => {
    if (familyOf(rival.address) === 6 || rival.noPrefixRoute || rival.length === 32) return [];
    if (subnetKey(source) !== subnetKey(rival)) return [];
    const from = (src: Ip): KernelRoute => ({
      destination: subnetOf(rival),
      index,
      metric: rival.metric ?? 0,
      protocol: 'kernel',
      attributes: { src, table },
    });
    return { ours: from(source.address), theirs: from(rival.address) };
  });
}
