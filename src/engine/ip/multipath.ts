import { messageOf } from '../../base/errors.ts';
import type { Log } from '../../base/log.ts';
import { familyOf } from '../../net/ip.ts';
import type { Kernel, KernelRoute } from '../../platform-api.ts';
import { routeKey } from './keys.ts';

export const isWeighted = ({ attributes, gateway }: KernelRoute): boolean =>
  Boolean(attributes?.weight) && gateway !== undefined && familyOf(gateway) === 4;

/** IPv4 routes with a `weight` that differ only in their next hop are one route to the kernel, across links too. */
export class Multipath {
  readonly #byLink = new Map<number, readonly KernelRoute[]>();
  #installed = new Map<string, KernelRoute>();

  constructor(
    private readonly kernel: Kernel,
    private readonly log: Log,
  ) {}

  /** Replaces the next hops that this link contributes. The promise never rejects. */
  async set(index: number, routes: readonly KernelRoute[]): Promise<void> {
    if (routes.length === 0 && !this.#byLink.delete(index)) return;
    if (routes.length > 0) this.#byLink.set(index, routes);
    const before = this.#installed;
    this.#installed = new Map(this.#merged().map((route) => [routeKey(route), route]));
    // Removals go first: the kernel matches them by their first hop, which a new route may share.
    const changes = [
      ...[...before].filter(([key]) => !this.#installed.has(key)).map(([, route]) => this.kernel.deleteRoute(route)),
      ...[...this.#installed.values()].map((route) => this.kernel.addRoute(route)),
    ];
    await Promise.all(changes.map((change) => change.catch((error) => this.log('warning', 'IP4', messageOf(error)))));
  }

  #merged(): KernelRoute[] {
    const groups = new Map<string, KernelRoute>();
    for (const route of [...this.#byLink].sort(([a], [b]) => a - b).flatMap(([, routes]) => routes)) {
      const { gateway = '', index, attributes } = route;
      const shared = { ...route, gateway: undefined, attributes: { ...attributes, weight: undefined } };
      const key = routeKey(shared);
      const hop = { gateway, index, weight: attributes?.weight ?? 1 };
      groups.set(key, { ...shared, nextHops: [...(groups.get(key)?.nextHops ?? []), hop] });
    }
    return [...groups.values()];
  }
}
