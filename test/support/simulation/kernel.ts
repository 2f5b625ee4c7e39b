import { SystemError } from '../../../src/base/errors.ts';
import { encodeAttributes, u8 } from '../../../src/net/attributes.ts';
import { contains, type Family, familyOf, formatPrefix } from '../../../src/net/ip.ts';
import type { Address } from '../../../src/net/ip-config.ts';
import type { Link } from '../../../src/net/link.ts';
import type {
  AddressSpec,
  Kernel,
  KernelAddress,
  KernelEvent,
  KernelRoute,
  LinkChange,
  NewLink,
} from '../../../src/platform-api.ts';
import type { FakeClock } from '../fake-clock.ts';
import { linkWith } from '../link-fixtures.ts';
import type { MemoryFiles } from '../memory-files.ts';

const DAD_TIME = 50;
const SYSCTLS = {
  'conf/*/disable_ipv6': 0,
  'conf/*/accept_ra': 1,
  'conf/*/accept_ra_defrtr': 1,
  'conf/*/accept_ra_pinfo': 1,
  'conf/*/autoconf': 1,
  'conf/*/addr_gen_mode': 0,
  'conf/*/forwarding': 0,
  'conf/*/router_solicitation_delay': 1,
  'neigh/*/retrans_time_ms': 1000,
};

export const routeText = ({ destination, gateway, index, metric }: KernelRoute): string =>
  `${formatPrefix(destination)} via ${gateway ?? 'link'} dev ${index} metric ${metric}`;

const unsupported = (): never => {
  throw new SystemError('do that', 'EOPNOTSUPP', 'the simulated kernel cannot');
};

/** Links, bridges, addresses and routes, with the habits of Linux that the engine has to live with. */
export class SimulatedKernel implements Kernel {
  readonly links = new Map<number, Link>();
  readonly routeTable = new Map<string, KernelRoute>();
  /** What requests have changed, but for lifetimes. */
  readonly changes: string[] = [];
  /** Gives the errno with which the next request is to fail, if any. */
  fault: () => string | undefined = () => undefined;
  readonly #addresses = new Map<number, KernelAddress[]>();
  readonly #cables = new Set<number>();
  readonly #listeners = new Set<(event: KernelEvent) => void>();
  readonly #generatesNoAddress = new Set<number>();
  readonly #hasChosenMtu = new Set<number>();
  #lastIndex = 1;

  constructor(
    private readonly clock: FakeClock,
    private readonly files: MemoryFiles,
  ) {}

  addCard(name: string, mac: string, cable: boolean, kind?: string, more: Partial<Link> = {}): Link {
    const index = ++this.#lastIndex;
    for (const [path, value] of Object.entries(SYSCTLS))
      this.files.put(`/proc/sys/net/ipv6/${path.replace('*', name)}`, `${value}\n`);
    if (cable) this.#cables.add(index);
    this.#addresses.set(index, []);
    this.#store(linkWith({ index, name, mac, permanentMac: kind ? undefined : mac, kind, ...more }));
    return this.links.get(index);
  }

  removeCard(index: number): void {
    const link = this.links.get(index);
    if (!link) return;
    this.links.delete(index);
    this.#addresses.delete(index);
    this.#dropRoutes((route) => route.index === index);
    this.#emit({ type: 'link-removed', link });
    this.#followCarrier();
  }

  setCable(index: number, plugged: boolean): void {
    if (plugged) this.#cables.add(index);
    else this.#cables.delete(index);
    this.#followCarrier();
  }

  /** As after a netlink overrun. */
  overrun(): void {
    this.#emit({ type: 'resynchronized' });
  }

  linkNamed = (name: string) => [...this.links.values()].find((link) => link.name === name);
  details = () => ({ initialized: true, udev: {} });
  addresses = (index: number) => this.#addresses.get(index) ?? [];
  addRule = unsupported;
  deleteRule = unsupported;
  routeRequest = async () => [];
  genericRequest = unsupported;
  ethtool = unsupported;
  createTun = unsupported;

  subscribe(listener: (event: KernelEvent) => void) {
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  }

  async createLink({ name, kind, mac, parent, mtu }: NewLink): Promise<Link> {
    await this.#request(`create ${name}`);
    if (this.linkNamed(name)) throw new SystemError(`create ${name}`, 'EEXIST', 'file exists');
    this.changes.push(`create ${name}`);
    const below = this.links.get(parent);
    const more = { parent, mtu: mtu ?? below?.mtu ?? 1500 };
    return this.addCard(name, mac ?? below?.mac ?? '02:00:00:00:ff:ff', kind === 'dummy', kind, more);
  }

  async deleteLink(index: number): Promise<void> {
    await this.#request('delete a link');
    this.changes.push(`delete link ${index}`);
    this.removeCard(index);
  }

  async changeLink(index: number, change: LinkChange): Promise<void> {
    await this.#request('change a link', index);
    const link = this.links.get(index);
    if (change.ip6AddressGeneration === 'none') this.#generatesNoAddress.add(index);
    if (change.ip6AddressGeneration === 'eui64') this.#generatesNoAddress.delete(index);
    const { up = link.up, name = link.name, mtu = link.mtu, mac = link.mac, controller = link.controller } = change;
    // To a bond, zeros in these attributes mean that the port is active and has a link.
    const joinsBond = this.links.get(change.controller)?.kind === 'bond';
    const port = joinsBond ? { portData: encodeAttributes([u8(1, 0), u8(2, 0)]) } : {};
    const next = { ...link, ...port, up, name, mtu, mac, controller: controller || undefined };
    if (JSON.stringify(next) === JSON.stringify(link)) return;
    if (mtu > (this.links.get(link.parent)?.mtu ?? Infinity))
      throw new SystemError('set the MTU', 'ERANGE', 'too large');
    if (mtu !== link.mtu) this.#hasChosenMtu.add(index);
    this.changes.push(`change ${link.name} ${JSON.stringify(change)}`);
    for (const path of name === link.name ? [] : Object.keys(SYSCTLS)) {
      const under = (own: string) => `/proc/sys/net/ipv6/${path.replace('*', own)}`;
      this.files.put(under(name), this.files.readText(under(link.name)));
    }
    if (link.up && !up) {
      this.#dropRoutes((route) => route.index === index);
      this.#keepAddresses(index, ({ address }) => familyOf(address) === 4);
    }
    this.#store(next);
    this.#followMtu(link, next);
    this.#followCarrier();
  }

  async setAddress(index: number, spec: AddressSpec): Promise<void> {
    await this.#request(`add ${formatPrefix(spec)}`, index);
    if (!this.addresses(index).some(({ address }) => address === spec.address))
      this.changes.push(`add ${spec.address}`);
    this.#put(index, spec);
  }

  async deleteAddress(index: number, gone: Address): Promise<void> {
    await this.#request(`remove ${formatPrefix(gone)}`);
    if (this.addresses(index).some(({ address }) => address === gone.address))
      this.changes.push(`remove ${gone.address}`);
    this.#keepAddresses(index, ({ address }) => address !== gone.address);
  }

  async routes(family: Family, protocols: readonly string[], index?: number): Promise<KernelRoute[]> {
    await this.#request('list routes');
    return [...this.routeTable.values()].filter(
      (route) =>
        familyOf(route.destination.address) === family &&
        protocols.includes(route.protocol) &&
        route.index === (index ?? route.index),
    );
  }

  async addRoutes(routes: readonly KernelRoute[], refused): Promise<void> {
    await Promise.all(routes.map((route) => this.addRoute(route).catch((error) => refused(route, error))));
  }

  async addRoute(route: KernelRoute): Promise<void> {
    const action = `add the route ${routeText(route)}`;
    await this.#request(action, route.index);
    const { gateway, index } = route;
    const leadsToGateway = (other: KernelRoute) =>
      other.index === index && !other.gateway && contains(other.destination, gateway);
    if (!this.links.get(index).up) throw new SystemError(action, 'ENETDOWN', 'network is down');
    if (gateway && !gateway.startsWith('fe80:') && ![...this.routeTable.values()].some(leadsToGateway)) {
      throw new SystemError(action, 'ENETUNREACH', 'Nexthop has invalid gateway');
    }
    if (!this.routeTable.has(routeText(route))) this.changes.push(action);
    this.routeTable.set(routeText(route), route);
  }

  async deleteRoute(route: KernelRoute): Promise<void> {
    await this.#request(`remove the route ${routeText(route)}`);
    if (this.routeTable.delete(routeText(route))) this.changes.push(`remove the route ${routeText(route)}`);
  }

  /** Requests take effect in order, after the tick in which they were made. */
  async #request(action: string, index?: number): Promise<void> {
    await new Promise<void>((resolve) => this.clock.at(this.clock.now(), resolve));
    const code = index !== undefined && !this.links.has(index) ? 'ENODEV' : this.fault();
    if (code) throw new SystemError(action, code, `injected ${code}`);
  }

  #put(index: number, spec: AddressSpec): void {
    const earlier = this.addresses(index).find(({ address }) => address === spec.address);
    const optimistic = earlier ? earlier.optimistic : spec.optimistic;
    const state =
      earlier?.state ?? (familyOf(spec.address) === 6 && !spec.noDad && !optimistic ? 'tentative' : 'usable');
    const entry: KernelAddress = { ...spec, optimistic, state, secondary: false };
    const kept = this.addresses(index).map((each) => (each === earlier ? entry : each));
    this.#addresses.set(index, earlier ? kept : familyOf(spec.address) === 6 ? [entry, ...kept] : [...kept, entry]);
    const isLive = () =>
      this.addresses(index).some((each) => each.address === spec.address && each.validUntil === spec.validUntil);
    this.clock.at(
      spec.validUntil ?? Infinity,
      () => isLive() && this.#keepAddresses(index, (each) => each.address !== spec.address),
    );
    this.#emit({ type: 'addresses', index });
    if (state === 'tentative' || optimistic) this.#detectDuplicates(index);
  }

  #detectDuplicates(index: number): void {
    this.clock.at(this.clock.now() + DAD_TIME, () => {
      if (
        !this.links.get(index)?.carrier ||
        this.addresses(index).every(({ state, optimistic }) => state === 'usable' && !optimistic)
      )
        return;
      this.#addresses.set(
        index,
        this.addresses(index).map((address) => ({ ...address, state: 'usable', optimistic: undefined })),
      );
      this.#emit({ type: 'addresses', index });
    });
  }

  /** With a link's last IPv4 address go its IPv4 routes, and no event tells of that. */
  #keepAddresses(index: number, stays: (address: KernelAddress) => boolean): void {
    if (this.addresses(index).every(stays)) return;
    const hasIpv4 = () => this.addresses(index).some(({ address }) => familyOf(address) === 4);
    const had = hasIpv4();
    this.#addresses.set(index, this.addresses(index).filter(stays));
    if (had && !hasIpv4())
      this.#dropRoutes((route) => route.index === index && familyOf(route.destination.address) === 4);
    this.#emit({ type: 'addresses', index });
  }

  #dropRoutes(goes: (route: KernelRoute) => boolean): void {
    for (const [key, route] of this.routeTable) if (goes(route)) this.routeTable.delete(key);
  }

  /** A bond gives its ports its MTU, a VLAN keeps within its parent's, and a bridge follows its ports until told. */
  #followMtu(before: Link, link: Link): void {
    const set = (other: Link, mtu: number): void => {
      if (other.mtu === mtu) return;
      this.#store({ ...other, mtu });
      this.#followMtu(other, { ...other, mtu });
    };
    const portsOf = ({ index }: Link) => [...this.links.values()].filter((port) => port.controller === index);
    const controller = this.links.get(link.controller);
    if (controller?.kind === 'bond' && before.controller !== link.controller) set(link, controller.mtu);
    if (controller?.kind === 'bridge' && !this.#hasChosenMtu.has(controller.index))
      set(controller, Math.min(...portsOf(controller).map(({ mtu }) => mtu)));
    if (before.mtu === link.mtu) return;
    if (link.kind === 'bond') for (const port of portsOf(link)) set(port, link.mtu);
    for (const upper of [...this.links.values()])
      if (upper.parent === link.index && upper.mtu > link.mtu) set(upper, link.mtu);
  }

  #followCarrier(): void {
    const isLive = (link: Link): boolean =>
      link.up &&
      (this.#cables.has(link.index) ||
        (this.links.has(link.parent) && isLive(this.links.get(link.parent))) ||
        [...this.links.values()].some((port) => port.controller === link.index && isLive(port)));
    for (const link of [...this.links.values()]) {
      const carrier = isLive(link);
      if (carrier === link.carrier) continue;
      this.#store({ ...link, carrier, running: carrier });
      if (!carrier) continue;
      const isOff = this.files.readText(`/proc/sys/net/ipv6/conf/${link.name}/disable_ipv6`).trim() === '1';
      const linkLocal = `fe80::ff:fe00:${Number.parseInt(link.mac.slice(-5).replace(':', ''), 16).toString(16)}`;
      if (!isOff && !this.#generatesNoAddress.has(link.index))
        this.#put(link.index, { address: linkLocal, length: 64 });
      this.#detectDuplicates(link.index);
    }
  }

  #store(link: Link): void {
    const previous = this.links.get(link.index);
    this.links.set(link.index, link);
    this.#emit({ type: 'link', link, previous });
  }

  #emit(event: KernelEvent): void {
    for (const listener of this.#listeners) listener(event);
  }
}
