import { SystemError } from '../base/errors.ts';
import type { ReadOnlyFiles } from '../base/files.ts';
import type { Cancel, Clock, Instant } from '../base/time.ts';
import type { Attribute } from '../net/attributes.ts';
import { type Family, familyOf, formatPrefix } from '../net/ip.ts';
import type { Address, RoutingRule } from '../net/ip-config.ts';
import type { Link, LinkDetails } from '../net/link.ts';
import type {
  AddressSpec,
  GenericRequest,
  Kernel,
  KernelAddress,
  KernelEvent,
  KernelRoute,
  LinkChange,
  NewLink,
  RouteProtocol,
} from '../platform-api.ts';
import { createTun, ethtool } from './device-control.ts';
import { readDetails } from './link-details.ts';
import { encodeAddress, encodeAddressIdentity } from './netlink/addresses.ts';
import { Channel, type Request } from './netlink/channel.ts';
import { GenericNetlink } from './netlink/generic.ts';
import { encodeLinkChange, encodeLinkIndex, encodeNewLink, encodePromoteSecondaries } from './netlink/links.ts';
import * as nl from './netlink/message.ts';
import { Monitor } from './netlink/monitor.ts';
import { RouteReader } from './netlink/route-reader.ts';
import { encodeRoute } from './netlink/routes.ts';
import { encodeRule } from './netlink/rules.ts';
import { isUdevRunning, watchUdev } from './udev.ts';

const EXISTS = ['EEXIST'];
const ABSENT = ['ESRCH', 'ENOENT', 'ENODEV', 'EADDRNOTAVAIL', 'ENXIO'];

/** Undefined for a route that belongs to several links, or to none. */
const linkOf = (route: KernelRoute): number | undefined =>
  route.nextHops || route.attributes?.type ? undefined : route.index;

export class LinuxKernel implements Kernel {
  readonly links: ReadonlyMap<number, Link>;
  readonly ethtool = ethtool;
  readonly #files: ReadOnlyFiles;
  readonly #now: () => Instant;
  readonly #requests = new Channel({ protocol: 0, receiveBuffer: 1 << 20 });
  readonly #monitor: Monitor;
  readonly #routeReader: RouteReader;
  readonly #withUdev: boolean;
  #details = new WeakMap<Link, LinkDetails>();
  #generic?: GenericNetlink;

  static async open(clock: Clock, files: ReadOnlyFiles): Promise<LinuxKernel> {
    const kernel = new LinuxKernel(clock, files);
    await kernel.#monitor.start();
    return kernel;
  }

  private constructor(clock: Clock, files: ReadOnlyFiles) {
    this.#files = files;
    this.#now = () => clock.now();
    this.#monitor = new Monitor(clock, (port) => port === this.#requests.port);
    this.#routeReader = new RouteReader(this.#requests, clock);
    this.links = this.#monitor.cache.links;
    this.#withUdev = isUdevRunning(files);
    if (this.#withUdev) watchUdev((index) => void this.#udevFinished(index));
  }

  linkNamed(name: string): Link | undefined {
    return this.#monitor.cache.linkNamed(name);
  }

  details(link: Link): LinkDetails {
    const details = this.#details.get(link) ?? readDetails(this.#files, link, this.#withUdev);
    this.#details.set(link, details);
    return details;
  }

  addresses(index: number): readonly KernelAddress[] {
    return this.#monitor.cache.addresses(index);
  }

  subscribe(listener: (event: KernelEvent) => void): Cancel {
    return this.#monitor.subscribe(listener);
  }

  async createLink(link: NewLink): Promise<Link> {
    const action = `create the ${link.kind} ${link.name}`;
    try {
      await this.#change(0, action, nl.RTM_NEWLINK, nl.NLM_F_CREATE | nl.NLM_F_EXCL, encodeNewLink(link));
    } catch (error) {
      // The caller may want the link that was in the way.
      await this.#monitor.catchUp();
      throw error;
    }
    return this.#created(link.name);
  }

  async changeLink(index: number, change: LinkChange): Promise<void> {
    const name = this.#nameOf(index);
    const controller = change.controller || this.links.get(index)?.controller;
    const outcomes = await Promise.allSettled(
      encodeLinkChange(index, change).map(([what, payload]) =>
        this.#change(index, `${what} ${name}`, nl.RTM_NEWLINK, 0, payload),
      ),
    );
    // A bond or bridge takes its address, MTU and carrier from its ports.
    await Promise.all([this.#monitor.refreshLink(index), controller && this.#monitor.refreshLink(controller)]);
    for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
  }

  async deleteLink(index: number): Promise<void> {
    await this.#change(undefined, `delete ${this.#nameOf(index)}`, nl.RTM_DELLINK, 0, encodeLinkIndex(index), ABSENT);
    await this.#monitor.catchUp();
  }

  async setAddress(index: number, address: AddressSpec): Promise<void> {
    const action = `add ${formatPrefix(address)} to ${this.#nameOf(index)}`;
    const payload = encodeAddress(index, address, this.#now());
    await this.#change(index, action, nl.RTM_NEWADDR, nl.NLM_F_CREATE | nl.NLM_F_REPLACE, payload);
    await (familyOf(address.address) === 6
      ? this.#monitor.refreshIp6(index, address.address)
      : this.#monitor.catchUp());
  }

  async deleteAddress(index: number, address: Address): Promise<void> {
    const action = `remove ${formatPrefix(address)} from ${this.#nameOf(index)}`;
    await Promise.all([
      // Otherwise the kernel would remove the subnet's other addresses along with its first.
      familyOf(address.address) === 4 &&
        this.#change(index, action, nl.RTM_SETLINK, 0, encodePromoteSecondaries(index), [...ABSENT, 'EAFNOSUPPORT']),
      this.#change(index, action, nl.RTM_DELADDR, 0, encodeAddressIdentity(index, address), ABSENT),
    ]);
    await this.#monitor.catchUp();
  }

  routes(family: Family, protocols: readonly RouteProtocol[], index?: number): Promise<KernelRoute[]> {
    return this.#routeReader.read(family, protocols, index);
  }

  addRoute(route: KernelRoute): Promise<void> {
    return this.#changeRoute('add', route, nl.RTM_NEWROUTE, nl.NLM_F_CREATE | nl.NLM_F_APPEND, EXISTS);
  }

  addRoutes(routes: readonly KernelRoute[], refused: (route: KernelRoute, error: SystemError) => void): Promise<void> {
    for (const index of new Set(routes.map(linkOf))) this.#routeReader.noteChange(index);
    const routeAt = (position: number): KernelRoute => routes[position] as KernelRoute;
    return this.#requests.requestSeries({
      count: routes.length,
      request: (position) => ({
        action: () => this.#describeChange('add', routeAt(position)),
        type: nl.RTM_NEWROUTE,
        flags: nl.NLM_F_CREATE | nl.NLM_F_APPEND,
        kind: 'change',
        payload: encodeRoute(routeAt(position), this.#now),
        tolerate: EXISTS,
      }),
      refused: (position, error) => refused(routeAt(position), error),
    });
  }

  deleteRoute(route: KernelRoute): Promise<void> {
    return this.#changeRoute('remove', route, nl.RTM_DELROUTE, 0, ABSENT);
  }

  async addRule(rule: RoutingRule): Promise<void> {
    const action = `add the routing rule of priority ${rule.priority}`;
    await this.#change(0, action, nl.RTM_NEWRULE, nl.NLM_F_CREATE | nl.NLM_F_EXCL, encodeRule(rule), EXISTS);
  }

  async deleteRule(rule: RoutingRule): Promise<void> {
    const action = `remove the routing rule of priority ${rule.priority}`;
    await this.#change(0, action, nl.RTM_DELRULE, 0, encodeRule(rule), ABSENT);
  }

  async routeRequest(action: string, type: number, flags: number, payload: Uint8Array): Promise<Uint8Array[]> {
    // rtnetlink's types come in fours: new, delete, get, set. Only in a "get" do these flags mean a dump.
    const isGet = type % 4 === nl.RTM_GETLINK % 4;
    const kind = isGet && flags & nl.NLM_F_DUMP ? 'dump' : 'query';
    if (!isGet) this.#routeReader.noteChange();
    const replies = await this.#requests.request({ action, type, flags, kind, payload });
    const index = type === nl.RTM_NEWLINK || type === nl.RTM_SETLINK ? nl.readU32(payload, 4) : 0;
    await (index === 0 ? this.#monitor.catchUp() : this.#monitor.refreshLink(index));
    return replies;
  }

  async genericRequest(action: string, request: GenericRequest): Promise<Attribute[][]> {
    this.#generic ??= new GenericNetlink();
    const replies = await this.#generic.request(action, request);
    await this.#monitor.catchUp();
    return replies;
  }

  async createTun(name: string, flags: number, owner?: number, group?: number): Promise<Link> {
    const { index } = await this.#created(createTun(name, flags, owner, group));
    await this.#monitor.refreshLink(index);
    return this.#created(this.#nameOf(index));
  }

  readonly withClassifier: Kernel['withClassifier'] = async (...args) =>
    (await import('./bpf-program.ts')).withClassifier(...args);

  #nameOf(index: number): string {
    return this.links.get(index)?.name ?? `link ${index}`;
  }

  async #created(name: string): Promise<Link> {
    await this.#monitor.catchUp();
    const link = this.linkNamed(name);
    if (!link) throw new SystemError(`create ${name}`, 'ENODEV', 'another program removed or renamed it at once');
    return link;
  }

  /** `index` is the link whose routes it may change: 0 for none, undefined for any. */
  #change(
    index: number | undefined,
    action: Request['action'],
    type: number,
    flags: number,
    payload: Request['payload'],
    tolerate?: readonly string[],
  ): Promise<unknown> {
    this.#routeReader.noteChange(index);
    return this.#requests.request({ action, type, flags, kind: 'change', payload, tolerate });
  }

  #describeChange(verb: string, route: KernelRoute): string {
    const via = route.gateway === undefined ? '' : ` via ${route.gateway}`;
    const on = this.links.has(route.index) ? ` on ${this.#nameOf(route.index)}` : '';
    return `${verb} the route to ${formatPrefix(route.destination)}${via}${on}`;
  }

  async #changeRoute(verb: string, route: KernelRoute, type: number, flags: number, tolerate: string[]): Promise<void> {
    const action = (): string => this.#describeChange(verb, route);
    await this.#change(linkOf(route), action, type, flags, encodeRoute(route, this.#now), tolerate);
  }

  async #udevFinished(index: number | undefined): Promise<void> {
    // It may have renamed the link, and that event may not have been read yet.
    await this.#monitor.catchUp();
    this.#details = new WeakMap();
    for (const link of index === undefined ? [...this.links.values()] : [this.links.get(index)]) {
      if (link) this.#monitor.emit({ type: 'link', link, previous: link });
    }
  }
}
