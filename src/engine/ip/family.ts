import { type Instant, seconds, sleep } from '../../base/time.ts';
import { checksConnectivity } from '../../config/config.ts';
import type { Family, Ip } from '../../net/ip.ts';
import { type Address, type IpConfig, NO_IP_CONFIG } from '../../net/ip-config.ts';
import type { KernelAddress, KernelRoute } from '../../platform-api.ts';
import type { IpValues } from '../../profile/profile.ts';
import type { DhcpOptions } from '../../state/device-state.ts';
import { isEnabled, methodOf } from '../profiles/predicates.ts';
import { failed, type Progress, READY, waiting, waitingUnless } from '../progress.ts';
import { earliestAfter } from '../scheduler.ts';
import { Applier } from './applier.ts';
import {
  type Desired,
  type DesiredAddress,
  desiredState,
  isDefaultRoute,
  NOTHING_DESIRED,
  type Source,
} from './desired.ts';
import { sendsRelease } from './dhcp-settings.ts';
import { addressesOf, type InheritedIp, type IpHost } from './host.ts';
import { addressKey } from './keys.ts';
import { RootLease } from './root-lease.ts';
import {
  contestedPrefixRoutes,
  ipv4Overrides,
  ipv6Overrides,
  primariesAheadOfExternal,
  type SourceOverride,
  withSources,
} from './source-address.ts';
import { Sysctls } from './sysctl.ts';

/** Values of `ipv4.link-local`. */
export const LINK_LOCAL = { enabled: 3, fallback: 4 } as const;
const CONNECTIVITY_PENALTY = 20_000;
/** A DHCP release gets this many milliseconds to leave. It may wait for ARP, and is dropped with the address. */
const RELEASE_TIME = 100;
/** After this many restorations another program must be removing our addresses, and we do not fight it. */
const MAX_RESTORATIONS = 20;
/** How often a static address that another host had is tried again. */
const DUPLICATE_RECHECK_INTERVAL = seconds(10);
/** pppd sends ten requests for IPCP or IPV6CP, 3 s apart. */
const PPP_NEGOTIATION_TIME = seconds(30);
const RETRY_TIME = { first: seconds(1), longest: seconds(64) };

/** One address family on one link: gathers its sources, and has their sum applied whenever one changes. */
export abstract class FamilyRun {
  desired: Desired = NOTHING_DESIRED;
  /** With `method=shared`, the addresses that the sharing step has chosen for the link. */
  shared: readonly Address[] = [];
  /** With `ipv4.clat`, the address and route that the CLAT step has chosen. */
  clat: IpConfig | undefined;
  startedAt: Instant = Infinity;
  readonly applier: Applier;
  /** What the profile itself asks for. */
  protected own: IpConfig = NO_IP_CONFIG;
  protected readonly sysctls: Sysctls;
  /** The process is exiting, and the network is to stay up. */
  protected leaving = false;
  #stale = false;
  #needsAdvance = false;
  #penalized = false;
  #pruned = false;
  /** `learnt` was ready in the last tick, and stays so until something asks for an advance. */
  #hasLearnt = false;
  #overrides: readonly SourceOverride[] = [];
  #restorations = 0;
  #retries = 0;
  #retryAt: Instant = Infinity;
  #recheckAt: Instant = Infinity;
  #rootLease: RootLease | undefined;
  #nextDeadline: Instant = 0;

  constructor(
    protected readonly host: IpHost,
    readonly family: Family,
  ) {
    this.sysctls = new Sysctls(host.context, () => host.link.name);
    this.applier = new Applier(host, family, () => {
      this.#planRetry();
      this.requestAdvance();
      host.ipChanged();
    });
  }

  /** Starts and stops clients to suit the profile. It runs again after a reapply. */
  protected abstract configure(): void;
  /** Reacts to the link, its addresses and the clients. */
  protected abstract advance(): void;
  protected abstract sources(): Source[];
  /** How far the clients and checks have got, whether or not the kernel has taken their results yet. */
  protected abstract learnt(): Progress;
  /** Closes the clients. With `release`, leases are given back where the profile says so. */
  protected abstract closeClients(release: boolean): void;
  /** Every time at which `progress` or `settled` can change with no event. Each compares the clock only with these. */
  protected abstract get deadlines(): Readonly<Record<string, Instant | Instant[]>>;
  abstract carrierReturned(): void;
  abstract get leaseOptions(): DhcpOptions | undefined;
  /** A lease or an advertised address would expire with no process to renew it. */
  abstract get needsProcess(): boolean;
  /** An address is held back until it is known that no other host uses it. */
  protected abstract get isChecking(): boolean;
  /** The profile's own addresses that another host was found to use. */
  protected abstract get duplicates(): readonly Ip[];
  /** Starts duplicate detection anew. The address counts as a duplicate until that has ended well. */
  protected abstract recheck(address: Ip): void;

  get method(): string {
    return methodOf(this.host.effective, this.family);
  }

  get enabled(): boolean {
    return isEnabled(this.host.effective, this.family);
  }

  get values(): IpValues {
    return this.host.effective[`ipv${this.family}`] ?? {};
  }

  get metric(): number {
    const own = this.values['route-metric'];
    return own !== undefined && own >= 0 ? own : this.host.defaultMetric();
  }

  /** Whether an address is usable. A link-local one counts only if the profile asks for no more than that. */
  get hasAddress(): boolean {
    const counts = ({ origin }: DesiredAddress): boolean => origin !== 'link-local' || this.settlesForLinkLocal;
    return this.desired.addresses.some((address) => counts(address) && this.stateOf(address.address) === 'usable');
  }

  get progress(): Progress {
    const { error } = this.applier;
    if (error !== undefined) return failed(() => `${error}; check the ipv${this.family} settings of its profile`);
    const learnt = this.#hasLearnt && !this.#needsAdvance ? READY : this.learnt();
    return learnt.state === 'ready' && !this.applied ? waiting(() => 'the kernel is taking its addresses') : learnt;
  }

  /** Everything that needs no answer from a server or router is in place. */
  get isLocalWorkDone(): boolean {
    return this.applied && !this.isChecking;
  }

  /** Nothing is half done, so this is a good moment to exit. */
  abstract get settled(): boolean;

  protected get now(): Instant {
    return this.host.context.platform.clock.now();
  }

  protected get applied(): boolean {
    return !this.#stale && this.applier.idle;
  }

  start(): void {
    const { config, behavior } = this.host.context;
    this.startedAt = this.now;
    // A route that had failed its check must not win again just because the daemon has restarted.
    const isPenalized = (route: KernelRoute): boolean =>
      isDefaultRoute(route) && route.metric === this.metric + CONNECTIVITY_PENALTY;
    const isChecked = behavior.checksConnectivity && checksConnectivity(config.connectivity);
    this.#penalized = isChecked && this.host.inherited(this.family).routes.some(isPenalized);
    this.reconfigure();
  }

  reconfigure(): void {
    this.configure();
    const keepsLease = this.host.mayCarryRoot && (this.method === 'auto' || this.method === 'dhcp');
    this.#rootLease = keepsLease ? (this.#rootLease ?? new RootLease(this.host, this.family)) : undefined;
    this.applier.unconfirm();
    this.invalidate();
  }

  /** Has the desired state worked out and applied again, because a source has changed. */
  readonly invalidate = (): void => {
    this.#stale = true;
    this.requestAdvance();
  };

  /** Has `advance` run in the next pass, because the link, an address or a client has changed. */
  readonly requestAdvance = (): void => {
    this.#needsAdvance = true;
    this.host.context.wake();
  };

  /** Runs in every pass, and returns the next deadline. Whatever brings a deadline forward must `requestAdvance`. */
  tick(now: Instant): Instant {
    if (this.#pruned && !this.#needsAdvance && now < this.#nextDeadline) return this.#nextDeadline;
    if (this.#needsAdvance) {
      this.#needsAdvance = false;
      this.advance();
      this.#restoreMissing();
      this.#followSources();
    }
    this.#recheckDuplicates(now);
    this.#hasLearnt = !this.#stale && this.learnt().state === 'ready';
    if (!this.#pruned && this.#hasLearnt) {
      this.#pruned = true;
      this.#stale = this.applier.holdsInherited;
    }
    if (this.#stale || now >= this.#retryAt) void this.#apply();
    const own = [this.#retryAt, this.#recheckAt, this.#endOfNegotiation];
    this.#nextDeadline = earliestAfter(now, own.concat(...Object.values(this.deadlines)));
    return this.#nextDeadline;
  }

  recheckRoutes(route?: KernelRoute): void {
    this.applier.unconfirm(route);
    // After start-up, a route that someone has removed is put back only with the next change.
    if (!route || this.host.context.booting) this.invalidate();
  }

  penalize(penalized: boolean): void {
    if (penalized === this.#penalized) return;
    this.#penalized = penalized;
    this.invalidate();
  }

  /** Takes everything off the link. With `keepsPrimary`, an address stays if another program's would take its rank. */
  async stop(keepsPrimary = false): Promise<void> {
    const releases = sendsRelease(this.host.effective, this.family) && this.leaseOptions !== undefined;
    this.closeClients(true);
    this.desired = NOTHING_DESIRED;
    if (releases) await sleep(this.host.context.platform.clock, RELEASE_TIME);
    const present = addressesOf(this.host, this.family);
    const addresses = keepsPrimary ? primariesAheadOfExternal(this.applier.addresses, present) : [];
    await this.applier.apply({ ...NOTHING_DESIRED, addresses, mayDrop: () => true });
    this.sysctls.restore();
  }

  /** Leaves everything on the link, for the next activation to keep or remove. */
  async stopAndKeep(): Promise<InheritedIp> {
    const lease = this.leaseOptions;
    this.closeClients(false);
    await this.applier.work;
    this.sysctls.restore();
    return { ...this.applier.relinquish(), lease };
  }

  /** Leaves everything on the link, in a form that outlasts this process. */
  async leave(): Promise<void> {
    this.leaving = true;
    const isDue = this.#stale || this.applier.isIncomplete || this.host.context.stays || this.changesOnLeaving;
    if (this.startedAt < Infinity && isDue) await this.#apply();
    else await this.applier.work;
    this.closeClients(false);
  }

  get settlesForLinkLocal(): boolean {
    const isFallback = this.family === 4 && this.host.effective.ipv4?.['link-local'] === LINK_LOCAL.fallback;
    return this.method === 'link-local' || isFallback;
  }

  protected get changesOnLeaving(): boolean {
    return false;
  }

  protected stateOf(address: Ip): 'usable' | 'tentative' | 'duplicate' | undefined {
    return addressesOf(this.host).find((own) => own.address === address)?.state;
  }

  /** On a PPP link, the wait for the peer to agree to this family. `negotiated` is what that would bring. */
  protected negotiationProgress(negotiated: unknown): Progress | undefined {
    if (!this.host.ppp || !this.enabled || negotiated) return undefined;
    const problem = `the PPP peer has not agreed to IPv${this.family}; ask the provider whether the account has it`;
    return waitingUnless(this.now >= this.#endOfNegotiation, () => problem);
  }

  get #endOfNegotiation(): Instant {
    return this.host.ppp ? this.startedAt + PPP_NEGOTIATION_TIME : Infinity;
  }

  /** Adjusts an address's lifetimes and flags just before it goes to the kernel. */
  protected finishAddress(address: DesiredAddress): DesiredAddress {
    // Under a network root, the kernel must not remove a leased address, whatever becomes of its server or of us.
    const { mayCarryRoot, context } = this.host;
    const isRenewed = context.stays && !this.leaving;
    const pinned = address.origin === 'dhcp' && (mayCarryRoot || (!isRenewed && context.hints.networkRoot));
    return pinned ? { ...address, validUntil: undefined, preferredUntil: undefined } : address;
  }

  /** The routes that are ours to install now. */
  protected installable(routes: readonly KernelRoute[]): readonly KernelRoute[] {
    return routes;
  }

  protected mayDrop(inherited: DesiredAddress | 'routes'): boolean {
    return this.#pruned && (inherited === 'routes' || !this.host.inherited(this.family).carriesRoot);
  }

  /** Schedules another try after a refusal. Otherwise the address of a renewed lease could expire while in use. */
  #planRetry(): void {
    const wait = Math.min(RETRY_TIME.first * 2 ** this.#retries, RETRY_TIME.longest);
    this.#retries = this.applier.isIncomplete ? this.#retries + 1 : 0;
    this.#retryAt = this.applier.isIncomplete ? this.now + wait : Infinity;
  }

  #recheckDuplicates(now: Instant): void {
    const { link } = this.host;
    // Without carrier nobody can object, so every address would pass the check.
    const duplicates = link.carrier && link.running ? this.duplicates : [];
    const next = Math.min(this.#recheckAt, now + DUPLICATE_RECHECK_INTERVAL);
    this.#recheckAt = duplicates.length > 0 ? next : Infinity;
    if (now < this.#recheckAt) return;
    this.#recheckAt = Infinity;
    for (const address of duplicates) this.recheck(address);
    this.invalidate();
  }

  #apply(): Promise<void> {
    this.#stale = false;
    this.#retryAt = Infinity;
    const { effective, link, vrfTable } = this.host;
    const current = this.sources();
    if (this.clat) current.push({ origin: 'clat', config: this.clat });
    const sources = this.#rootLease?.extend(current) ?? current;
    this.desired = desiredState(effective, this.family, sources, {
      index: link.index,
      metric: sources.length > 0 ? this.metric : 0,
      table: this.values['route-table'] || vrfTable,
      penalty: this.#penalized ? CONNECTIVITY_PENALTY : 0,
    });
    const outranked = this.#overrideSources();
    const { addresses, routes, rules } = this.desired;
    return this.applier.apply({
      addresses: addresses.map((address) => this.finishAddress(address)),
      routes: this.installable(routes),
      rules,
      replacesLocalRule: this.values['replace-local-rule'] === 1,
      outranked,
      mayDrop: (inherited) => this.mayDrop(inherited),
    });
  }

  #findOverrides(present: readonly KernelAddress[]): SourceOverride[] {
    const { addresses } = this.desired;
    const { networkRoot } = this.host.context.hints;
    if (this.family === 6) return networkRoot ? ipv6Overrides(addresses, present) : [];
    // The server of a network root may accept only the source that the root was mounted from.
    return networkRoot ? [] : ipv4Overrides(addresses, present, (key) => this.applier.addresses.has(key));
  }

  /** Amends the desired routes, and returns the kernel's routes that they have to outrank. */
  #overrideSources(): KernelRoute[] {
    const present = addressesOf(this.host, this.family);
    const overrides = this.#findOverrides(present);
    this.#overrides = overrides;
    if (overrides.length === 0) return [];
    // Otherwise our address would go when the other program removes its primary one.
    if (this.family === 4) this.sysctls.borrow('ipv4/conf/*/promote_secondaries', 1);
    const contested = contestedPrefixRoutes(overrides, this.host.link.index, this.host.vrfTable);
    const routes = [...withSources(this.desired.routes, overrides, present), ...contested.map(({ ours }) => ours)];
    this.desired = { ...this.desired, routes };
    return contested.map(({ theirs }) => theirs);
  }

  /** Another program's address may become primary, or stop being so, at any time. */
  #followSources(): void {
    if (!this.applied) return;
    const summary = (overrides: readonly SourceOverride[]): string =>
      overrides.map(({ source, rival }) => `${source.address} ${rival.address}`).join();
    if (summary(this.#findOverrides(addressesOf(this.host, this.family))) === summary(this.#overrides)) return;
    this.applier.unconfirm();
    this.#stale = true;
  }

  /** A boot must not be told that the network is ready with an address missing, whoever took it. */
  #restoreMissing(): void {
    const { context, link } = this.host;
    if (!context.booting || !this.applied || this.applier.error !== undefined || !link.up) return;
    const present = new Set(addressesOf(this.host).map(addressKey));
    const isMissing = (address: DesiredAddress): boolean =>
      !present.has(addressKey(address)) && (address.validUntil ?? Infinity) > this.now;
    if (!this.desired.addresses.some(isMissing)) return;
    if (this.#restorations++ < MAX_RESTORATIONS) this.#stale = true;
    else this.applier.error = 'another program keeps removing its addresses';
  }
}
