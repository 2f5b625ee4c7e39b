import { toHex } from '../../base/bytes.ts';
import { counted } from '../../base/text.ts';
import { type Instant, seconds } from '../../base/time.ts';
import type { Ip } from '../../net/ip.ts';
import { type Address, type IpConfig, NO_IP_CONFIG } from '../../net/ip-config.ts';
import { type Dhcp4Lease, dhcp4IpConfig, dhcp4LeaseOptions } from '../../protocol/dhcp4/index.ts';
import { ipv4llIpConfig } from '../../protocol/ipv4ll/index.ts';
import type { DhcpOptions } from '../../state/device-state.ts';
import { duplicateAddress, type Progress, READY, waiting, waitingUnless } from '../progress.ts';
import { Conflicts, type Verdict } from './conflicts.ts';
import { type Source, staticConfig } from './desired.ts';
import { sendsRelease } from './dhcp-settings.ts';
import { Dhcp4Client } from './dhcp4.ts';
import { FamilyRun, LINK_LOCAL } from './family.ts';
import { type IpHost, warn } from './host.ts';
import { LinkLocal4 } from './link-local4.ts';
import { dhcpTimeout, LINK_LOCAL_TIMEOUT } from './waits.ts';

/** Two hosts that were offered our address send this many probes. One that goes on has a lease of its own for it. */
const MAX_REPEATED_PROBES = 6;
/** How long the runner waits, before it exits, for the server to confirm a lease that is still valid. */
const CONFIRMATION_WAIT = 1500;
/** How long it waits for another network's server, which may ping an address for 3 s before it offers it. */
const MOVED_WAIT = seconds(10);
/** How long a link that has IPv4 through CLAT still waits for a lease, for the same reason. */
const CLAT_WAIT = seconds(4);
export const MULTICAST = { address: '224.0.0.0', length: 4 };

export class Ipv4Run extends FamilyRun {
  /** The lease in use: acknowledged, and free of conflict. */
  lease: Dhcp4Lease | undefined;
  leaseOptions: DhcpOptions | undefined;
  /** With `ipv4.clat`, how far the translator has got, and the address that it has reserved. */
  clatProgress: Progress | undefined;
  clatAddress: Ip | undefined;
  readonly #conflicts = new Conflicts(this.host, this.invalidate);
  #dhcp: Dhcp4Client | undefined;
  #repeatedProbes = 0;
  #linkLocal: LinkLocal4 | undefined;

  constructor(host: IpHost) {
    super(host, 4);
  }

  get needsProcess(): boolean {
    // A link that makes do with other addresses still wants its lease.
    return this.lease ? this.lease.expiresAt < Infinity : this.#dhcp !== undefined && this.hasAddress;
  }

  get settled(): boolean {
    if (!this.#dhcp && !this.#linkLocal) return this.isLocalWorkDone;
    const { confirmation, otherNetwork, linkLocal } = this.deadlines;
    if (this.now < Math.max(confirmation, otherNetwork)) return false;
    const awaitsVerdict = this.#dhcp?.lease !== undefined && this.lease === undefined;
    const awaitsLinkLocal = this.#linkLocal?.state.phase === 'probing' && this.now < linkLocal;
    return this.isLocalWorkDone && !awaitsVerdict && !awaitsLinkLocal;
  }

  protected get deadlines(): Record<'lease' | 'confirmation' | 'otherNetwork' | 'linkLocal' | 'clat', Instant> {
    const dhcp = this.#dhcp;
    return {
      lease: dhcp && !dhcp.lease ? dhcp.seekingSince + dhcpTimeout(this.host.effective, 4) : Infinity,
      confirmation: (dhcp?.confirmingSince ?? -Infinity) + CONFIRMATION_WAIT,
      otherNetwork: dhcp?.seemsMoved ? this.startedAt + MOVED_WAIT : -Infinity,
      linkLocal: this.#linkLocal ? this.startedAt + LINK_LOCAL_TIMEOUT : Infinity,
      clat: this.clatProgress ? this.startedAt + CLAT_WAIT : Infinity,
    };
  }

  protected get isChecking(): boolean {
    return this.#staticWith('probing').length > 0;
  }

  protected get duplicates(): Ip[] {
    return this.#staticWith('duplicate');
  }

  protected recheck(address: Ip): void {
    this.#conflicts.recheck(address);
  }

  carrierReturned(): void {
    this.#conflicts.carrierReturned();
    this.#dhcp?.deliver({ type: 'confirm' });
  }

  protected configure(): void {
    const { effective } = this.host;
    this.own = this.enabled ? staticConfig(effective, 4) : NO_IP_CONFIG;
    if (this.method !== 'shared' || this.own.addresses.length > 0) this.shared = [];
    else this.own = { ...this.own, addresses: this.shared };
    const forwarding = effective.ipv4?.forwarding;
    if (forwarding === 0 || forwarding === 1) this.sysctls.borrow('ipv4/conf/*/forwarding', forwarding);
    else this.sysctls.restore();
    if (this.method !== 'auto' || this.host.ppp) this.#closeDhcp(true);
    else if (this.#dhcp) this.#dhcp.reconfigure();
    else this.#dhcp = new Dhcp4Client(this.host, this.requestAdvance);
  }

  protected advance(): void {
    this.#dhcp?.followLink();
    const { addresses } = this.own;
    const requested = this.#dhcp?.candidate;
    // Probing starts with the request, so that it overlaps the wait for the acknowledgement.
    this.#conflicts.watch(requested ? [...addresses, requested] : addresses);
    const verdict = requested && this.#conflicts.verdict(requested.address);
    if (requested && typeof verdict === 'object') this.#settleConflict(requested.address, verdict);
    const isUsable = requested && typeof verdict !== 'object' && this.#mayUse(requested.address);
    this.#use(isUsable ? this.#dhcp?.lease : undefined);
    this.#steerLinkLocal();
    for (const { address } of this.desired.addresses) if (this.applied) this.#conflicts.announce(address);
  }

  protected sources(): Source[] {
    const sources: Source[] = [];
    const addresses = this.#clearStatic();
    const isBare = this.method === 'manual' && this.own.addresses.length === 0;
    const linkLocal = this.#linkLocalConfig;
    const negotiated = this.enabled ? this.host.ppp?.ipv4 : undefined;
    const isReachable = addresses.length > 0 || (this.lease ?? negotiated) !== undefined || isBare;
    if (isReachable || (this.method === 'link-local' && linkLocal)) {
      const held = new Set<Ip | undefined>(this.own.addresses.map(({ address }) => address));
      for (const { address } of addresses) held.delete(address);
      const routes = this.own.routes.filter((route) => !held.has(route.attributes?.src));
      sources.push({ origin: 'static', config: { ...this.own, addresses, routes } });
    }
    if (this.lease) sources.push({ origin: 'dhcp', config: dhcp4IpConfig(this.lease) });
    if (negotiated) sources.push({ origin: 'ppp', config: negotiated });
    if (linkLocal) {
      // RFC 3927 §2.6.2 has such a host reach multicast groups on the link.
      const routes = this.method === 'link-local' ? [{ destination: MULTICAST }] : [];
      sources.push({ origin: 'link-local', config: { ...linkLocal, routes } });
    }
    return sources;
  }

  protected learnt(): Progress {
    const [duplicate] = this.duplicates;
    const verdict = duplicate === undefined ? undefined : this.#conflicts.verdict(duplicate);
    // A daemon that gave up would take the profile's good addresses down with the bad one.
    const tolerated = this.host.context.behavior.toleratesDuplicates && this.#staticWith('clear').length > 0;
    if (duplicate !== undefined && typeof verdict === 'object' && !tolerated) {
      return duplicateAddress(duplicate, verdict.rival);
    }
    const leased = this.lease && this.#conflicts.verdict(this.lease.address) === 'probing' ? [this.lease.address] : [];
    const [probed] = [...this.#staticWith('probing'), ...leased];
    if (probed !== undefined) return waiting(() => `is checking that no other host uses ${probed}`);
    const dhcp = this.#dhcp;
    const clat = this.clatProgress;
    if (clat && this.method === 'manual' && this.own.addresses.length === 0) return clat;
    const negotiationProgress = this.negotiationProgress(this.host.ppp?.ipv4);
    if (negotiationProgress) return clat === READY ? clat : negotiationProgress;
    if (dhcp && !this.lease) {
      if (clat && (dhcp.isPaused || (clat === READY && this.now >= this.deadlines.clat))) return clat;
      return waitingUnless(this.now >= this.deadlines.lease || dhcp.isPaused, () => dhcp.explain());
    }
    if (this.method !== 'link-local' || this.#linkLocalConfig) return READY;
    return waitingUnless(this.now >= this.deadlines.linkLocal, () => {
      const tried = counted(this.#linkLocal?.state.conflicts ?? 0, 'conflict');
      return `found no free link-local address, after ${tried}; look for a host that answers ARP for any address`;
    });
  }

  protected closeClients(release: boolean): void {
    this.#closeDhcp(release);
    this.#conflicts.watch([]);
    this.#linkLocal?.close();
    if (release) this.#use(undefined);
  }

  get #linkLocalConfig(): IpConfig | undefined {
    return this.#linkLocal?.state.phase === 'bound' ? ipv4llIpConfig(this.#linkLocal.state) : undefined;
  }

  /**
   * A busy server may offer one address to two hosts, which then hear each other's probes. Its answers decide between
   * them: the host that gets the lease probes again, and the other is refused, so that neither has to decline.
   */
  #settleConflict(address: Ip, { rival, isProbing }: Exclude<Verdict, string>): void {
    if (this.#dhcp?.state.phase === 'requesting') return;
    this.#conflicts.forget(address);
    if (isProbing && this.#dhcp?.lease && ++this.#repeatedProbes <= MAX_REPEATED_PROBES) {
      this.requestAdvance();
      return;
    }
    this.#repeatedProbes = 0;
    warn(this.host, 'DHCP4', `declining ${address}, which the host ${rival} already uses`);
    this.#dhcp?.deliver({ type: 'decline' });
  }

  #closeDhcp(release: boolean): void {
    if (release && sendsRelease(this.host.effective, 4)) this.#dhcp?.deliver({ type: 'release' });
    this.#dhcp?.close();
    this.#dhcp = undefined;
  }

  /** The static addresses that may be used. New ones are added together, as the first becomes the subnet's source. */
  #clearStatic(): Address[] {
    const { isChecking } = this;
    return this.own.addresses.filter(({ address }) => this.#mayUse(address) && (!isChecking || this.stateOf(address)));
  }

  /** An address that the link has already stays there while it is probed. */
  #mayUse(address: Ip): boolean {
    const verdict = this.#conflicts.verdict(address);
    return verdict === 'clear' || (verdict === 'probing' && this.stateOf(address) !== undefined);
  }

  #staticWith(wanted: 'probing' | 'clear' | 'duplicate'): Ip[] {
    const kindOf = (verdict: Verdict): string => (typeof verdict === 'object' ? 'duplicate' : verdict);
    return this.own.addresses
      .map(({ address }) => address)
      .filter((ip) => kindOf(this.#conflicts.verdict(ip)) === wanted);
  }

  #use(lease: Dhcp4Lease | undefined): void {
    if (lease === this.lease) return;
    const { identity, platform } = this.host.context;
    const { clock } = platform;
    this.lease = lease;
    const clientId = lease && identity.clientId(this.host.subject);
    this.leaseOptions = lease && {
      ...dhcp4LeaseOptions(lease, clock.now(), clock.wallClock()),
      ...(clientId && { dhcp_client_identifier: toHex(clientId, ':') }),
    };
    this.invalidate();
    this.host.leaseChanged(4);
  }

  #steerLinkLocal(): void {
    const choice = this.host.effective.ipv4?.['link-local'];
    const lacksAddress = this.lease === undefined && this.own.addresses.length === 0;
    const asked = choice === LINK_LOCAL.enabled || (choice === LINK_LOCAL.fallback && lacksAddress);
    const wanted = this.method === 'link-local' || (asked && this.enabled);
    if (wanted === (this.#linkLocal !== undefined)) return;
    this.#linkLocal?.close();
    this.#linkLocal = wanted ? new LinkLocal4(this.host, this.invalidate) : undefined;
    this.invalidate();
  }
}
