import { hasCode, messageOf } from '../../base/errors.ts';
import type { Instant } from '../../base/time.ts';
import type { Family } from '../../net/ip.ts';
import type { RoutingRule } from '../../net/ip-config.ts';
import type { AddressSpec, KernelAddress, KernelRoute } from '../../platform-api.ts';
import type { Desired, DesiredAddress } from './desired.ts';
import { type ApplierHost, addressesOf, type InheritedIp } from './host.ts';
import { addressKey, routeKey, routeSlot, ruleKey } from './keys.ts';
import { LocalRule } from './local-rule.ts';
import { isWeighted } from './multipath.ts';
import { removeAddresses } from './removal.ts';
import { misplacedAddresses } from './source-address.ts';

export interface Target extends Pick<Desired, 'addresses' | 'routes' | 'rules'> {
  readonly replacesLocalRule?: boolean;
  /** Routes of the kernel's that are to come after one of ours with the same destination and metric. */
  readonly outranked?: readonly KernelRoute[];
  /** Whether something that an earlier run left, and this one does not ask for, may go now. */
  mayDrop(inherited: DesiredAddress | 'routes'): boolean;
}

/** The kernel counts lifetimes in whole seconds. */
const LIFETIME_SLACK = 2000;
const MAX_TRIES = 3;
const TRANSIENT = ['ENOBUFS', 'ENOMEM', 'EAGAIN', 'EBUSY', 'EINTR'];

const sameEnd = (a: Instant = Infinity, b: Instant = Infinity): boolean => a === b || Math.abs(a - b) < LIFETIME_SLACK;

const isCurrent = (present: KernelAddress, wanted: AddressSpec, now: Instant): boolean =>
  sameEnd(present.validUntil, wanted.validUntil) &&
  sameEnd(Math.max(now, present.preferredUntil ?? Infinity), Math.max(now, wanted.preferredUntil ?? Infinity)) &&
  Boolean(present.manageTemporary) === Boolean(wanted.manageTemporary);

/** Makes the kernel match what is desired, for one link and family. It removes only what it added or inherited. */
export class Applier {
  readonly addresses = new Map<string, DesiredAddress>();
  routes = new Map<string, KernelRoute>();
  readonly rules = new Map<string, RoutingRule>();
  /** Why an address could not be added. A route or rule that fails costs only itself. */
  error: string | undefined;
  /** The kernel refused an address, or something else for want of resources, so another try is due. */
  isIncomplete = false;
  work: Promise<void> | undefined;
  readonly #inherited = new Set<string>();
  /** Our routes that the kernel may lack. There can be tens of thousands, so those that it has are not listed. */
  #doubtedRoutes: Set<string> | 'all' = 'all';
  /** The rules, and the routes that outrank the kernel's own, that the kernel is known to have. */
  readonly #confirmed = new Set<string>();
  readonly #warned = new Set<string>();
  #mustSurvey: boolean;
  readonly #localRule: LocalRule;
  #next: Target | undefined;

  constructor(
    private readonly host: ApplierHost,
    private readonly family: Family,
    private readonly done: () => void,
  ) {
    const inherited = host.inherited(family);
    const present = this.#present();
    for (const address of inherited.addresses) {
      const key = addressKey(address);
      if (present.has(key))
        this.#inherit(this.addresses, key, { ...address, validUntil: present.get(key)?.validUntil });
    }
    for (const route of inherited.routes) this.#inherit(this.routes, routeKey(route), route);
    for (const rule of inherited.rules) this.#inherit(this.rules, ruleKey(rule), rule);
    this.#mustSurvey = this.addresses.size > 0;
    this.#localRule = new LocalRule(host, family);
  }

  get idle(): boolean {
    return this.work === undefined;
  }

  get holdsInherited(): boolean {
    return this.#inherited.size > 0 || this.#mustSurvey;
  }

  /** If several targets are given while one is being applied, only the last of them is applied next. */
  apply(target: Target): Promise<void> {
    this.#next = target;
    this.work ??= this.#drain();
    return this.work;
  }

  /** Has routes sent again. The kernel drops them with no event when a link goes down or loses an address. */
  unconfirm(route?: KernelRoute): void {
    if (route) {
      this.#confirmed.delete(routeKey(route));
      if (this.#doubtedRoutes !== 'all') this.#doubtedRoutes.add(routeKey(route));
    } else {
      this.#confirmed.clear();
      this.#doubtedRoutes = 'all';
    }
  }

  /** Hands over the list of what it has applied, and removes nothing from the kernel. */
  relinquish(): InheritedIp {
    this.#localRule.relinquish();
    for (const key of this.rules.keys()) this.host.context.sharedRules.get(key)?.delete(this);
    return {
      addresses: [...this.addresses.values()],
      routes: [...this.routes.values()],
      rules: [...this.rules.values()],
    };
  }

  /** Routes that another program learnt from the network are about to be ours to maintain. */
  adoptLearntRoutes(): void {
    this.#mustSurvey = true;
  }

  #inherit<Item>(applied: Map<string, Item>, key: string, item: Item): void {
    if (!applied.has(key)) this.#inherited.add(key);
    applied.set(key, item);
  }

  #present(): Map<string, KernelAddress> {
    return new Map(addressesOf(this.host, this.family).map((address) => [addressKey(address), address]));
  }

  async #drain(): Promise<void> {
    await (this.#mustSurvey ? this.#survey() : undefined);
    for (let target = this.#next, tries = 1; target; target = this.#next, tries++) {
      this.#next = undefined;
      this.error = undefined;
      this.isIncomplete = false;
      let mayPass = false;
      const failed = (error: unknown, fatal = false): void => {
        this.isIncomplete ||= fatal || hasCode(error, ...TRANSIENT);
        if (hasCode(error, ...TRANSIENT) && tries < MAX_TRIES) mayPass = true;
        else if (fatal) this.error ??= messageOf(error);
        else this.#warn(error);
      };
      await Promise.all([...this.#setAddresses(target, failed), ...this.#setRoutes(target, failed)]);
      await Promise.all(this.#setRules(target, failed));
      if (mayPass) this.#next ??= target;
    }
    this.work = undefined;
    this.done();
  }

  async #survey(): Promise<void> {
    const { context, link } = this.host;
    const protocol = this.family === 4 ? 'dhcp' : 'ra';
    const routes = await context.platform.kernel.routes(this.family, [protocol], link.index).catch(() => []);
    for (const route of routes) this.#inherit(this.routes, routeKey(route), route);
    this.#mustSurvey = false;
  }

  #warn(error: unknown): void {
    const { context, link } = this.host;
    const message = messageOf(error);
    // With the link down or gone, everything fails, and is tried again when it is back.
    if (this.#warned.has(message) || this.#warned.size >= 100 || !context.platform.kernel.links.get(link.index)?.up)
      return;
    this.#warned.add(message);
    context.log('warning', `IP${this.family}`, message);
  }

  /** New addresses come before old ones go, so the link is never without. */
  #setAddresses(target: Target, failed: (error: unknown, fatal?: boolean) => void): Promise<void>[] {
    const { kernel, clock } = this.host.context.platform;
    const { index } = this.host.link;
    const present = this.#present();
    // The first address is to be the preferred source, and among equals IPv6 prefers the last one added.
    const ordered = this.family === 6 ? target.addresses.toReversed() : target.addresses;
    const wanted = new Map(ordered.map((address) => [addressKey(address), address]));
    // Moving an address takes it off the link for a moment, which a network root may not survive.
    const misplaced = misplacedAddresses(this.host.context.hints.networkRoot ? [] : target.addresses, [
      ...present.values(),
    ]);
    const requests: Promise<void>[] = [];
    for (const [key, address] of wanted) {
      const found = present.get(key);
      // Neither a failed duplicate check nor an IPv6 prefix length can be mended in place.
      const isSpoilt =
        found && (found.state === 'duplicate' || (found.length !== address.length && this.addresses.has(key)));
      const isReplaced = found && (isSpoilt || misplaced.has(key));
      if (isReplaced || !found) requests.push(...this.#removeDependentRoutes(address));
      if (isReplaced) requests.push(removeAddresses(this.host.context, this.host.link, [found]).catch(failed));
      this.addresses.set(key, address);
      this.#inherited.delete(key);
      if (found && !isReplaced && isCurrent(found, address, clock.now())) continue;
      if (!found || isReplaced) this.unconfirm();
      // An address that only moves has passed duplicate detection already, and its users must not wait for another.
      const spec = isReplaced && found.state === 'usable' ? { ...address, noDad: true } : address;
      requests.push(kernel.setAddress(index, spec).catch((error) => failed(error, true)));
    }
    const stale: KernelAddress[] = [];
    for (const [key, address] of this.addresses) {
      if (wanted.has(key) || (this.#inherited.has(key) && present.has(key) && !target.mayDrop(address))) continue;
      this.addresses.delete(key);
      this.unconfirm();
      const found = present.get(key);
      if (!found) continue;
      stale.push(found);
      requests.push(...this.#removeDependentRoutes(found));
    }
    if (stale.length > 0) requests.push(removeAddresses(this.host.context, this.host.link, stale).catch(failed));
    return requests;
  }

  /**
   * Takes away the routes that would be spoilt as the address comes or goes; they are added again afterwards. IPv6 routes
   * would lose their source. An IPv4 route through the address would be installed a second time, because the kernel
   * counts it as another route once its gateway is local.
   */
  #removeDependentRoutes({ address }: AddressSpec): Promise<void>[] {
    const { kernel } = this.host.context.platform;
    const depends = ({ gateway, attributes }: KernelRoute): boolean =>
      (this.family === 4 ? gateway : attributes?.src) === address;
    const routes = [...this.routes.values()].filter(depends);
    return routes.map((route) => kernel.deleteRoute(route).catch((error) => this.#warn(error)));
  }

  #setRoutes(target: Target, failed: (error: unknown) => void): Promise<void>[] {
    const { platform, multipath } = this.host.context;
    const { kernel } = platform;
    const wanted = new Map<string, KernelRoute>();
    const weighted: KernelRoute[] = [];
    for (const route of target.routes) {
      if (route.attributes && isWeighted(route)) weighted.push(route);
      else wanted.set(routeKey(route), route);
    }
    const before = this.routes;
    const stale: [key: string, route: KernelRoute][] = [];
    before.forEach((route, key) => {
      if (!wanted.has(key)) stale.push([key, route]);
    });
    const slots = new Set(stale.length > 0 ? Array.from(wanted.values(), routeSlot) : []);

    // A route in the slot of a new one has to go first, or its removal could take the new one along.
    const isInTheWay = (route: KernelRoute): boolean => slots.has(routeSlot(route));
    const requests = stale.flatMap(([, route]) => (isInTheWay(route) ? kernel.deleteRoute(route).catch(failed) : []));
    if (requests.length > 0) this.unconfirm();
    const doubted = this.#doubtedRoutes;
    const missing: KernelRoute[] = [];
    wanted.forEach((route, key) => {
      const wasInherited = this.#inherited.delete(key);
      const known = doubted === 'all' || wasInherited || doubted.has(key) ? undefined : before.get(key);
      if (!known || known.validUntil !== route.validUntil) missing.push(route);
    });
    this.routes = wanted;
    this.#doubtedRoutes = new Set();
    requests.push(
      kernel.addRoutes(missing, (route, error) => {
        this.routes.delete(routeKey(route));
        failed(error);
      }),
    );
    for (const route of target.outranked ?? []) {
      if (this.#confirmed.has(routeKey(route))) continue;
      this.#confirmed.add(routeKey(route));
      requests.push(kernel.deleteRoute(route).catch(failed), kernel.addRoute(route).catch(failed));
    }
    for (const [key, route] of stale) {
      if (isInTheWay(route)) continue;
      if (this.#inherited.has(key) && !target.mayDrop('routes')) this.routes.set(key, route);
      else requests.push(kernel.deleteRoute(route).catch(failed));
    }
    if (this.family === 4) requests.push(multipath.set(this.host.link.index, weighted));
    return requests;
  }

  #setRules(target: Target, failed: (error: unknown) => void): Promise<void>[] {
    const { platform, sharedRules } = this.host.context;
    const wanted = new Map(target.rules.map((rule) => [ruleKey(rule), rule]));
    const requests: Promise<void>[] = [];
    for (const [key, rule] of wanted) {
      this.rules.set(key, rule);
      sharedRules.set(key, (sharedRules.get(key) ?? new Set()).add(this));
      if (this.#confirmed.has(key)) continue;
      this.#confirmed.add(key);
      const refused = (error: unknown): void => {
        this.rules.delete(key);
        this.#confirmed.delete(key);
        sharedRules.get(key)?.delete(this);
        failed(error);
      };
      requests.push(platform.kernel.addRule(rule).catch(refused));
    }
    // This comes between the additions and the removals, so that some rule always leads to the local table.
    requests.push(this.#localRule.set(Boolean(target.replacesLocalRule), target.rules).catch(failed));
    for (const [key, rule] of this.rules) {
      if (wanted.has(key)) continue;
      this.rules.delete(key);
      this.#confirmed.delete(key);
      sharedRules.get(key)?.delete(this);
      if (sharedRules.get(key)?.size) continue;
      sharedRules.delete(key);
      requests.push(platform.kernel.deleteRule(rule).catch(failed));
    }
    return requests;
  }
}
