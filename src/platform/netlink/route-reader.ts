import type { Clock } from '../../base/time.ts';
import type { Family } from '../../net/ip.ts';
import type { KernelRoute, RouteProtocol } from '../../platform-api.ts';
import type { Channel } from './channel.ts';
import { familyNumber, NLM_F_DUMP, RTM_GETROUTE, readU8 } from './message.ts';
import { decodeRoutes, encodeRouteDump, PROTOCOLS } from './routes.ts';

/** By link; under `undefined`, all of them. */
type RoutesByLink = Map<number | undefined, KernelRoute[]>;

interface WaitingDump {
  readonly wanted: Set<number | undefined>;
  /** Links with a change queued behind the dump, which it will not show. `undefined` stands for any. */
  readonly stale: Set<number | undefined>;
  readonly result: Promise<RoutesByLink>;
}

/** Every dump walks all the kernel's tables, so links that ask together share one. */
export class RouteReader {
  readonly #channel: Channel;
  readonly #clock: Clock;
  readonly #waiting = new Map<string, WaitingDump>();

  constructor(channel: Channel, clock: Clock) {
    this.#channel = channel;
    this.#clock = clock;
  }

  /** With no index, the change may touch any link. */
  noteChange(index?: number): void {
    if (this.#waiting.size === 0) return;
    if (index === undefined) this.#waiting.clear();
    for (const { stale } of this.#waiting.values()) stale.add(index).add(undefined);
  }

  async read(family: Family, protocols: readonly RouteProtocol[], index?: number): Promise<KernelRoute[]> {
    const dumps = await Promise.all([...new Set(protocols)].map((protocol) => this.#join(family, protocol, index)));
    return dumps.flatMap((routes) => routes.get(index) ?? []);
  }

  #join(family: Family, protocol: RouteProtocol, index: number | undefined): Promise<RoutesByLink> {
    const key = `${family} ${protocol}`;
    const waiting = this.#waiting.get(key);
    if (waiting && !waiting.stale.has(index)) {
      waiting.wanted.add(index);
      return waiting.result;
    }
    const wanted = new Set([index]);
    const result = this.#channel
      .request({
        action: `list the IPv${family} routes`,
        type: RTM_GETROUTE,
        flags: NLM_F_DUMP,
        kind: 'dump',
        tolerate: ['ENODEV', 'EOPNOTSUPP', 'EAFNOSUPPORT'],
        payload: () => {
          if (this.#waiting.get(key)?.wanted === wanted) this.#waiting.delete(key);
          return encodeRouteDump(family, protocol, wanted.size === 1 && index !== 0 ? index : undefined);
        },
      })
      .then((replies) => this.#sort(replies, family, protocol));
    this.#waiting.set(key, { wanted, stale: new Set(), result });
    return result;
  }

  #sort(replies: readonly Uint8Array[], family: Family, protocol: RouteProtocol): RoutesByLink {
    const now = this.#clock.now();
    const sorted: RoutesByLink = new Map();
    const file = (index: number | undefined, route: KernelRoute): void => {
      const routes = sorted.get(index);
      if (!routes) sorted.set(index, [route]);
      else if (routes.at(-1) !== route) routes.push(route);
    };
    for (const reply of replies) {
      // A kernel without IPv6 answers with every family, and one before 4.20 with every protocol.
      if (readU8(reply, 0) !== familyNumber(family) || readU8(reply, 5) !== PROTOCOLS[protocol]) continue;
      for (const route of decodeRoutes(reply, now)) {
        file(undefined, route);
        for (const { index } of route.nextHops ?? [route]) file(index, route);
      }
    }
    return sorted;
  }
}
