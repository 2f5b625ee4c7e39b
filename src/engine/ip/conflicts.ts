import type { Duration } from '../../base/time.ts';
import type { Ip, Prefix } from '../../net/ip.ts';
import type { Link } from '../../net/link.ts';
import type { Mac } from '../../net/mac.ts';
import type { DatagramSocket } from '../../platform-api.ts';
import { type AcdEvent, type AcdOptions, type AcdState, acdMachine, acdPassed } from '../../protocol/acd/index.ts';
import { usesRfcTimers } from '../context.ts';
import { Client } from './client.ts';
import { addressesOf, type IpHost, isOnLink, warn } from './host.ts';

/** This is the time for three ARP probes. A host on the same wire answers within a few milliseconds. */
const BRIEF_PROBING: Duration = 45;
/** RFC 5227 §2.1.1 takes this long for its probes and the wait after them. */
const RFC_PROBING: Duration = 5000;
/** A host that is known to have had the address gets longer to answer, whatever the usual time. */
const LEAST_RECHECK_PROBING: Duration = 1000;

export type Verdict = 'probing' | 'clear' | { readonly rival: Mac; readonly isProbing?: boolean };

const usesArp = (link: Link): link is Link & { readonly mac: Mac } =>
  !link.noArp && link.mac !== undefined && link.hardware !== 'loopback';

/** How long to probe. `dad-timeout` is an upper bound, of which NetworkManager too may use only half. */
export function probingTime({ effective, link, context }: IpHost): Duration {
  if (!usesArp(link) || !link.carrier || context.hints.skipsAcd) return 0;
  const timeout = effective.ipv4?.['dad-timeout'] ?? -1;
  if (timeout >= 0) return Math.ceil(timeout / 2);
  return usesRfcTimers(context) ? RFC_PROBING : BRIEF_PROBING;
}

/** Probes for one address, and then defends it. */
class Watch extends Client<AcdState, AcdEvent> {
  /** A socket hears packets about one address only, so each address of the proxy ARP test needs another. */
  readonly #controls = new Map<Ip, DatagramSocket>();

  constructor(
    host: IpHost,
    changed: () => void,
    private readonly options: AcdOptions,
  ) {
    super(host, changed);
    this.start(acdMachine(options, this.jitter));
  }

  get verdict(): Verdict {
    const { state } = this;
    if (acdPassed(state)) return 'clear';
    return state.phase === 'conflict' ? { rival: state.rival, isProbing: state.isProbing } : 'probing';
  }

  override close(): void {
    super.close();
    for (const socket of this.#controls.values()) socket.close();
  }

  protected prepare(): void {
    const { context, link } = this.host;
    const listenFor = (address: Ip): DatagramSocket =>
      context.platform.sockets.arp(link, address, (payload) => this.deliver({ type: 'packet', payload }));
    const wanted = this.state.phase === 'verifying' ? this.state.test.controlAddresses : [];
    for (const [heard, socket] of this.#controls)
      if (!wanted.includes(heard) && this.#controls.delete(heard)) socket.close();
    this.socket ??= listenFor(this.options.address);
    for (const address of wanted) if (!this.#controls.has(address)) this.#controls.set(address, listenFor(address));
  }

  protected stepped(before = this.state): void {
    const { host, state } = this;
    const { address } = this.options;
    for (const proxy of state.proxies.slice(before.proxies.length)) {
      const message = `${proxy} answers ARP for every address (proxy ARP), so its answer for ${address} is no conflict`;
      host.context.log('info', 'IP4', `${host.link.name}: ${message}`);
    }
    if (state.phase === 'defending' && state.rival !== ('rival' in before ? before.rival : undefined))
      warn(host, 'IP4', `the host ${state.rival} claims our address ${address}, which we keep`);
    if (acdPassed(state) !== acdPassed(before) || (state.phase === 'conflict' && before.phase !== 'conflict'))
      this.changed();
  }
}

/** Address conflict detection (ACD) for the IPv4 addresses that a link has or is about to get. */
export class Conflicts {
  /** An address whose value is undefined is used without probing. */
  readonly #watches = new Map<Ip, Watch | undefined>();
  /** Addresses that are to be probed although the link has them already. */
  readonly #unchecked = new Set<Ip>();
  /** Who had each address that is being probed again. */
  readonly #formerRivals = new Map<Ip, { readonly rival: Mac }>();

  constructor(
    private readonly host: IpHost,
    private readonly changed: () => void,
  ) {
    // A user who activates a profile again expects the same checks as the first time.
    if (host.manual) for (const { address } of addressesOf(host)) this.#unchecked.add(address);
  }

  /** Sets the whole list of addresses to probe and defend. Any that is left out is no longer watched. */
  watch(addresses: readonly Prefix[]): void {
    const wanted = new Map(addresses.map((prefix) => [prefix.address, prefix]));
    for (const address of this.#watches.keys()) if (!wanted.has(address)) this.forget(address);
    for (const [address, prefix] of wanted) {
      if (!this.#watches.has(address)) this.#watches.set(address, this.#open(prefix));
    }
  }

  forget(address: Ip): void {
    this.#watches.get(address)?.close();
    this.#watches.delete(address);
    this.#formerRivals.delete(address);
  }

  /** The next `watch` probes a duplicate again. Its verdict stands until the probes have gone unanswered. */
  recheck(address: Ip): void {
    const verdict = this.verdict(address);
    if (typeof verdict !== 'object') return;
    this.forget(address);
    this.#formerRivals.set(address, verdict);
  }

  /** The next `watch` announces each address again, and first probes those that were added without carrier. */
  carrierReturned(): void {
    for (const address of this.#watches.keys()) this.forget(address);
    this.changed();
  }

  verdict(address: Ip): Verdict {
    const verdict = this.#watches.get(address)?.verdict ?? (this.#watches.has(address) ? 'clear' : 'probing');
    return verdict === 'probing' ? (this.#formerRivals.get(address) ?? verdict) : verdict;
  }

  announce(address: Ip): void {
    const watch = this.#watches.get(address);
    if (watch?.state.phase === 'clear') watch.deliver({ type: 'announce' });
  }

  #open({ address, length }: Prefix): Watch | undefined {
    const { context, link } = this.host;
    if (!usesArp(link)) return undefined;
    const inUse = isOnLink(this.host, address);
    if (!link.carrier) {
      if (!inUse) this.#unchecked.add(address);
      return undefined;
    }
    // Any other address that is in use has to stay, so probing it could tell us nothing to act on.
    const mustProbe = !inUse || (this.#unchecked.delete(address) && !context.hints.networkRoot);
    if (!mustProbe && !context.stays) return undefined;
    const least = this.#formerRivals.has(address) ? LEAST_RECHECK_PROBING : 0;
    return new Watch(this.host, this.changed, {
      address,
      prefixLength: length,
      hardwareAddress: link.mac,
      duration: mustProbe ? Math.max(least, probingTime(this.host)) : 0,
      isOwnMac: context.isOwnMac,
      holdAnnouncement: true,
    });
  }
}
