import type { KernelRoute } from '../../base/platform.ts';
import { formatDuration, type Instant, seconds } from '../../base/time.ts';
import { familyOf, type Ip, isLinkLocal, networkOf } from '../../net/ip.ts';
import { type IpConfig, NO_IP_CONFIG } from '../../net/ip-config.ts';
import { dhcp6IpConfig } from '../../protocol/dhcp6/index.ts';
import { dhcp6ModeOf, ndiscIpConfig } from '../../protocol/ndisc/index.ts';
import type { DhcpOptions } from '../../state/device-state.ts';
import { usesStablePrivacy } from '../identity/index.ts';
import { duplicateAddress, failed, type Progress, READY, waitingUnless } from '../progress.ts';
import { Dhcp6Client, RouterDiscovery } from './autoconf6.ts';
import { type DesiredAddress, isDefaultRoute, type Source, staticConfig } from './desired.ts';
import { dhcpTimeout, routerTimeout } from './dhcp-settings.ts';
import { FamilyRun } from './family.ts';
import { KernelShare } from './handover6.ts';
import type { IpHost } from './host.ts';
import { conf6, setAddressGeneration, unsilenceKernel } from './kernel6.ts';
import { Tuning6 } from './tuning6.ts';

const LINK_LOCAL_PREFIX = 'fe80::';
const DAD_TIMEOUT = seconds(10);
/** With an advertised address in hand, how long to wait for the DHCPv6 that the router promised. */
const DHCP_GRACE = { needed: seconds(3), optional: seconds(1) };

export class Ipv6Run extends FamilyRun {
  readonly family = 6;
  readonly #share: KernelShare;
  readonly #tuning: Tuning6;
  /** By /64: how many of the addresses that we formed there were taken. */
  readonly #conflicts = new Map<Ip, number>();
  /** Addresses under duplicate detection, and since when. */
  readonly #checking = new Map<Ip, Instant>();
  readonly #duplicates = new Set<Ip>();
  #available = false;
  #static: IpConfig = NO_IP_CONFIG;
  #linkLocal: Ip | undefined;
  #discovery: RouterDiscovery | undefined;
  #dhcp: Dhcp6Client | undefined;
  /** What `#dhcp` had when it was closed. */
  #lastLease: DhcpOptions | undefined;
  #preparedFor: string | undefined;
  #leaving = false;

  constructor(host: IpHost) {
    super(host, 6);
    this.#share = new KernelShare(host, this.sysctls);
    this.#tuning = new Tuning6(host, this.sysctls);
  }

  get leaseOptions(): DhcpOptions | undefined {
    return this.#dhcp?.leaseOptions ?? this.#lastLease;
  }

  get needsKeeper(): boolean {
    return this.desired.addresses.some(({ origin }) => origin === 'ra' || origin === 'dhcp');
  }

  override get settled(): boolean {
    if (!this.enabled || !this.#available) return super.settled;
    const awaitsDhcp = this.#dhcp && !this.#dhcp.lease && !this.#dhcpOverdue(DHCP_GRACE.optional);
    return super.settled && !awaitsDhcp && this.#unchecked(false)?.state !== 'waiting';
  }

  /** Comes before the link goes up, so that the kernel configures nothing of its own. */
  async prepare(): Promise<void> {
    const { context, link } = this.host;
    if (this.#preparedFor === this.method || link.hardware === 'loopback') return this.#noteAvailability();
    this.#preparedFor = this.method;
    if (this.method === 'ignore') return unsilenceKernel(context, link);
    const { vital, addresses } = this.host.legacy(6);
    // Switching IPv6 off removes every address at once.
    if (this.method === 'disabled' && vital && addresses.some(({ origin }) => origin !== 'link-local')) return;
    if (this.method === 'disabled') return void this.sysctls.set(conf6('disable_ipv6'), 1);
    this.sysctls.set(conf6('accept_ra'), 0);
    const quiet = setAddressGeneration(context, link, 'none');
    if (this.sysctls.get(conf6('disable_ipv6')) === '1') {
      await quiet;
      this.sysctls.set(conf6('disable_ipv6'), 0);
    }
    this.#noteAvailability();
    await quiet;
  }

  carrierReturned(): void {
    this.#discovery?.confirm();
    this.#dhcp?.deliver({ type: 'confirm' });
  }

  /** Taking a link down removes its addresses, which must not pass for failed checks. */
  linkWentDown(): void {
    this.#checking.clear();
  }

  override async leave(): Promise<void> {
    this.#leaving = true;
    await super.leave();
    this.#tuning.calm();
    const { context, link, effective } = this.host;
    if (!this.enabled || !this.#available || link.hardware === 'loopback') return;
    if (this.method === 'auto') {
      const ownDefaults = [...this.applier.routes.values()].filter(isDefaultRoute).length;
      await this.#share.handOver(this.#advertised(), this.metric || 1024, ownDefaults);
    }
    // So that the link-local address comes back if the link is taken down and up.
    if (!usesStablePrivacy(effective) || this.#linkLocal === undefined)
      await setAddressGeneration(context, link, 'eui64');
  }

  protected override get changesOnLeaving(): boolean {
    return !this.#share.canRefresh(this.#advertised());
  }

  protected configure(): void {
    const { context, link, effective } = this.host;
    const runs = this.enabled && this.#available;
    this.#static = runs ? staticConfig(effective, 6) : NO_IP_CONFIG;
    this.#duplicates.clear();
    if (this.method !== 'auto') this.#closeDiscovery();
    if (this.method !== 'auto' && this.method !== 'dhcp') this.#closeDhcp(true);
    if (!runs) this.#linkLocal = undefined;
    if (!runs || link.hardware === 'loopback') return;

    const present = context.platform.kernel.addresses(link.index).filter(({ address }) => familyOf(address) === 6);
    const found = present.find(({ address, state }) => isLinkLocal(address) && state !== 'duplicate');
    // A tunnel with static addresses has no use for one.
    const needsOne = this.method !== 'manual' || !link.noArp;
    this.#linkLocal ??= found?.address ?? (needsOne ? this.#addressIn(LINK_LOCAL_PREFIX) : undefined);
    if (this.method !== 'auto') return;
    this.#tuning.setPrivacy();
    if (this.#discovery) return;
    const isConfigured = present.some(({ address, validUntil }) => !isLinkLocal(address) && validUntil !== undefined);
    this.#share.takeOver(this.metric || 1024, isConfigured || this.host.legacy(6).routes.some(isDefaultRoute));
    if (isConfigured) this.applier.adoptLearntRoutes();
  }

  protected advance(): void {
    if (this.applied) this.#followChecks();
    const source = this.#linkLocal;
    if (source === undefined || this.stateOf(source) !== 'usable') return;
    if (this.method === 'auto') this.#discovery ??= new RouterDiscovery(this.host, this.invalidate);
    const known = this.#discovery?.known;
    const mode = this.method === 'dhcp' ? 'stateful' : known && dhcp6ModeOf(known);
    // RFC 8415 §18.2.12 has a lease outlast the flag that led to it.
    if (mode === undefined || mode === this.#dhcp?.mode || this.#dhcp?.lease?.bindings.length) return;
    this.#closeDhcp(false);
    const changed = (): void => {
      this.invalidate();
      this.host.leaseChanged(6);
    };
    this.#dhcp = new Dhcp6Client(this.host, mode, () => this.#linkLocal ?? source, changed);
  }

  protected sources(): Source[] {
    if (!this.enabled || !this.#available) return [];
    const known = this.#discovery?.known;
    const lease = this.#dhcp?.lease;
    const addresses = this.#static.addresses.filter(({ address }) => !this.#duplicates.has(address));
    const sources: Source[] = [{ origin: 'static', config: { ...this.#static, addresses } }];
    if (lease) sources.push({ origin: 'dhcp', config: dhcp6IpConfig(lease) });
    if (known) sources.push({ origin: 'ra', config: ndiscIpConfig(known, ({ address }) => this.#addressIn(address)) });
    if (this.#linkLocal !== undefined) {
      const config = { ...NO_IP_CONFIG, addresses: [{ address: this.#linkLocal, length: 64 }] };
      sources.push({ origin: 'link-local', config });
    }
    const now = this.host.context.platform.clock.now();
    for (const { address } of sources.flatMap(({ config }) => config.addresses)) {
      if (this.stateOf(address) === 'usable' || this.#checking.has(address)) continue;
      this.#checking.set(address, now);
      this.#tuning.hurry();
    }
    this.#tuning.follow(known);
    return sources;
  }

  protected override finishAddress(address: DesiredAddress): DesiredAddress {
    // With no carrier the check would never end, and such a link was asked not to wait for one.
    if (!this.host.link.running && address.validUntil === undefined) return { ...address, noDad: true };
    if (address.origin !== 'ra') return super.finishAddress(address);
    const lifetimes =
      this.#leaving && this.changesOnLeaving ? { validUntil: undefined, preferredUntil: undefined } : {};
    return { ...address, ...lifetimes, manageTemporary: this.#tuning.usesTemporaryAddresses };
  }

  protected override installable(routes: readonly KernelRoute[]): readonly KernelRoute[] {
    const isKernels = (route: KernelRoute): boolean =>
      this.#share.installsDefaultRoute && route.protocol === 'ra' && isDefaultRoute(route);
    // The kernel refuses a source address that is still being checked.
    const isEarly = ({ attributes }: KernelRoute): boolean => this.#checking.has(attributes?.src ?? '');
    const ours = routes.filter((route) => !isKernels(route) && !isEarly(route));
    return this.#leaving && !this.#share.canRoute ? ours.map((route) => ({ ...route, validUntil: undefined })) : ours;
  }

  protected override mayDrop(inherited: DesiredAddress | 'routes'): boolean {
    if (inherited === 'routes') return super.mayDrop(inherited) && !this.#share.installsDefaultRoute;
    // Its router or server may be slower than the first, and it runs out by itself.
    const mayReturn = inherited.validUntil !== undefined && (this.method === 'auto' || this.method === 'dhcp');
    return !mayReturn && super.mayDrop(inherited);
  }

  protected learnt(): Progress {
    const { context, effective } = this.host;
    if (!this.enabled) return READY;
    if (this.method === 'shared') return failed(() => 'ipv6.method=shared is not supported; use manual');
    if (!this.#available) {
      return failed(
        () => 'the kernel has no IPv6 on it; look for ipv6.disable=1, a missing module or an MTU below 1280',
      );
    }
    const [duplicate] = this.#duplicates;
    const isTolerated = context.mode === 'daemon' && this.hasAddress;
    if (duplicate !== undefined && !isTolerated) return duplicateAddress(duplicate);
    if (this.method === 'manual' || this.method === 'link-local') return this.#unchecked(true) ?? READY;

    const [discovery, dhcp] = [this.#discovery, this.#dhcp];
    const hasOwn = this.desired.addresses.some(({ origin }) => origin !== 'link-local');
    const hasEnough = this.method === 'auto' && discovery?.heardRouter && hasOwn;
    if (dhcp && !dhcp.lease && !(hasEnough && this.#dhcpOverdue(DHCP_GRACE.needed))) {
      return waitingUnless(!hasEnough && this.#dhcpOverdue(dhcpTimeout(effective, 6)), () => dhcp.explain());
    }
    if (hasEnough || dhcp?.lease?.bindings.length) return this.#unchecked(false) ?? READY;
    if (!discovery) return this.#unchecked(true) ?? waitingUnless(false, () => 'is starting IPv6');
    return waitingUnless(context.passed(discovery.startedAt + routerTimeout(effective)), () => discovery.explain());
  }

  protected closeClients(release: boolean): void {
    this.#lastLease = release ? undefined : this.#dhcp?.leaseOptions;
    this.#closeDhcp(release);
    this.#closeDiscovery();
    if (release && this.method === 'auto') this.sysctls.set(conf6('accept_ra'), 0);
  }

  #noteAvailability(): void {
    this.#available = this.enabled && this.sysctls.get(conf6('disable_ipv6')) === '0';
  }

  #closeDhcp(release: boolean): void {
    this.#dhcp?.close(release && this.values['dhcp-send-release'] === 1);
    this.#dhcp = undefined;
  }

  #closeDiscovery(): void {
    this.#discovery?.close();
    this.#discovery = undefined;
  }

  #dhcpOverdue(wait: number): boolean {
    return this.host.context.passed((this.#dhcp?.seekingSince ?? 0) + wait);
  }

  #advertised(): Ip[] {
    return this.desired.addresses.filter(({ origin }) => origin === 'ra').map(({ address }) => address);
  }

  #addressIn(prefix: Ip): Ip | undefined {
    return this.host.context.identity.address6(this.host.subject, prefix, this.#conflicts.get(prefix) ?? 0);
  }

  /** The first address whose check is not over. */
  #unchecked(withLinkLocal: boolean): Progress | undefined {
    const { context } = this.host;
    const found = [...this.#checking].find(([address]) => withLinkLocal || address !== this.#linkLocal);
    if (!found) return undefined;
    const [address, since] = found;
    const limit = context.hints.ip6DadTimeout || DAD_TIMEOUT;
    return waitingUnless(context.passed(since + limit), () => {
      const took = formatDuration(context.platform.clock.now() - since);
      return `${address} is still under duplicate detection after ${took}; check that the link keeps its carrier`;
    });
  }

  /** A failed address stays, marked, if it has no lifetime. One that has a lifetime just vanishes. */
  #followChecks(): void {
    if (this.#checking.size === 0 || this.applier.error !== undefined || !this.host.link.up) return;
    for (const address of [...this.#checking.keys()]) {
      const state = this.stateOf(address);
      if (state === 'tentative') continue;
      this.#checking.delete(address);
      const wanted = this.desired.addresses.find((own) => own.address === address);
      if (state === 'duplicate' || (state === undefined && wanted?.validUntil !== undefined)) this.#giveUp(wanted);
      else if (this.desired.routes.some(({ attributes }) => attributes?.src === address)) this.invalidate();
    }
    if (this.#checking.size === 0) this.#tuning.calm();
  }

  #giveUp(taken: DesiredAddress | undefined): void {
    if (!taken) return;
    const { address, origin } = taken;
    this.invalidate();
    if (origin === 'dhcp') this.#dhcp?.deliver({ type: 'decline', address });
    const prefix = origin === 'link-local' ? LINK_LOCAL_PREFIX : networkOf({ address, length: 64 }).address;
    if (origin === 'ra' || origin === 'link-local') this.#conflicts.set(prefix, (this.#conflicts.get(prefix) ?? 0) + 1);
    if (origin === 'link-local') this.#linkLocal = this.#addressIn(prefix);
    const isLast =
      origin === 'static' || (origin === 'link-local' && this.#linkLocal === undefined && this.method !== 'manual');
    if (isLast) this.#duplicates.add(address);
    else this.host.context.log('warning', 'IP6', `${this.host.link.name}: another host uses ${address}, so we do not`);
  }
}
