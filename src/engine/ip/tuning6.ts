import type { RouterInfo } from '../../protocol/ndisc/index.ts';
import { usesRfcTimers } from '../context.ts';
import { isEnabled, methodOf } from '../profiles/predicates.ts';
import { addressesOf, type IpHost } from './host.ts';
import { conf6, RETRANS_TIME } from './kernel6.ts';
import type { SysctlName, Sysctls } from './sysctl.ts';
import { mayFail, requiredTime } from './waits.ts';

/** How long duplicate detection listens for an answer. */
const BRIEF_RETRANS_MS = 50;
const RFC_RETRANS_MS = 1000;
/** The kernel rounds up to its tick, which is at most this long. */
const LONGEST_TICK_MS = 10;
const SOLICITATION_DELAY = conf6('router_solicitation_delay');
const OPTIMISTIC_DAD = conf6('optimistic_dad');
const FOR_SPEED = [RETRANS_TIME, SOLICITATION_DELAY, OPTIMISTIC_DAD];

/** The link's IPv6 sysctls that have nothing to do with who hears advertisements. */
export class Tuning6 {
  usesTemporaryAddresses = false;
  readonly #advertised = new Map<SysctlName, number>();
  #isDadShortened = false;
  #linkMtu: number | undefined;

  constructor(
    private readonly host: IpHost,
    private readonly sysctls: Sysctls,
  ) {}

  /** The kernel forms and checks temporary (privacy) addresses by itself. */
  get awaitsTemporaryAddress(): boolean {
    const addresses = this.usesTemporaryAddresses ? addressesOf(this.host) : [];
    return addresses.some(({ secondary, state }) => secondary && state === 'tentative');
  }

  /**
   * Whether the link-local address may ask routers and DHCPv6 servers while it is being checked (RFC 4429). That is
   * only for a profile that waits for IPv6: any other would get an address just in time to wait for its check.
   */
  get isOptimistic(): boolean {
    const { context, effective } = this.host;
    const isAwaited = !mayFail(effective, 6) || requiredTime(effective, 6, false) > 0 || !isEnabled(effective, 4);
    return isAwaited && ['auto', 'dhcp'].includes(methodOf(effective, 6)) && !usesRfcTimers(context);
  }

  setPrivacy(): void {
    const ip = this.host.effective.ipv6 ?? {};
    const chosen = ip['ip6-privacy'] ?? -1;
    this.usesTemporaryAddresses = this.#setOrDefault(conf6('use_tempaddr'), chosen >= 0 ? chosen : undefined) > 0;
    const lifetimes = { temp_valid_lft: ip['temp-valid-lifetime'], temp_prefered_lft: ip['temp-preferred-lifetime'] };
    for (const [name, value] of Object.entries(lifetimes)) {
      if (value || this.usesTemporaryAddresses) this.#setOrDefault(conf6(name), value || undefined);
    }
  }

  /** Shortens duplicate detection from up to 2 s. The kernel draws its random delay from the solicitation delay. */
  shortenDad(): void {
    if (this.#isDadShortened || (this.#statedDadTime === undefined && usesRfcTimers(this.host.context))) return;
    this.#isDadShortened = true;
    this.sysctls.borrow(RETRANS_TIME, this.#statedDadTime ?? BRIEF_RETRANS_MS);
    this.sysctls.borrow(SOLICITATION_DELAY, 0);
    if (this.isOptimistic) this.sysctls.borrow(OPTIMISTIC_DAD, 1);
  }

  /** A run that was killed during DAD has left our short timers. The link's own are lost, so it gets the usual ones. */
  recover(): void {
    if (this.#isDadShortened) return;
    const excess = Number(this.sysctls.get(RETRANS_TIME)) - BRIEF_RETRANS_MS;
    if (!(excess >= 0 && excess < LONGEST_TICK_MS) || this.sysctls.get(SOLICITATION_DELAY) !== '0') return;
    this.sysctls.set(RETRANS_TIME, RFC_RETRANS_MS);
    this.sysctls.set(SOLICITATION_DELAY, this.sysctls.get(SOLICITATION_DELAY, 'default') ?? 1);
    this.sysctls.set(OPTIMISTIC_DAD, this.sysctls.get(OPTIMISTIC_DAD, 'default') ?? 0);
  }

  restoreDad(): void {
    if (!this.#isDadShortened) return;
    this.#isDadShortened = false;
    this.sysctls.restore(FOR_SPEED);
    const advertised = this.#advertised.get(RETRANS_TIME);
    if (advertised !== undefined) this.sysctls.set(RETRANS_TIME, advertised);
  }

  /** The kernel resets IPv6's MTU whenever the link's changes, as a DHCPv4 lease may make it. */
  followLinkMtu(known: RouterInfo | undefined): void {
    if (this.#linkMtu !== this.host.link.mtu) this.follow(known);
  }

  follow(known: RouterInfo | undefined): void {
    const { effective, link } = this.host;
    this.#linkMtu = link.mtu;
    const mtu = effective.ipv6?.mtu || known?.mtu;
    const settings: [SysctlName, number | undefined][] = [
      [conf6('mtu'), mtu && Math.min(mtu, link.mtu)],
      [conf6('hop_limit'), known?.hopLimit],
      ['ipv6/neigh/*/base_reachable_time_ms', known?.reachableTime],
      [RETRANS_TIME, known?.retransTimer],
    ];
    for (const [setting, value] of settings) {
      if (!value) continue;
      // A kernel that hears advertisements has just taken the router's slow timer.
      if (setting === RETRANS_TIME && this.#isDadShortened)
        this.sysctls.set(setting, this.#statedDadTime ?? BRIEF_RETRANS_MS);
      else if (this.sysctls.get(setting) !== String(value)) this.sysctls.borrow(setting, value);
      this.#advertised.set(setting, value);
    }
  }

  get #statedDadTime(): number | undefined {
    const stated = this.host.effective.ipv6?.['dad-timeout'] ?? -1;
    return stated > 0 ? stated : undefined;
  }

  /** The link's own value may be a previous profile's, or older than sysctl.d, so `conf/default` is the fallback. */
  #setOrDefault(setting: SysctlName, chosen: number | undefined): number {
    const value = chosen ?? this.sysctls.get(setting, 'default');
    const present = this.sysctls.get(setting);
    if (value !== undefined && String(value) !== present) this.sysctls.borrow(setting, value);
    return Number(value ?? present);
  }
}
