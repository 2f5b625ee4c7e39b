import { counted } from '../../base/text.ts';
import { formatDuration } from '../../base/time.ts';
import { contains, defaultPrefix, type Ip, type Prefix, parseIp, parsePrefix } from '../../net/ip.ts';
import type { IpConfig, Route } from '../../net/ip-config.ts';
import { dhcp6Machine } from '../../protocol/dhcp6/client.ts';
import type { Dhcp6Event, Dhcp6Lease, Dhcp6Options, Dhcp6State } from '../../protocol/dhcp6/index.ts';
import { type Binding, bindingsOf, dhcp6IpConfig, dhcp6LeaseOptions } from '../../protocol/dhcp6/lease.ts';
import { dhcp6Lease, dhcp6NeedsSocket } from '../../protocol/dhcp6/state.ts';
import { dhcp6ModeOf, type RouterInfo } from '../../protocol/ndisc/router-info.ts';
import type { DhcpOptions } from '../../state/device-state.ts';
import { timersOf } from '../context.ts';
import { methodOf } from '../profiles/predicates.ts';
import { Client } from './client.ts';
import { dscpOf, mudUrlOf, nameOptions, rejectedServers, sendsRelease } from './dhcp-settings.ts';
import { type IpHost, warn } from './host.ts';

/** One run of DHCPv6 in one mode. */
class Dhcp6Client extends Client<Dhcp6State, Dhcp6Event> {
  lease: Dhcp6Lease | undefined;
  leaseOptions: DhcpOptions | undefined;
  #hasWarned = false;

  constructor(
    host: IpHost,
    changed: () => void,
    readonly options: Dhcp6Options,
    private readonly source: () => Ip,
  ) {
    super(host, changed);
    this.start(dhcp6Machine(options, this.jitter));
  }

  /** Why there is no lease. */
  explain(): string {
    const { counters, refusal } = this.state.memory;
    if (this.sendError !== undefined) return `DHCPv6 could not send: ${this.sendError}`;
    const took = formatDuration(this.host.context.now() - this.seekingSince);
    const sent = `sent ${counted(counters.sent, 'DHCPv6 request')} in ${took}`;
    if (counters.declined > 0) return `${sent} and got addresses that other hosts use; check the server's range`;
    if (counters.refusals > 0) return `${sent} and was refused${refusal ? ` (${refusal})` : ''}; see the server's log`;
    if (counters.offers > 0) return `${sent} and got offers but no reply; see the server's log`;
    return `${sent} and heard nothing; check that a DHCPv6 server or relay serves this link`;
  }

  protected prepare(sending: boolean): void {
    const { context, link, effective } = this.host;
    const dscp = dscpOf(effective.ipv6?.['dhcp-dscp']);
    if (!sending && !dhcp6NeedsSocket(this.state)) this.closeSocket();
    else this.socket ??= context.platform.sockets.dhcp6(link, this.source(), this.#receive, dscp);
  }

  protected stepped(): void {
    const { context, subject } = this.host;
    const lease = dhcp6Lease(this.state);
    if (lease === this.lease) return;
    if (!lease) this.seekingSince = context.now();
    else if (!this.lease && this.options.mode === 'stateful') context.identity.keepDuid(subject);
    this.lease = lease;
    this.leaseOptions = lease && dhcp6LeaseOptions(lease, this.options);
    this.changed();
    this.host.leaseChanged(6);
  }

  readonly #receive = (payload: Uint8Array, sender?: Ip): void => {
    if (!sender || !rejectedServers(this.host.effective, 6).some((prefix) => contains(prefix, sender))) {
      this.deliver({ type: 'packet', payload });
    } else if (!this.#hasWarned) {
      this.#hasWarned = true;
      warn(this.host, 'DHCP6', `ignoring ${sender}, as ipv6.dhcp-reject-servers asks`);
    }
  };
}

/** DHCPv6 on one link. Its client is replaced when routers change their flags, or a shared link needs a prefix. */
export class Dhcp6 {
  client: Dhcp6Client | undefined;
  /** Another link is shared, and wants a part of a prefix that is delegated to this one. */
  wantsPrefix = false;
  /** The stateless client that gave way to the request for a prefix, which its server may never answer. */
  #information: Dhcp6Client | undefined;

  constructor(
    private readonly host: IpHost,
    private readonly changed: () => void,
  ) {}

  get leaseOptions(): DhcpOptions | undefined {
    return this.client && (this.client.leaseOptions ?? this.#information?.leaseOptions);
  }

  /** The client, while it has no lease. */
  get seeking(): Dhcp6Client | undefined {
    return this.client?.lease ? undefined : this.client;
  }

  /** The leased addresses and prefixes. */
  get bindings(): readonly Binding[] {
    return this.client?.lease?.bindings ?? [];
  }

  get delegated(): Binding[] {
    return bindingsOf(this.bindings, 'prefix');
  }

  get config(): IpConfig | undefined {
    const lease = this.client && (this.client.lease ?? this.#information?.lease);
    // A packet for an unused part of the prefix would go back and forth between us and the router (RFC 7084, WPD-5).
    const routes = (this.wantsPrefix ? this.delegated : [])
      .filter(({ length }) => length < 64)
      .map(({ address, length }): Route => ({ destination: { address, length }, attributes: { type: 'unreachable' } }));
    return lease && { ...dhcp6IpConfig(lease), routes };
  }

  askForPrefix(): void {
    this.wantsPrefix = true;
    if (this.client?.options.mode === 'stateless') this.#information = this.client;
    else if (this.delegated.length === 0) this.client?.deliver({ type: 'renew' });
    this.changed();
  }

  /** Starts the client that the profile or the routers ask for. `source` gives the link-local address. */
  follow(known: RouterInfo | undefined, source: () => Ip): void {
    const isStateful = methodOf(this.host.effective, 6) === 'dhcp' || (known && this.wantsPrefix);
    const mode = isStateful ? 'stateful' : known && dhcp6ModeOf(known);
    // RFC 8415 §18.2.12 has a lease outlast the flag that led to it.
    if (mode === undefined || mode === this.client?.options.mode || this.bindings.length > 0) return;
    this.close();
    this.client = new Dhcp6Client(this.host, this.changed, this.#options(mode), source);
  }

  close(release = false): void {
    if (release && sendsRelease(this.host.effective, 6)) this.client?.deliver({ type: 'release' });
    this.client?.close();
    this.client = undefined;
  }

  #options(mode: Dhcp6Options['mode']): Dhcp6Options {
    const { context, effective, subject } = this.host;
    const wantsPrefix = (): boolean => this.wantsPrefix;
    return {
      mode,
      duid: context.identity.duid(subject),
      iaid: context.identity.iaid(subject, 6),
      fqdn: nameOptions(this.host, 6).fqdn,
      mudUrl: mudUrlOf(effective),
      get prefixHint(): Prefix | undefined {
        return parsePrefix(effective.ipv6?.['dhcp-pd-hint'] ?? '', 6) ?? (wantsPrefix() ? defaultPrefix(6) : undefined);
      },
      previousAddress: parseIp(this.host.inherited(6).lease?.ip6_address?.split(' ')[0] ?? '', 6),
      ...timersOf(context),
    };
  }
}
