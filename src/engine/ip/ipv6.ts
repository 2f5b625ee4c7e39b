import { type Instant, seconds } from '../../base/time.ts';
import { inTurn } from '../../base/turns.ts';
import { usesStablePrivacy } from '../../identity/index.ts';
import { type Ip, isLinkLocal, type Prefix } from '../../net/ip.ts';
import { NO_IP_CONFIG } from '../../net/ip-config.ts';
import { IP6_MIN_MTU } from '../../net/link.ts';
import type { KernelRoute } from '../../platform-api.ts';
import { ndiscIpConfig, type RouterInfo } from '../../protocol/ndisc/index.ts';
import type { DhcpOptions } from '../../state/device-state.ts';
import type { AdvertisedReport } from '../../state/report.ts';
import { statedMtuOf } from '../links/index.ts';
import { usesClat } from '../profiles/predicates.ts';
import { duplicateAddress, failed, type Progress, READY, waiting, waitingUnless } from '../progress.ts';
import { type DesiredAddress, isDefaultRoute, type Source, staticConfig } from './desired.ts';
import { Dhcp6 } from './dhcp6.ts';
import { Duplicates6, irreplaceableAddress } from './duplicates6.ts';
import { FamilyRun } from './family.ts';
import { isExpiring, KernelAutoconf } from './handover6.ts';
import { addressesOf, type InheritedIp, type IpHost, warn } from './host.ts';
import {
  advertisedRoutes,
  conf6,
  disableKernelAutoconf,
  hearsRouters,
  isKernelAutoconfDisabled,
  restoreKernelAutoconf,
  setAddressGeneration,
  stopKernelAutoconf,
} from './kernel6.ts';
import { RouterDiscovery } from './router-discovery.ts';
import { advertisedReport, deprecateWithdrawn, earlierAdvertisements } from './takeover6.ts';
import { Tuning6 } from './tuning6.ts';
import { dhcpTimeout, routerTimeout } from './waits.ts';

const LINK_LOCAL_PREFIX = 'fe80::';
const NO_IPV6 = 'the kernel has no IPv6 on it; look for ipv6.disable=1, a missing module or an MTU below 1280';
/** How long a link that has a SLAAC address still waits for the DHCPv6 server that the RA announced. */
const DHCP_GRACE = { needed: seconds(3), optional: seconds(1) };
/** How long a router has to confirm what it said earlier. It may hold an answer back for 3.5 s (RFC 4861 §6.2.6). */
const CONFIRMATION_TIME = seconds(4);

type Deadline = 'optionalLease' | 'neededLease' | 'lease' | 'confirmation' | 'router';

export class Ipv6Run extends FamilyRun {
  readonly dhcp = new Dhcp6(this.host, this.invalidate);
  readonly #kernel = new KernelAutoconf(this.host, this.sysctls);
  readonly #tuning = new Tuning6(this.host, this.sysctls);
  readonly #duplicates = new Duplicates6(this.host);
  #available = false;
  #linkLocal: Ip | undefined;
  #discovery: RouterDiscovery | undefined;
  /** What routers had advertised when router discovery was closed. */
  #lastKnown: RouterInfo | undefined;
  /** The advertised routes that were on the link before this activation. */
  #earlierRoutes: readonly KernelRoute[] = [];
  #preparedFor: string | undefined;
  #mtuSuffices = true;
  #tokenChange: Promise<void> | undefined;
  /** The clients run from a link-local address whose check is not over. */
  #startedOptimistically = false;

  constructor(host: IpHost) {
    super(host, 6);
  }

  get leaseOptions(): DhcpOptions | undefined {
    return this.dhcp.leaseOptions;
  }

  /** What the next process needs to know of the advertisements, in case the routers are silent then. */
  get advertised(): AdvertisedReport | undefined {
    const known = this.routerInfo ?? this.#lastKnown;
    if (this.method !== 'auto') return undefined;
    return known ? advertisedReport(known) : this.host.inherited(6).advertised;
  }

  get needsProcess(): boolean {
    return this.desired.addresses.some(({ origin }) => origin === 'ra' || origin === 'dhcp');
  }

  get settled(): boolean {
    if (!this.enabled || !this.#available) return this.isLocalWorkDone;
    const awaitsDhcp = !this.leaving && this.dhcp.seeking && this.now < this.deadlines.optionalLease;
    return this.isLocalWorkDone && !awaitsDhcp && !this.#tuning.awaitsTemporaryAddress;
  }

  protected get deadlines(): Record<Deadline, Instant> & { duplicateChecks: Instant[] } {
    const { effective } = this.host;
    const seekingSince = this.dhcp.seeking?.seekingSince ?? Infinity;
    const listeningSince = this.#discovery?.seekingSince ?? Infinity;
    return {
      optionalLease: seekingSince + DHCP_GRACE.optional,
      neededLease: seekingSince + DHCP_GRACE.needed,
      lease: seekingSince + dhcpTimeout(effective, 6),
      confirmation: listeningSince + CONFIRMATION_TIME,
      router: listeningSince + routerTimeout(effective),
      duplicateChecks: this.#duplicates.deadlines,
    };
  }

  protected get isChecking(): boolean {
    return this.enabled && this.#available && this.#uncheckedInUse()?.state === 'waiting';
  }

  protected get duplicates(): Ip[] {
    return [...this.#duplicates.statics];
  }

  protected recheck(address: Ip): void {
    this.#duplicates.rechecking.add(address);
  }

  /** Comes before the link goes up, so that the kernel configures nothing of its own. */
  async prepare(): Promise<void> {
    const { context, link } = this.host;
    if (this.#preparedFor === this.method || link.hardware === 'loopback') return this.#noteAvailability();
    this.#mtuSuffices = link.mtu >= IP6_MIN_MTU;
    const wasOurs = this.#preparedFor !== undefined || this.host.inherited(6).addresses.length > 0;
    this.#preparedFor = this.method;
    if (this.method === 'ignore') {
      if (wasOurs || isKernelAutoconfDisabled(this.sysctls)) restoreKernelAutoconf(context, link);
      return;
    }
    const { carriesRoot, addresses } = this.host.inherited(6);
    // Switching IPv6 off removes every address at once.
    if (this.method === 'disabled' && carriesRoot && addresses.some(({ origin }) => origin !== 'link-local')) return;
    const mtu = statedMtuOf(this.host.effective) ?? Infinity;
    const fix = `set ipv6.method=disabled to have ${mtu}`;
    if (this.enabled && mtu < IP6_MIN_MTU)
      warn(this.host, 'IP6', `gets an MTU of ${IP6_MIN_MTU}, the least that IPv6 allows; ${fix}`);
    const wasListening = link.up && this.enabled && hearsRouters(this.sysctls);
    const quiet = disableKernelAutoconf(context, link);
    if (this.method === 'disabled') {
      this.sysctls.set(conf6('disable_ipv6'), 1);
      return quiet;
    }
    if (this.sysctls.get(conf6('disable_ipv6')) === '1') {
      await quiet;
      this.sysctls.set(conf6('disable_ipv6'), 0);
    }
    this.#noteAvailability();
    await Promise.all([quiet, link.up && this.#findEarlierRoutes(wasListening)]);
  }

  /** Takes effect only once the link has its own addresses, so that a server with no prefixes cannot delay those. */
  askForPrefix(): void {
    if (!this.dhcp.wantsPrefix && this.settled && this.progress.state !== 'waiting') this.dhcp.askForPrefix();
  }

  carrierReturned(): void {
    this.#discovery?.deliver({ type: 'confirm' });
    this.dhcp.client?.deliver({ type: 'confirm' });
  }

  /** Taking a link down removes its addresses, which must not pass for failed checks. */
  linkWentDown(): void {
    this.#duplicates.checking.clear();
  }

  override async stop(): Promise<void> {
    const { context, link } = this.host;
    await super.stop();
    await this.#showToken(undefined);
    if (this.method === 'ignore' && context.behavior.managesIdleDevices && link.hardware !== 'loopback')
      await stopKernelAutoconf(context, link);
  }

  override async stopAndKeep(): Promise<InheritedIp> {
    await this.#showToken(undefined);
    return { ...(await super.stopAndKeep()), advertised: this.advertised };
  }

  override async leave(): Promise<void> {
    this.leaving = true;
    await this.#tokenChange;
    await super.leave();
    this.#tuning.restoreDad();
    const { context, link, effective } = this.host;
    if (!this.enabled || !this.#available || link.hardware === 'loopback') return;
    if (this.method === 'auto') {
      const hasRouter = Boolean((this.routerInfo ?? this.#lastKnown)?.routers.length);
      const routes = [...this.applier.routes.values()];
      await this.#kernel.handOver(this.#slaacAddresses(), routes, this.metric || 1024, hasRouter);
    }
    // The kernel takes over, so that the link-local address comes back if the link is taken down and up.
    if (!usesStablePrivacy(effective) || this.#linkLocal === undefined)
      await setAddressGeneration(context, link, 'eui64');
  }

  protected override get changesOnLeaving(): boolean {
    return !this.#kernel.canRefresh(this.#slaacAddresses());
  }

  protected configure(): void {
    const { link, effective } = this.host;
    this.#followMtu();
    const runs = this.enabled && this.#available;
    if (this.enabled && !runs && effective.ipv6?.addresses?.length)
      warn(this.host, 'IP6', `gets none of its IPv6 addresses: ${NO_IPV6}`);
    this.own = runs ? staticConfig(effective, 6) : NO_IP_CONFIG;
    this.#duplicates.forget();
    if (this.method !== 'auto') this.#closeDiscovery();
    if (this.method !== 'auto' && this.method !== 'dhcp') this.dhcp.close(true);
    if (!runs) this.#linkLocal = undefined;
    if (!runs || link.hardware === 'loopback') return;

    const present = addressesOf(this.host, 6);
    const found = present.find(({ address, state }) => isLinkLocal(address) && state !== 'duplicate');
    // A tunnel with static addresses has no use for a link-local address.
    const needsOne = this.method !== 'manual' || !link.noArp;
    if (!this.host.ppp)
      this.#linkLocal ??= found?.address ?? (needsOne ? this.#duplicates.addressIn(LINK_LOCAL_PREFIX) : undefined);
    this.#tuning.recover();
    if (this.#earlierRoutes.length > 0) this.applier.adoptLearntRoutes();
    if (this.method === 'auto') this.#tuning.setPrivacy();
    if (this.method === 'auto' && !this.#discovery) {
      const learnt = present.flatMap(({ address, validUntil }) => (isLinkLocal(address) || !validUntil ? [] : address));
      this.#kernel.takeOver(this.metric || 1024, learnt, this.host.inherited(6).routes.some(isDefaultRoute));
    }
    void this.#showToken(this.method === 'auto' ? effective.ipv6?.token : undefined);
  }

  protected advance(): void {
    if (this.#followMtu()) this.reconfigure();
    this.#checkWithCarrier();
    if (this.applied) this.#followChecks();
    if (this.#available) this.#tuning.followLinkMtu(this.routerInfo);
    if (this.#discovery && this.#kernel.changeMetric(this.metric || 1024)) this.#discovery.deliver({ type: 'confirm' });
    if (this.host.ppp && this.enabled) this.#linkLocal = this.host.ppp.linkLocal;
    const source = this.#linkLocal;
    if (source === undefined || this.stateOf(source) !== 'usable') return;
    if (!this.#discovery && !this.dhcp.client)
      this.#startedOptimistically = this.#tuning.isOptimistic && this.#duplicates.checking.has(source);
    if (this.method === 'auto') this.#discovery ??= this.#startDiscovery();
    const known = this.routerInfo;
    if (known) deprecateWithdrawn(this.host, known, (address) => this.#slaacAddresses().includes(address));
    this.dhcp.follow(known, () => this.#linkLocal ?? source);
  }

  protected sources(): Source[] {
    if (!this.enabled || !this.#available) return [];
    const known = this.routerInfo;
    const leased = this.dhcp.config;
    const stated = this.method === 'shared' ? [...this.own.addresses, ...this.shared] : this.own.addresses;
    const addresses = stated.filter(({ address }) => !this.#duplicates.isHeldBack(address));
    const sources: Source[] = [{ origin: 'static', config: { ...this.own, addresses } }];
    if (leased) sources.push({ origin: 'dhcp', config: leased });
    const addressIn = (prefix: Prefix, isRecalled: boolean): Ip | undefined => {
      const address = this.#duplicates.addressIn(prefix.address);
      return address !== undefined && isRecalled && this.stateOf(address) === undefined ? undefined : address;
    };
    if (known) sources.push({ origin: 'ra', config: ndiscIpConfig(known, addressIn) });
    if (this.#linkLocal !== undefined && !this.host.ppp) {
      const config = { ...NO_IP_CONFIG, addresses: [{ address: this.#linkLocal, length: 64 }] };
      sources.push({ origin: 'link-local', config });
    }
    const wanted = sources.flatMap(({ config }) => config.addresses.map(({ address }) => address));
    for (const { address } of this.clat?.addresses ?? []) wanted.push(address);
    if (this.#duplicates.expect(wanted)) this.#tuning.shortenDad();
    this.#tuning.follow(known);
    return sources;
  }

  /** With no carrier the check cannot end, and a link that gets this far was asked not to wait for carrier. */
  protected override stateOf(address: Ip): 'usable' | 'tentative' | 'duplicate' | undefined {
    const state = super.stateOf(address);
    return state === 'tentative' && this.#duplicates.awaitingCarrier.has(address) ? 'usable' : state;
  }

  protected override finishAddress(address: DesiredAddress): DesiredAddress {
    if (address.origin === 'link-local' && this.#tuning.isOptimistic) return { ...address, optimistic: true };
    if (address.origin !== 'ra') return super.finishAddress(address);
    const lifetimes = this.leaving && this.changesOnLeaving ? { validUntil: undefined, preferredUntil: undefined } : {};
    return { ...address, ...lifetimes, manageTemporary: this.#tuning.usesTemporaryAddresses };
  }

  protected override installable(routes: readonly KernelRoute[]): readonly KernelRoute[] {
    const isKernels = (route: KernelRoute): boolean =>
      this.#kernel.installsDefaultRoute && route.protocol === 'ra' && isDefaultRoute(route);
    // The kernel refuses a source address that is still being checked.
    const isEarly = ({ attributes }: KernelRoute): boolean => this.#duplicates.checking.has(attributes?.src ?? '');
    const ours = routes.filter((route) => !isKernels(route) && !isEarly(route));
    if (!this.#kernel.canRoute) return this.leaving ? ours.map((route) => ({ ...route, validUntil: undefined })) : ours;
    // The routes get their final form at once, so that a second run finds nothing to change.
    return this.host.context.stays
      ? ours
      : ours.map((route) => (isExpiring(route) ? this.#kernel.withStatedMtu(route) : route));
  }

  protected override mayDrop(inherited: DesiredAddress | 'routes'): boolean {
    if (inherited === 'routes') return super.mayDrop(inherited) && !this.#kernel.installsDefaultRoute;
    if (inherited.origin === 'clat' && !usesClat(this.host.effective)) return !this.host.inherited(6).carriesRoot;
    // The router or server that gave this address may just be slow, and the address expires by itself anyway.
    const mayReturn = inherited.validUntil !== undefined && ['auto', 'dhcp', 'shared'].includes(this.method);
    return !mayReturn && super.mayDrop(inherited);
  }

  protected learnt(): Progress {
    const { context } = this.host;
    if (!this.enabled) return READY;
    if (!this.#available) return failed(() => NO_IPV6);
    const negotiationProgress = this.negotiationProgress(this.host.ppp?.linkLocal);
    if (negotiationProgress) return negotiationProgress;
    const [duplicate] = this.#duplicates.statics;
    const isTolerated = context.behavior.toleratesDuplicates && (this.hasAddress || this.isChecking);
    if (duplicate !== undefined && !isTolerated) return duplicateAddress(duplicate);
    const taken = this.#duplicates.irreplaceable;
    const hasOwn = this.desired.addresses.some(({ origin }) => origin !== 'link-local');
    if (taken !== undefined && (isLinkLocal(taken) ? this.method !== 'manual' : !hasOwn && !this.dhcp.client)) {
      return irreplaceableAddress(taken);
    }
    if (this.method !== 'auto' && this.method !== 'dhcp') return this.#duplicates.unchecked() ?? READY;

    const [discovery, dhcp] = [this.#discovery, this.dhcp.seeking];
    const { now, deadlines } = this;
    const keepsEarlier = now >= deadlines.confirmation && this.#slaacAddresses().length > 0;
    const hasEnough = discovery && hasOwn && (discovery.state.counters.advertisements > 0 || keepsEarlier);
    if (dhcp && !(hasEnough && now >= deadlines.neededLease)) {
      return waitingUnless(!hasEnough && now >= deadlines.lease, () => dhcp.explain());
    }
    if (hasEnough || this.dhcp.bindings.length > 0) return this.#uncheckedInUse() ?? READY;
    if (!discovery) return this.#duplicates.unchecked() ?? waiting(() => 'is starting IPv6');
    return waitingUnless(now >= deadlines.router, () => discovery.explain());
  }

  /** A closed client still tells what it had learnt, for the report and for the next activation. */
  protected closeClients(release: boolean): void {
    if (release) this.dhcp.close(true);
    else this.dhcp.client?.close();
    this.#discovery?.close();
    if (release && this.method === 'auto') this.sysctls.set(conf6('accept_ra'), 0);
  }

  get routerInfo(): RouterInfo | undefined {
    return this.#discovery?.state.known;
  }

  #noteAvailability(): void {
    this.#available = this.enabled && this.sysctls.get(conf6('disable_ipv6')) === '0';
  }

  /** Returns whether a new MTU has made the link lose or regain IPv6, which comes back with the default sysctls. */
  #followMtu(): boolean {
    const { context, link } = this.host;
    const suffices = link.mtu >= IP6_MIN_MTU;
    if (suffices === this.#mtuSuffices) return false;
    this.#mtuSuffices = suffices;
    this.dhcp.close();
    this.#closeDiscovery();
    this.#duplicates.checking.clear();
    this.#tuning.restoreDad();
    if (suffices && this.method !== 'ignore') {
      void disableKernelAutoconf(context, link);
      this.sysctls.set(conf6('disable_ipv6'), Number(!this.enabled));
    }
    this.#noteAvailability();
    return true;
  }

  async #findEarlierRoutes(wasListening: boolean): Promise<void> {
    const { context, link } = this.host;
    const mayHaveSome =
      this.method === 'auto'
        ? wasListening || addressesOf(this.host, 6).some(({ address }) => !isLinkLocal(address))
        : wasListening && !this.host.inherited(6).carriesRoot;
    if (!mayHaveSome) return;
    this.#earlierRoutes = await advertisedRoutes(context, link);
    // The kernel's own routes go when forwarding starts. One that equals ours would be taken for it, and not replaced.
    if (wasListening && context.stays) await this.#kernel.stateMtuOf(this.#earlierRoutes);
  }

  #startDiscovery(): RouterDiscovery {
    const recalled = earlierAdvertisements(this.host, this.#earlierRoutes);
    this.#earlierRoutes = [];
    if (recalled.recalled) this.invalidate();
    return new RouterDiscovery(this.host, recalled, this.invalidate);
  }

  /** Changes of the token are queued, since each one alters the same sysctls for a moment. */
  #showToken(token: Ip | undefined): Promise<void> | undefined {
    if (token === undefined && !this.#tokenChange) return undefined;
    this.#tokenChange = inTurn(this, () => this.#kernel.showToken(token));
    return this.#tokenChange;
  }

  #checkWithCarrier(): void {
    const { context, link } = this.host;
    const unheard = new Set(this.#duplicates.resumeWithCarrier());
    const addresses = this.desired.addresses.filter(({ address }) => unheard.has(address));
    if (addresses.length === 0 || context.hints.networkRoot) return;
    // The kernel checks an address only as it is added.
    const removals = addresses.map((address) => context.platform.kernel.deleteAddress(link.index, address));
    void Promise.allSettled(removals).then(this.invalidate);
  }

  #closeDiscovery(): void {
    this.#lastKnown = this.routerInfo ?? this.#lastKnown;
    this.#discovery?.close();
    this.#discovery = undefined;
  }

  #slaacAddresses(): Ip[] {
    return this.desired.addresses.filter(({ origin }) => origin === 'ra').map(({ address }) => address);
  }

  /** The link-local address counts only where something has been asked for from it before its check was over. */
  #uncheckedInUse(): Progress | undefined {
    return this.#duplicates.unchecked(this.#startedOptimistically ? undefined : this.#linkLocal);
  }

  #followChecks(): void {
    const { checking } = this.#duplicates;
    if (checking.size === 0 || this.applier.error !== undefined || !this.host.link.up) return;
    const { ended, taken } = this.#duplicates.collect(this.desired.addresses);
    for (const { address, origin } of taken) {
      if (origin === 'dhcp') this.dhcp.client?.deliver({ type: 'decline', address });
      if (origin !== 'link-local') continue;
      this.#linkLocal = this.#duplicates.addressIn(LINK_LOCAL_PREFIX);
      // The clients may have started from the duplicate address while it was optimistic.
      if (!this.#startedOptimistically) continue;
      this.dhcp.close();
      this.#closeDiscovery();
    }
    if (taken.length > 0 || this.desired.routes.some(({ attributes }) => ended.has(attributes?.src))) this.invalidate();
    if (!checking.has(this.#linkLocal ?? '')) this.#startedOptimistically = false;
    if (checking.size === 0) this.#tuning.restoreDad();
  }
}
