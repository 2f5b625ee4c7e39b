import { formatDuration, type Instant, seconds } from '../../base/time.ts';
import type { Ip } from '../../net/ip.ts';
import type { KernelAddress } from '../../platform-api.ts';
import { failed, type Progress, waitingUnless } from '../progress.ts';
import type { DesiredAddress } from './desired.ts';
import { addressesOf, type IpHost, warn } from './host.ts';
import { slaacPrefixOf } from './takeover6.ts';

const DAD_TIMEOUT = seconds(10);

/** Follows the kernel's duplicate detection on one link, and forms addresses that avoid what it found. */
export class Duplicates6 {
  /** The addresses under duplicate address detection (DAD), and when it began. */
  readonly checking = new Map<Ip, Instant>();
  /** The profile's static addresses that another host uses. */
  readonly statics = new Set<Ip>();
  /** The duplicates that are being checked again. */
  readonly rechecking = new Set<Ip>();
  /** An address that we formed and another host uses, if the profile allows no other in its place. */
  irreplaceable: Ip | undefined;
  /** For each /64, how many of the addresses that we formed in it turned out to be duplicates. */
  readonly #conflicts = new Map<Ip, number>();
  /** The addresses that were added without carrier, and so have not been checked on the wire. */
  readonly awaitingCarrier = new Set<Ip>();

  constructor(private readonly host: IpHost) {}

  /** Forgets the duplicates that were found, because the profile has changed. */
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
    return this.host.context.identity.address6(this.host.subject, prefix, this.#conflicts.get(prefix) ?? 0);
  }

  /** Notes the addresses that are about to be applied, and returns whether any is new and so needs a check. */
  expect(addresses: readonly Ip[]): boolean {
    const states = this.#states();
    const fresh = addresses.filter((address) => states.get(address) !== 'usable' && !this.checking.has(address));
    for (const address of fresh) this.checking.set(address, this.host.context.now());
    const isChecked = this.host.effective.ipv6?.['dad-timeout'] !== 0;
    if (isChecked && !this.host.link.running) for (const address of fresh) this.awaitingCarrier.add(address);
    return fresh.length > 0;
  }

  /**
   * Starts the clock for the checks that waited for carrier. The kernel waits only on a link that has had no carrier
   * since it came up. On any other it has passed the addresses unheard: these are returned, to be added anew.
   */
  resumeWithCarrier(): Ip[] {
    if (!this.host.link.running || this.awaitingCarrier.size === 0) return [];
    const waited = [...this.awaitingCarrier];
    this.awaitingCarrier.clear();
    const unheard = waited.filter((address) => !this.checking.has(address));
    for (const address of this.checking.keys()) this.checking.set(address, this.host.context.now());
    return unheard;
  }

  /** Returns the checks that have ended. The kernel marks a duplicate that has no lifetime, and removes any other. */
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

  /** Describes the first address that is still being checked, other than `skipped` and those that wait for carrier. */
  unchecked(skipped?: Ip): Progress | undefined {
    const { now } = this.host.context;
    for (const [address, since] of this.checking) {
      if (address === skipped || this.awaitingCarrier.has(address)) continue;
      return waitingUnless(now() >= since + this.#timeout, () => {
        const took = formatDuration(now() - since);
        return `${address} is still under duplicate detection after ${took}; check that the link keeps its carrier`;
      });
    }
    return undefined;
  }

  get deadlines(): Instant[] {
    return Array.from(this.checking.values(), (since) => since + this.#timeout);
  }

  get #timeout(): number {
    const { context, effective } = this.host;
    return (context.hints.ip6DadTimeout || DAD_TIMEOUT) + Math.max(0, effective.ipv6?.['dad-timeout'] ?? 0);
  }

  #note({ address, origin }: DesiredAddress): void {
    if (origin === 'static') this.statics.add(address);
    else warn(this.host, 'IP6', `another host uses ${address}, so we do not`);
    if (origin !== 'ra' && origin !== 'link-local') return;
    const prefix = slaacPrefixOf(address);
    this.#conflicts.set(prefix, (this.#conflicts.get(prefix) ?? 0) + 1);
    if (this.addressIn(prefix) === undefined) this.irreplaceable = address;
  }

  #states(): Map<Ip, string> {
    const stateOf = ({ state, optimistic }: KernelAddress): string =>
      optimistic && state === 'usable' ? 'tentative' : state;
    return new Map(addressesOf(this.host).map((own) => [own.address, stateOf(own)]));
  }
}

/** Unlike a duplicate static address, this failure still lets the profile come up with IPv4 alone. */
export function irreplaceableAddress(address: Ip): Progress {
  const fix = 'look for a cloned MAC address or token, or set ipv6.addr-gen-mode=stable-privacy';
  return failed(() => `${address} is a duplicate: another host already uses it; ${fix}`);
}
