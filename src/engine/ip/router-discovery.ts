import { counted } from '../../base/text.ts';
import { formatDuration, seconds } from '../../base/time.ts';
import type { Mac } from '../../net/mac.ts';
import { type NdiscEvent, type NdiscState, ndiscMachine, type RouterInfo } from '../../protocol/ndisc/index.ts';
import { timersOf } from '../context.ts';
import { Alarm } from '../scheduler.ts';
import { Client } from './client.ts';
import { addressesOf, type IpHost, warn } from './host.ts';

/** Applying every advertisement of a flood would leave no moment at which the link is fully configured. */
const RATE_LIMIT = { changes: 10, period: seconds(1) };

/** Solicits and hears routers on one link. */
export class RouterDiscovery extends Client<NdiscState, NdiscEvent> {
  readonly #deferredChange = new Alarm(this.host.context.platform.clock, this.changed);
  #period = { end: -Infinity, changes: 0 };

  constructor(host: IpHost, recalled: RouterInfo, changed: () => void) {
    super(host, changed);
    const { context, link } = host;
    const options = {
      // RFC 4429 §3.2: an address that may be another host's must not change the routers' neighbour caches.
      get hardwareAddress(): Mac | undefined {
        return addressesOf(host).some(({ optimistic }) => optimistic) ? undefined : link.mac;
      },
      get linkMtu(): number {
        return host.link.mtu;
      },
      ...timersOf(context),
      recalled,
    };
    this.start(ndiscMachine(options, this.jitter));
  }

  override close(): void {
    super.close();
    this.#deferredChange.set(Infinity);
  }

  /** Why there is no address. */
  explain(): string {
    const { sendError, state } = this;
    const { sent, advertisements, invalid } = state.counters;
    if (advertisements > 0) {
      const heard = `heard ${counted(advertisements, 'router advertisement')}`;
      return `${heard} with no /64 prefix to form an address in and no DHCPv6; set the router's A or M flag`;
    }
    if (sendError !== undefined) return `could not solicit IPv6 routers: ${sendError}`;
    const took = formatDuration(this.host.context.now() - this.seekingSince);
    const heard = invalid > 0 ? `only ${counted(invalid, 'malformed advertisement')}` : 'no advertisement';
    const tried = `has carrier, sent ${counted(sent, 'IPv6 router solicitation')} in ${took} and heard ${heard}`;
    return `${tried}; check the switch port's VLAN, and that a router advertises there`;
  }

  protected prepare(): void {
    const { context, link } = this.host;
    this.socket ??= context.platform.sockets.ndisc(link, (payload, router) =>
      this.deliver({ type: 'packet', payload, router }),
    );
  }

  /** The changes over the rate limit are reported as one, at the end of the period. */
  protected stepped(before = this.state): void {
    const { known } = this.state;
    if (known === before.known) return;
    const now = this.host.context.now();
    if (now >= this.#period.end) this.#period = { end: now + RATE_LIMIT.period, changes: 0 };
    if (++this.#period.changes <= RATE_LIMIT.changes) this.changed();
    else this.#deferredChange.set(this.#period.end);
    if (before.known.overLimit === 0 && known.overLimit > 0)
      warn(this.host, 'IP6', 'routers advertise more than one link may hold; the excess is ignored');
  }
}
