import { formatDuration, type Instant, seconds } from '../../base/time.ts';
import type { Ip } from '../../net/ip.ts';
import { failed, type Progress, waitingUnless } from '../progress.ts';
import type { DesiredAddress } from './desired.ts';
import type { IpHost } from './host.ts';
import { slaacPrefixOf } from './takeover6.ts';

const DAD_TIMEOUT = seconds(10);

/** Follows the kernel's duplicate detection on one link, and forms addresses that avoid what it found. */
export class Duplicates6 {
  /** Addresses under detection, and since when. */
  readonly checking = new Map<Ip, Instant>();
  /** The profile's own addresses that are taken. */
  readonly statics = new Set<Ip>();
  /** Those of them that are under detection once more. */
  readonly rechecking = new Set<Ip>();
  /** An address of our making that is taken, where the profile allows no other in its place. */
  irreplaceable: Ip | undefined;
  readonly #host: IpHost;
  /** By /64: how many of the addresses that we formed there were taken. */
  readonly #conflicts = new Map<Ip, number>();
  /** The addresses that were added without carrier, and so have not been checked on the wire. */
  readonly #awaitingCarrier = new Set<Ip>();

  constructor(host: IpHost) {
    this.#host = host;
  }

  /** For a new version of the profile. */
  forget(): void {
    this.statics.clear();
    this.rechecking.clear();
    if (this.irreplaceable !== undefined) this.#conflicts.delete(slaacPrefixOf(this.irreplaceable));
    this.irreplaceable = undefined;
  }

  isHeldBack(address: Ip): boolean {
    return this.statics.has(address) && !this.rechecking.has(address);
  }

  addressIn(prefix: Ip): Ip | undefined {
    return this.#host.context.identity.address6(this.#host.subject, prefix, this.#conflicts.get(prefix) ?? 0);
  }

  /** True where one of them is new, and so about to be checked. */
  expect(addresses: readonly Ip[]): boolean {
    const states = this.#states();
    const fresh = addresses.filter((address) => states.get(address) !== 'usable' && !this.checking.has(address));
    for (const address of fresh) this.checking.set(address, this.#host.context.platform.clock.now());
    if (!this.#host.link.running) for (const address of fresh) this.#awaitingCarrier.add(address);
    return fresh.length > 0;
  }

  awaitsCarrier(address: Ip): boolean {
    return this.#awaitingCarrier.has(address);
  }

  /**
   * Starts the clock for the checks that waited for carrier. The kernel waits only on a link that has had no carrier
   * since it came up. On any other it has passed the addresses unheard: these are returned, to be added anew.
   */
  resumeWithCarrier(): Ip[] {
    if (!this.#host.link.running || this.#awaitingCarrier.size === 0) return [];
    const waited = [...this.#awaitingCarrier];
    this.#awaitingCarrier.clear();
    const unheard = waited.filter((address) => !this.checking.has(address));
    for (const address of this.checking.keys()) this.checking.set(address, this.#host.context.platform.clock.now());
    return unheard;
  }

  /** The checks that have ended. A failed address stays, marked, if it has no lifetime; one that has just vanishes. */
  collect(wanted: readonly DesiredAddress[]): { ended: Set<Ip | undefined>; taken: DesiredAddress[] } {
    const states = this.#states();
    const ended = new Set([...this.checking.keys()].filter((address) => states.get(address) !== 'tentative'));
    const taken = wanted.filter(({ address, validUntil }) => {
      const state = states.get(address);
      return ended.has(address) && (state === 'duplicate' || (state === undefined && validUntil !== undefined));
    });
    for (const address of ended) {
      this.checking.delete(address);
      if (this.rechecking.delete(address) && states.get(address) === 'usable') this.statics.delete(address);
    }
    for (const address of taken) this.#note(address);
    return { ended, taken };
  }

  /** About the first address but `skipped` whose check is not over. Nobody waits for one that needs carrier. */
  unchecked(skipped?: Ip): Progress | undefined {
    const { context } = this.#host;
    for (const [address, since] of this.checking) {
      if (address === skipped || this.#awaitingCarrier.has(address)) continue;
      return waitingUnless(context.platform.clock.now() >= since + this.#timeout, () => {
        const took = formatDuration(context.platform.clock.now() - since);
        return `${address} is still under duplicate detection after ${took}; check that the link keeps its carrier`;
      });
    }
    return undefined;
  }

  get deadlines(): Instant[] {
    return Array.from(this.checking.values(), (since) => since + this.#timeout);
  }

  get #timeout(): number {
    return this.#host.context.hints.ip6DadTimeout || DAD_TIMEOUT;
  }

  #note({ address, origin }: DesiredAddress): void {
    const { context, link } = this.#host;
    if (origin === 'static') this.statics.add(address);
    else context.log('warning', 'IP6', `${link.name}: another host uses ${address}, so we do not`);
    if (origin !== 'ra' && origin !== 'link-local') return;
    const prefix = slaacPrefixOf(address);
    this.#conflicts.set(prefix, (this.#conflicts.get(prefix) ?? 0) + 1);
    if (this.addressIn(prefix) === undefined) this.irreplaceable = address;
  }

  #states(): Map<Ip, string> {
    const { context, link } = this.#host;
    const addresses = context.platform.kernel.addresses(link.index);
    return new Map(
      addresses.map(({ address, state, optimistic }) => [
        address,
        optimistic && state === 'usable' ? 'tentative' : state,
      ]),
    );
  }
}

/** Unlike a static duplicate, it leaves the other family to carry the profile. */
export function irreplaceableAddress(address: Ip): Progress {
  const fix = 'look for a cloned MAC address or token, or set ipv6.addr-gen-mode=stable-privacy';
  return failed(() => `${address} is a duplicate: another host already uses it; ${fix}`);
}
