import { familyOf, ipToBytes, isLinkLocal, networkOf, type Prefix } from '../net/ip.ts';
import type { DnsSource } from './entries.ts';

/** Which queries go to one source's servers, for resolvers that can split them. */
export interface DnsRoute {
  readonly source: DnsSource;
  /**
   * The domains whose queries go to this source, as written, so with `~` before those that are not in the search list.
   */
  readonly domains: readonly string[];
  /** Queries for any other domain. `exclusive` also keeps them from links that other programs configured. */
  readonly rest: 'none' | 'shared' | 'exclusive';
}

export const bareDomain = (domain: string): string => domain.replace(/^~/, '').toLowerCase();

/** `a.b` gives `b` and the root, which is the empty string. */
const ancestorsOf = (domain: string): string[] =>
  domain === '' ? [] : domain.split('.').map((_, at, labels) => labels.slice(at + 1).join('.'));

/**
 * Picks the sources that get queries for all other domains: those with a default route, or else those that could have
 * one, or else all.
 */
function generalSources(serving: readonly DnsSource[]): ReadonlySet<DnsSource> {
  const choices = [serving.filter((each) => each.hasDefaultRoute), serving.filter((each) => !each.neverDefault)];
  return new Set(choices.find((choice) => choice.length > 0) ?? serving);
}

/** A domain goes to the sources with the best priority that name it. A negative priority takes its subdomains too. */
export function routeQueries(ranked: readonly DnsSource[]): DnsRoute[] {
  const serving = ranked.filter(({ servers }) => servers.length > 0);
  const general = generalSources(serving);
  const holders = new Map<string, number>();
  const claim = (domain: string, priority: number): boolean => {
    const taken = (holders.get(domain) ?? priority) < priority;
    if (taken || ancestorsOf(domain).some((parent) => (holders.get(parent) ?? 0) < Math.min(priority, 0))) return false;
    holders.set(domain, priority);
    return true;
  };
  return serving.map((source) => {
    const won = source.searchDomains.filter((domain) => claim(bareDomain(domain), source.priority));
    const askedForRest = won.includes('~');
    const getsRest = askedForRest || (general.has(source) && claim('', source.priority));
    const rest = !getsRest ? 'none' : askedForRest || source.priority < 0 ? 'exclusive' : 'shared';
    return { source, domains: won.filter((domain) => domain !== '~'), rest };
  });
}

/** The zones of RFC 1035 section 3.5 and RFC 3596 section 2.5 that cover a subnet, rounded to whole labels. */
export function reverseZones(network: Prefix): string[] {
  if (network.length === 0 || isLinkLocal(network.address)) return [];
  const bytes = [...ipToBytes(networkOf(network).address)];
  const [labels, bits, radix, suffix] =
    familyOf(network.address) === 4
      ? [bytes, 8, 10, 'in-addr.arpa']
      : [bytes.flatMap((byte) => [byte >> 4, byte & 0xf]), 4, 16, 'ip6.arpa'];
  const count = Math.ceil(network.length / bits);
  const [first = 0, ...parents] = labels.slice(0, count).reverse();
  return Array.from({ length: 2 ** (count * bits - network.length) }, (_, offset) =>
    [...[first + offset, ...parents].map((label) => label.toString(radix)), suffix].join('.'),
  );
}
