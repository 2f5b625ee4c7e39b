import { counted } from '../../base/text.ts';
import { type Cancel, formatDuration, type Instant, seconds } from '../../base/time.ts';
import { contains, defaultPrefix, type Ip, type Prefix, parseIp, parsePrefix } from '../../net/ip.ts';
import type { Mac } from '../../net/mac.ts';
import type { DatagramSocket } from '../../platform-api.ts';
import {
  type Dhcp6Event,
  type Dhcp6Lease,
  type Dhcp6Options,
  type Dhcp6State,
  dhcp6Lease,
  dhcp6LeaseOptions,
  dhcp6Machine,
  dhcp6NeedsSocket,
} from '../../protocol/dhcp6/index.ts';
import { type NdiscEvent, type NdiscState, ndiscMachine, type RouterInfo } from '../../protocol/ndisc/index.ts';
import type { DhcpOptions } from '../../state/device-state.ts';
import { usesRfcTimers } from '../context.ts';
import { dscpOf, mudUrlOf, nameOptions } from './dhcp-settings.ts';
import { Driver } from './driver.ts';
import type { IpHost } from './host.ts';

/** Applying every advertisement of a flood would leave no moment at which the link is fully configured. */
const RATE_LIMIT = { changes: 10, period: seconds(1) };

/** Solicits and hears routers on one link. */
export class RouterDiscovery {
  readonly startedAt: Instant;
  readonly #host: IpHost;
  readonly #driver: Driver<NdiscState, NdiscEvent, Uint8Array>;
  #socket: DatagramSocket | undefined;
  #period = { end: -Infinity, changes: 0 };
  #cancelDeferredChange: Cancel | undefined;

  constructor(host: IpHost, recalled: RouterInfo, changed: () => void) {
    const { context, link } = host;
    const { clock, random, sockets } = context.platform;
    this.#host = host;
    this.startedAt = clock.now();
    const options = {
      // RFC 4429 §3.2: an address that may be another host's must not change the routers' neighbour caches.
      get hardwareAddress(): Mac | undefined {
        return context.platform.kernel.addresses(link.index).some(({ optimistic }) => optimistic)
          ? undefined
          : link.mac;
      },
      get linkMtu(): number {
        return host.link.mtu;
      },
      get bootWaits(): boolean {
        return context.booting;
      },
      rfcTimers: usesRfcTimers(context),
      recalled,
    };
    let known: RouterInfo | undefined;
    const machine = ndiscMachine(options, () => random.fraction());
    this.#driver = new Driver(clock, machine, {
      prepare: () => {
        this.#socket ??= sockets.ndisc(host.link, (payload, router) =>
          this.#driver.deliver({ type: 'packet', payload, router }),
        );
      },
      send: (packet) => this.#socket?.send(packet),
      stepped: (state) => {
        if (known && known !== state.known) this.#limitRate(changed);
        if (known?.overLimit === 0 && state.known.overLimit > 0) {
          const message = `${host.link.name}: routers advertise more than one link may hold; the excess is ignored`;
          context.log('warning', 'IP6', message);
        }
        known = state.known;
      },
    });
    this.#driver.start();
  }

  get known(): RouterInfo {
    return this.#driver.state.known;
  }

  get heardRouter(): boolean {
    return this.#driver.state.counters.advertisements > 0;
  }

  confirm(): void {
    this.#driver.deliver({ type: 'confirm' });
  }

  close(): void {
    this.#driver.stop();
    this.#cancelDeferredChange?.();
    this.#socket?.close();
  }

  /** Why there is no address. */
  explain(): string {
    const { sendError, state } = this.#driver;
    const { sent, advertisements, invalid } = state.counters;
    if (advertisements > 0) {
      const heard = `heard ${counted(advertisements, 'router advertisement')}`;
      return `${heard} with no /64 prefix to form an address in and no DHCPv6; set the router's A or M flag`;
    }
    if (sendError !== undefined) return `could not solicit IPv6 routers: ${sendError}`;
    const took = formatDuration(this.#host.context.platform.clock.now() - this.startedAt);
    const heard = invalid > 0 ? `only ${counted(invalid, 'malformed advertisement')}` : 'no advertisement';
    const tried = `has carrier, sent ${counted(sent, 'IPv6 router solicitation')} in ${took} and heard ${heard}`;
    return `${tried}; check the switch port's VLAN, and that a router advertises there`;
  }

  /** The changes over the limit are reported as one, at the end of the period. */
  #limitRate(changed: () => void): void {
    const { clock } = this.#host.context.platform;
    if (clock.now() >= this.#period.end) this.#period = { end: clock.now() + RATE_LIMIT.period, changes: 0 };
    const count = ++this.#period.changes;
    if (count <= RATE_LIMIT.changes) changed();
    else if (count === RATE_LIMIT.changes + 1) {
      this.#cancelDeferredChange?.();
      this.#cancelDeferredChange = clock.at(this.#period.end, changed);
    }
  }
}

/** The DHCPv6 client of one link. */
export class Dhcp6Client {
  readonly mode: Dhcp6Options['mode'];
  /** When the client began to look for a lease. */
  seekingSince: Instant;
  lease: Dhcp6Lease | undefined;
  leaseOptions: DhcpOptions | undefined;
  readonly #host: IpHost;
  readonly #driver: Driver<Dhcp6State, Dhcp6Event, Uint8Array>;
  #socket: DatagramSocket | undefined;

  constructor(
    host: IpHost,
    mode: Dhcp6Options['mode'],
    source: () => Ip,
    changed: () => void,
    wantsPrefix: () => boolean,
  ) {
    const { context, effective, subject } = host;
    const { clock, random, sockets } = context.platform;
    this.mode = mode;
    this.#host = host;
    this.seekingSince = clock.now();
    const inherited = host.inherited(6);
    const options: Dhcp6Options = {
      mode,
      duid: context.identity.duid(subject),
      iaid: context.identity.iaid(subject, 6),
      fqdn: nameOptions(host, 6).fqdn,
      mudUrl: mudUrlOf(effective),
      get prefixHint(): Prefix | undefined {
        return parsePrefix(effective.ipv6?.['dhcp-pd-hint'] ?? '', 6) ?? (wantsPrefix() ? defaultPrefix(6) : undefined);
      },
      previousAddress: parseIp(inherited.lease?.ip6_address?.split(' ')[0] ?? '', 6),
      rfcTimers: usesRfcTimers(context),
      get bootWaits(): boolean {
        return context.booting;
      },
    };
    let hasWarned = false;
    const receive = (payload: Uint8Array, sender?: Ip): void => {
      const rejected = host.effective.ipv6?.['dhcp-reject-servers']?.flatMap((text) => parsePrefix(text, 6) ?? []);
      if (!sender || !rejected?.some((prefix) => contains(prefix, sender))) {
        this.#driver.deliver({ type: 'packet', payload });
      } else if (!hasWarned) {
        hasWarned = true;
        host.context.log('warning', 'DHCP6', `${host.link.name}: ignoring ${sender}, as ipv6.dhcp-reject-servers asks`);
      }
    };
    const machine = dhcp6Machine(options, () => random.fraction());
    this.#driver = new Driver(clock, machine, {
      prepare: (state, sending) => {
        if (!sending && !dhcp6NeedsSocket(state)) return this.#closeSocket();
        this.#socket ??= sockets.dhcp6(host.link, source(), receive, dscpOf(host.effective.ipv6?.['dhcp-dscp']));
      },
      send: (packet) => this.#socket?.send(packet),
      stepped: (state) => {
        const lease = dhcp6Lease(state);
        if (lease === this.lease) return;
        if (!lease) this.seekingSince = clock.now();
        else if (!this.lease && mode === 'stateful') this.#keepDuid();
        this.lease = lease;
        this.leaseOptions = lease && dhcp6LeaseOptions(lease, options);
        changed();
      },
    });
    this.#driver.start();
  }

  deliver(event: Dhcp6Event): void {
    this.#driver.deliver(event);
  }

  close(release: boolean): void {
    if (release) this.#driver.deliver({ type: 'release' });
    this.#driver.stop();
    this.#closeSocket();
  }

  /** Why there is no lease. */
  explain(): string {
    const { sendError, state } = this.#driver;
    const { counters, refusal } = state.memory;
    if (sendError !== undefined) return `DHCPv6 could not send: ${sendError}`;
    const took = formatDuration(this.#host.context.platform.clock.now() - this.seekingSince);
    const sent = `sent ${counted(counters.sent, 'DHCPv6 request')} in ${took}`;
    if (counters.declined > 0) return `${sent} and got addresses that other hosts use; check the server's range`;
    if (counters.refusals > 0) return `${sent} and was refused${refusal ? ` (${refusal})` : ''}; see the server's log`;
    if (counters.offers > 0) return `${sent} and got offers but no reply; see the server's log`;
    return `${sent} and heard nothing; check that a DHCPv6 server or relay serves this link`;
  }

  #keepDuid(): void {
    try {
      this.#host.context.identity.keepDuid(this.#host.subject);
    } catch {
      // The state files go to the same place, and their failure is reported.
    }
  }

  #closeSocket(): void {
    this.#socket?.close();
    this.#socket = undefined;
  }
}
