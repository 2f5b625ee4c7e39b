import type { Cancel } from '../../base/time.ts';
import { Applier, type Target } from '../../engine/ip/applier.ts';
import { type IpContext, NOTHING_INHERITED } from '../../engine/ip/host.ts';
import { Multipath } from '../../engine/ip/multipath.ts';
import { FAMILIES, type Family, familyOf } from '../../net/ip.ts';
import type { Link } from '../../net/link.ts';
import type { KernelEvent } from '../../platform-api.ts';
import type { Profile } from '../../profile/profile.ts';

/** What one VPN wants on one link, in one family. */
export interface Share extends Omit<Target, 'mayDrop'> {
  readonly link: Link;
  readonly family: Family;
  readonly profile: Profile;
}

/** What is in the kernel for VPNs on one link, in one family. */
export interface Installed extends Pick<Target, 'addresses' | 'routes' | 'rules'> {
  readonly index: number;
}

const keyOf = (index: number, family: Family): string => `${index} ${family}`;

/**
 * Keeps the addresses, routes and rules of all VPNs in the kernel. Each link has one applier for all of them, so that a
 * route which two VPNs need stays until both are down.
 */
export class AppliedIp {
  readonly #context: IpContext;
  readonly #appliers = new Map<string, { readonly index: number; readonly applier: Applier }>();
  #shares: readonly Share[] = [];
  #unsubscribe: Cancel | undefined;

  constructor(context: IpContext) {
    // The engine's own would take our routes on a device for all that the device has.
    this.#context = { ...context, multipath: new Multipath(context.platform.kernel, context.log) };
  }

  get installed(): Installed[] {
    return Array.from(this.#appliers.values(), ({ index, applier }) => ({
      index,
      addresses: [...applier.addresses.values()],
      routes: [...applier.routes.values()],
      rules: [...applier.rules.values()],
    }));
  }

  /** Why the link did not get an address of this family. */
  errorOf(index: number, family: Family): string | undefined {
    return this.#appliers.get(keyOf(index, family))?.applier.error;
  }

  /** Replaces all shares. Links are changed in the order in which they first come, and emptied last. */
  async set(shares: readonly Share[]): Promise<void> {
    this.#shares = shares;
    const byKey = new Map<string, Share[]>();
    for (const share of shares) {
      const key = keyOf(share.link.index, share.family);
      byKey.set(key, [...(byKey.get(key) ?? []), share]);
      if (!this.#appliers.has(key)) this.#appliers.set(key, { index: share.link.index, applier: this.#open(share) });
    }
    const keys = new Set([...byKey.keys(), ...this.#appliers.keys()]);
    await Promise.all(Array.from(keys, (key) => this.#apply(key, byKey.get(key) ?? [])));
    if (this.#appliers.size > 0) return;
    this.#unsubscribe?.();
    this.#unsubscribe = undefined;
  }

  #open({ link, family, profile: effective }: Share): Applier {
    this.#unsubscribe ??= this.#context.platform.kernel.subscribe((event) => this.#hear(event));
    return new Applier(
      { context: this.#context, link, effective, inherited: () => NOTHING_INHERITED },
      family,
      () => {},
    );
  }

  async #apply(key: string, shares: readonly Share[]): Promise<void> {
    const applier = this.#appliers.get(key)?.applier;
    await applier?.apply({
      addresses: shares.flatMap(({ addresses }) => addresses),
      routes: shares.flatMap(({ routes }) => routes),
      rules: shares.flatMap(({ rules }) => rules),
      replacesLocalRule: shares.some(({ replacesLocalRule }) => replacesLocalRule),
      mayDrop: () => true,
    });
    const isWanted = this.#shares.some(({ link, family }) => keyOf(link.index, family) === key);
    if (!isWanted && applier?.idle) this.#appliers.delete(key);
  }

  /** The kernel drops routes when a link goes down or loses an address, and a reapply on the base removes ours. */
  #hear(event: KernelEvent): void {
    const route = event.type === 'route-removed' ? event.route : undefined;
    const index = event.type === 'addresses' ? event.index : 'link' in event ? event.link.index : route?.index;
    const families = route ? [familyOf(route.destination.address)] : FAMILIES;
    const touched = [...this.#appliers].filter(
      ([key]) => index === undefined || families.some((family) => key === keyOf(index, family)),
    );
    for (const [, { applier }] of touched) applier.unconfirm(route);
    if (touched.length > 0) void this.set(this.#shares);
  }
}
