import type { KernelRoute } from '../../base/platform.ts';
import { seconds } from '../../base/time.ts';
import { familyOf, type Ip, isLinkLocal } from '../../net/ip.ts';
import { type IpConfig, NO_IP_CONFIG } from '../../net/ip-config.ts';
import { dhcp6IpConfig } from '../../protocol/dhcp6/index.ts';
import { dhcp6ModeOf, ndiscIpConfig } from '../../protocol/ndisc/index.ts';
import type { DhcpOptions } from '../../state/device-state.ts';
import { usesStablePrivacy } from '../identity/index.ts';
import { duplicateAddress, failed, type Progress, READY, waitingUnless } from '../progress.ts';
import { Dhcp6Client, RouterDiscovery } from './autoconf6.ts';
import { type DesiredAddress, isDefaultRoute, type Source, staticConfig } from './desired.ts';
import { dhcpTimeout, routerTimeout } from './dhcp-settings.ts';
import { Duplicates6, irreplaceableAddress } from './duplicates6.ts';
import { FamilyRun } from './family.ts';
import { KernelShare } from './handover6.ts';
import type { IpHost } from './host.ts';
import { conf6, isSilenced, setAddressGeneration, silenceKernel, unsilenceKernel } from './kernel6.ts';
import { Tuning6 } from './tuning6.ts';

const LINK_LOCAL_PREFIX = 'fe80::';
/** With an advertised address in hand, how long to wait for the DHCPv6 that the router promised. */
const DHCP_GRACE = { needed: seconds(3), optional: seconds(1) };

export class Ipv6Run extends FamilyRun {
  readonly family = 6;
  readonly #share: KernelShare;
  readonly #tuning: Tuning6;
  readonly #duplicates: Duplicates6;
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
    this.#duplicates = new Duplicates6(host);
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
    return super.settled && !awaitsDhcp && !this.#tuning.awaitsTemporaryAddress;
  }

  protected get isChecking(): boolean {
    return this.enabled && this.#available && this.#duplicates.unchecked(this.#linkLocal)?.state === 'waiting';
  }

  /** Comes before the link goes up, so that the kernel configures nothing of its own. */
  async prepare(): Promise<void> {
    const { context, link } = this.host;
    if (this.#preparedFor === this.method || link.hardware === 'loopback') return this.#noteAvailability();
    const wasOurs = this.#preparedFor !== undefined || this.host.legacy(6).addresses.length > 0;
    this.#preparedFor = this.method;
    if (this.method === 'ignore') {
      if (wasOurs || isSilenced(this.sysctls)) unsilenceKernel(context, link);
      return;
    }
    const { vital, addresses } = this.host.legacy(6);
    // Switching IPv6 off removes every address at once.
    if (this.method === 'disabled' && vital && addresses.some(({ origin }) => origin !== 'link-local')) return;
    const quiet = silenceKernel(context, link);
    if (this.method === 'disabled') {
      this.sysctls.set(conf6('disable_ipv6'), 1);
      return quiet;
    }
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
    this.#duplicates.checking.clear();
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
    this.#duplicates.forget();
    if (this.method !== 'auto') this.#closeDiscovery();
    if (this.method !== 'auto' && this.method !== 'dhcp') this.#closeDhcp(true);
    if (!runs) this.#linkLocal = undefined;
    if (!runs || link.hardware === 'loopback') return;

    const present = context.platform.kernel.addresses(link.index).filter(({ address }) => familyOf(address) === 6);
    const found = present.find(({ address, state }) => isLinkLocal(address) && state !== 'duplicate');
    // A tunnel with static addresses has no use for one.
    const needsOne = this.method !== 'manual' || !link.noArp;
    this.#linkLocal ??= found?.address ?? (needsOne ? this.#duplicates.addressIn(LINK_LOCAL_PREFIX) : undefined);
    this.#tuning.recover();
    if (this.method !== 'auto') return;
    this.#tuning.setPrivacy();
    if (this.#discovery) return;
    const learnt = present.flatMap(({ address, validUntil }) => (isLinkLocal(address) || !validUntil ? [] : address));
    this.#share.takeOver(this.metric || 1024, learnt, this.host.legacy(6).routes.some(isDefaultRoute));
    if (learnt.length > 0) this.applier.adoptLearntRoutes();
  }

  protected advance(): void {
    if (this.applied) this.#followChecks();
    if (this.#available) this.#tuning.followLinkMtu();
    if (this.#discovery && this.#share.changeMetric(this.metric || 1024)) this.#discovery.confirm();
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
    const addresses = this.#static.addresses.filter(({ address }) => !this.#duplicates.statics.has(address));
    const sources: Source[] = [{ origin: 'static', config: { ...this.#static, addresses } }];
    if (lease) sources.push({ origin: 'dhcp', config: dhcp6IpConfig(lease) });
    if (known)
      sources.push({
        origin: 'ra',
        config: ndiscIpConfig(known, ({ address }) => this.#duplicates.addressIn(address)),
      });
    if (this.#linkLocal !== undefined) {
      const config = { ...NO_IP_CONFIG, addresses: [{ address: this.#linkLocal, length: 64 }] };
      sources.push({ origin: 'link-local', config });
    }
    const wanted = sources.flatMap(({ config }) => config.addresses.map(({ address }) => address));
    if (this.#duplicates.expect(wanted)) this.#tuning.hurry();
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
    const isEarly = ({ attributes }: KernelRoute): boolean => this.#duplicates.checking.has(attributes?.src ?? '');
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
    const [duplicate] = this.#duplicates.statics;
    const isTolerated = context.mode === 'daemon' && this.hasAddress;
    if (duplicate !== undefined && !isTolerated) return duplicateAddress(duplicate);
    const taken = this.#duplicates.irreplaceable;
    const hasOwn = this.desired.addresses.some(({ origin }) => origin !== 'link-local');
    if (taken !== undefined && (isLinkLocal(taken) ? this.method !== 'manual' : !hasOwn && !this.#dhcp)) {
      return irreplaceableAddress(taken);
    }
    if (this.method === 'manual' || this.method === 'link-local') return this.#duplicates.unchecked() ?? READY;

    const [discovery, dhcp] = [this.#discovery, this.#dhcp];
    const hasEnough = this.method === 'auto' && discovery?.heardRouter && hasOwn;
    if (dhcp && !dhcp.lease && !(hasEnough && this.#dhcpOverdue(DHCP_GRACE.needed))) {
      return waitingUnless(!hasEnough && this.#dhcpOverdue(dhcpTimeout(effective, 6)), () => dhcp.explain());
    }
    if (hasEnough || dhcp?.lease?.bindings.length) return this.#duplicates.unchecked(this.#linkLocal) ?? READY;
    if (!discovery) return this.#duplicates.unchecked() ?? waitingUnless(false, () => 'is starting IPv6');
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

  #followChecks(): void {
    const { checking } = this.#duplicates;
    if (checking.size === 0 || this.applier.error !== undefined || !this.host.link.up) return;
    const { ended, taken } = this.#duplicates.collect(this.desired.addresses);
    for (const { address, origin } of taken) {
      if (origin === 'dhcp') this.#dhcp?.deliver({ type: 'decline', address });
      if (origin === 'link-local') this.#linkLocal = this.#duplicates.addressIn(LINK_LOCAL_PREFIX);
    }
    if (taken.length > 0 || this.desired.routes.some(({ attributes }) => ended.has(attributes?.src))) this.invalidate();
    if (checking.size === 0) this.#tuning.calm();
  }
}
