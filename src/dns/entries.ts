import { isDomain, isPlainDeviceName, isResolverOption, type NameServer, parseNameServer } from '../net/dns-syntax.ts';
import { type Family, isLinkLocal, type Prefix } from '../net/ip.ts';

/** What one device contributes in one family. The numbers are those of the profile's properties. */
export interface DnsEntry {
  readonly name: string;
  readonly index: number;
  readonly family: Family;
  /** Addresses, or `dns+udp://` and `dns+tls://` URIs. */
  readonly nameServers: readonly string[];
  /** A leading `~` routes queries for the domain here without adding it to the search list. */
  readonly searchDomains: readonly string[];
  readonly options: readonly string[];
  /** The lower number wins, and a negative one excludes all entries with a higher number. 0 means 100. */
  readonly priority: number;
  readonly hasDefaultRoute: boolean;
  readonly neverDefault: boolean;
  /** For these four, -1 or absence leaves the choice to the resolver. */
  readonly mdns?: number;
  readonly llmnr?: number;
  readonly dnsOverTls?: number;
  readonly dnssec?: number;
  /** The device's subnets: dnsmasq sends reverse look-ups for them to its servers. */
  readonly networks?: readonly Prefix[];
  readonly isVpn?: boolean;
}

/** An entry with its texts checked, its priority settled and its servers parsed. */
export interface DnsSource extends DnsEntry {
  readonly servers: readonly NameServer[];
}

/**
 * The most servers, domains or options for one device and family. Both families together fit systemd-resolved's 256 per
 * link.
 */
const MAX_ITEMS = 100;
const DEFAULT_PRIORITY = 100;

/** `~` and `~.` claim every domain. */
const isSearchItem = (text: string): boolean => /^~\.?$/.test(text) || isDomain(text.replace(/^~/, ''));

export const withoutFinalDot = (domain: string): string => domain.replace(/\.$/, '');

function toSource(entry: DnsEntry, warn: (message: string) => void): DnsSource {
  const usable = (items: readonly string[], what: string, isValid: (text: string) => boolean): string[] => {
    const [bad] = items.filter((item) => !isValid(item));
    if (bad !== undefined) warn(`${entry.name}: '${bad}' is not a valid ${what}, and is left out`);
    const good = [...new Set(items.filter(isValid))];
    if (good.length > MAX_ITEMS) warn(`${entry.name}: only the first ${MAX_ITEMS} ${what}s are used`);
    return good.slice(0, MAX_ITEMS);
  };
  const nameServers = usable(entry.nameServers, 'name server', (text) => parseNameServer(text) !== undefined);
  const ownScope = isPlainDeviceName(entry.name) ? entry.name : String(entry.index);
  const scoped = (server: NameServer): NameServer =>
    server.address.includes(':') && isLinkLocal(server.address)
      ? { ...server, scope: server.scope ?? ownScope }
      : server;
  return {
    ...entry,
    nameServers,
    servers: nameServers.flatMap((text) => parseNameServer(text) ?? []).map(scoped),
    searchDomains: usable(entry.searchDomains, 'search domain', isSearchItem).map(withoutFinalDot),
    options: usable(entry.options, 'resolver option', isResolverOption),
    priority: entry.priority || DEFAULT_PRIORITY,
  };
}

/** Sorts the entries in order of preference: by priority, then those of devices with a default route, then as given. */
export function rankEntries(entries: readonly DnsEntry[], warn: (message: string) => void): DnsSource[] {
  const routers = new Set(entries.filter((entry) => entry.hasDefaultRoute).map((entry) => entry.index));
  return entries
    .map((entry) => toSource(entry, warn))
    .sort((a, b) => a.priority - b.priority || Number(routers.has(b.index)) - Number(routers.has(a.index)));
}
