/** The most of each thing that one lease, or the routers of one link together, can make us hold. */
export const LIMITS = {
  /** Leased addresses, delegated prefixes, and prefixes to form addresses in. */
  addresses: 16,
  routers: 16,
  routes: 256,
  /** Of each kind: name servers, time servers and so on. */
  servers: 16,
  searchDomains: 32,
  /** Characters in a path or URL. */
  text: 1024,
  /** Offers kept in reserve, and servers or addresses remembered as bad. */
  offers: 8,
} as const;

/** The first `limit` distinct items. */
export const distinct = <Item>(items: Iterable<Item>, limit: number): Item[] => [...new Set(items)].slice(0, limit);
