// What 464XLAT (RFC 6877) translates between, and how that is chosen from what routers have advertised.
import type { Instant } from '../base/time.ts';
import { contains, type Ip, isUniqueLocal, type Prefix, parsePrefix } from '../net/ip.ts';
import type { RouterInfo } from '../protocol/ndisc/index.ts';

export interface Mapping {
  /** The address that programs see. */
  readonly address4: Ip;
  /** The address that stands for it on the wire. */
  readonly address6: Ip;
  readonly nat64: Prefix;
}

export interface Nat64Path {
  readonly nat64: Prefix;
  readonly router: Ip;
  /** The /64 in which to form `address6`. */
  readonly subnet: Prefix;
  /** When the choice may change with no advertisement. */
  readonly until: Instant;
}

/** IPv6's header is 20 bytes longer than IPv4's, and a fragment needs 8 more. */
export const TRANSLATION_OVERHEAD = 28;

/** 192.0.0.0/29 (RFC 7335). The lower addresses come last, as DS-Lite and other translators take those. */
export const clatAddresses = (): Ip[] => [5, 6, 7, 4, 3, 2, 1, 0].map((host) => `192.0.0.${host}`);

/** Gives the way to a NAT64, or says what is missing. `current` is the IPv6 address in use, whose subnet wins a tie. */
export function chooseNat64Path(known: RouterInfo, current: Ip | undefined, now: Instant): Nat64Path | string {
  const [nat64] = known.nat64Prefixes.flatMap(({ key }) => parsePrefix(key, 6) ?? []);
  if (!nat64) return 'no router advertises a NAT64 prefix; switch on PREF64 (RFC 8781) there';
  const rankOf = ({ prefix, preferredUntil }: RouterInfo['prefixes'][number]): number =>
    4 * Number(preferredUntil > now) +
    2 * Number(isUniqueLocal(prefix.address) === isUniqueLocal(nat64.address)) +
    Number(current !== undefined && contains(prefix, current));
  const [best] = known.prefixes.toSorted((a, b) => rankOf(b) - rankOf(a));
  if (!best) return "no router advertises a /64 prefix to form an address in; set the router's A flag";
  const preferenceOf = ({ preference }: RouterInfo['routes'][number]): number =>
    Number(preference === 'high') - Number(preference === 'low');
  const [route] = [...known.routes, ...known.routers]
    .filter(({ destination, gateway }) => gateway && contains(destination, nat64.address))
    .sort((a, b) => b.destination.length - a.destination.length || preferenceOf(b) - preferenceOf(a));
  if (!route?.gateway) return `no router offers a route to ${nat64.address}; give one a lifetime above 0`;
  const until = best.preferredUntil > now ? best.preferredUntil : Infinity;
  return { nat64, router: route.gateway, subnet: best.prefix, until };
}
