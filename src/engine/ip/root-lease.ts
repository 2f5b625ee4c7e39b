import type { Family } from '../../net/ip.ts';
import type { Address } from '../../net/ip-config.ts';
import type { Source } from './desired.ts';
import { addressesOf, type IpHost, warn } from './host.ts';

/** A server that hands out a new address at every renewal must not fill the link. */
const MAX_FORMER_ADDRESSES = 8;

const leaseIn = (sources: readonly Source[]): Source | undefined =>
  sources.find(({ origin, config }) => origin === 'dhcp' && config.addresses.length > 0);

/**
 * Keeps a lease in use after it has expired or been refused. RFC 2131 §4.4.5 forbids that, but the root file system is
 * mounted from the leased address, and the machine would hang without it.
 */
export class RootLease {
  /** The sources at the last time that they held a lease, with every address that was kept by then. */
  #last: readonly Source[] = [];
  #kept: readonly Address[] = [];

  constructor(
    private readonly host: IpHost,
    private readonly family: Family,
  ) {}

  /** Adds the addresses of lost leases, and the routes and name servers of the last one until there is another. */
  extend(sources: readonly Source[]): readonly Source[] {
    const lease = leaseIn(sources);
    const lost = leaseIn(this.#last);
    const kept = this.#keep(lost?.config.addresses ?? [], lease?.config.addresses ?? []);
    if (lease) {
      const config = { ...lease.config, addresses: [...lease.config.addresses, ...kept] };
      this.#last = sources.map((source) => (source === lease ? { ...lease, config } : source));
      return this.#last;
    }
    if (!lost || kept.length === 0) return sources;
    // The profile's own routes and name servers are withheld from a link with no address, so they are kept too.
    const own = [...sources, ...this.#last].find(({ origin }) => origin === 'static');
    const others = sources.filter(({ origin }) => origin !== 'static' && origin !== 'dhcp');
    return [...(own ? [own] : []), { ...lost, config: { ...lost.config, addresses: kept } }, ...others];
  }

  /** An address that has failed duplicate detection, or that someone has removed, is not worth keeping. */
  #keep(former: readonly Address[], leased: readonly Address[]): readonly Address[] {
    const usable = addressesOf(this.host).filter(({ state }) => state === 'usable');
    const has = (list: readonly Address[], { address }: Address): boolean =>
      list.some((each) => each.address === address);
    // The oldest come last, and the root was mounted from one of those.
    const kept = former.filter((each) => has(usable, each) && !has(leased, each)).slice(-MAX_FORMER_ADDRESSES);
    for (const { address } of kept.filter((each) => !has(this.#kept, each))) {
      const problem = `the lease of ${address} has ended, but the address is kept for the root file system`;
      const fix = 'reserve it on the DHCP server, so that no other host gets it';
      warn(this.host, `DHCP${this.family}`, `${problem}; ${fix}`);
    }
    this.#kept = kept;
    return kept;
  }
}
