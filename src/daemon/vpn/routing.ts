import type { DnsEntry } from '../../dns/entries.ts';
import type { Engine } from '../../engine/engine.ts';
import type { Desired } from '../../engine/ip/desired.ts';
import type { IpContext } from '../../engine/ip/host.ts';
import { addressKey, routeSlot } from '../../engine/ip/keys.ts';
import { contains, FAMILIES, type Family, familyOf, type Ip, isLoopback } from '../../net/ip.ts';
import type { Link } from '../../net/link.ts';
import type { KernelRoute } from '../../platform-api.ts';
import { AppliedIp, type Installed, type Share } from './applied-ip.ts';
import type { VpnConnection } from './connection.ts';
import { desiredOfVpn, dnsEntryOf, routesToServer } from './desired.ts';
import { VpnEnding } from './ending.ts';

/** One family of one VPN, on its tunnel or on its base. */
interface Placed {
  readonly vpn: VpnConnection;
  readonly link: Link;
  readonly family: Family;
  readonly desired: Desired;
}

/** Places the addresses, routes and name servers of the VPNs beside those of the devices. */
export class VpnRouting {
  readonly #engine: Engine;
  readonly #context: IpContext;
  readonly #applied: AppliedIp;
  #placed: readonly Placed[] = [];
  /** Other programs' routes to each VPN's server. They are read when a plug-in reports, since no event tells of them. */
  readonly #foreignRoutes = new Map<VpnConnection, readonly KernelRoute[]>();

  constructor(engine: Engine, context: IpContext) {
    this.#engine = engine;
    this.#context = context;
    this.#applied = new AppliedIp(context);
  }

  get installed(): Installed[] {
    return this.#applied.installed;
  }

  get dnsEntries(): DnsEntry[] {
    return this.#placed
      .filter(({ desired }) => desired.nameServers.length + desired.searchDomains.length > 0)
      .map(({ vpn, family, desired, link }) => dnsEntryOf(vpn.profile, family, desired, link));
  }

  desiredOf(vpn: VpnConnection, family: Family): Desired | undefined {
    return this.#placed.find((each) => each.vpn === vpn && each.family === family)?.desired;
  }

  async survey(vpn: VpnConnection): Promise<void> {
    const server = vpn.config?.gateway;
    if (server === undefined) return void this.#foreignRoutes.delete(vpn);
    const protocols = ['kernel', 'boot', 'static', 'ra', 'dhcp'] as const;
    const routes = await this.#context.platform.kernel.routes(familyOf(server), protocols);
    const ours = new Set(this.installed.flatMap((each) => each.routes.map(routeSlot)));
    const isForeign = (route: KernelRoute): boolean =>
      (route.protocol === 'boot' || !this.#engine.devices.get(route.index)?.activation) && !ours.has(routeSlot(route));
    const found = routes.filter((route) => contains(route.destination, server) && isForeign(route));
    if (vpn.config) this.#foreignRoutes.set(vpn, found);
  }

  /** `vpns` are oldest first. `dnsEntries` and `desiredOf` are current as soon as this returns. */
  update(vpns: readonly VpnConnection[]): Promise<void> {
    const placed: Placed[] = [];
    const toServers: Share[] = [];
    for (const vpn of vpns) {
      // Only an older VPN can carry this one, or two could come to carry each other.
      toServers.push(...this.#shareForServer(vpn, placed));
      placed.push(...this.#place(vpn));
    }
    this.#placed = placed;
    return this.#applied.set([...toServers, ...placed.map((each) => this.#shareOf(each))]);
  }

  /** A host with IPv6 switched off can still use a VPN that offers both families. */
  checkAddresses(vpn: VpnConnection): void {
    const addressed = this.#placed.filter((each) => each.vpn === vpn && each.desired.addresses.length > 0);
    const errors = addressed.flatMap(({ link, family }) => this.#applied.errorOf(link.index, family) ?? []);
    const [error] = errors;
    if (error === undefined) return;
    if (errors.length === addressed.length) throw new VpnEnding('ip-config-invalid', error);
    this.#context.log('warning', 'VPN', `VPN '${vpn.profile.connection.id}' is not fully set up: ${error}`);
  }

  #place(vpn: VpnConnection): Placed[] {
    const { config, tunnel, device, profile } = vpn;
    const link = this.#context.platform.kernel.links.get((tunnel ?? vpn.baseLink)?.index ?? 0);
    if (!config || !link) return [];
    return FAMILIES.flatMap((family) => {
      const router =
        device?.activation?.ip(family)?.gateway ?? this.#foreignRoutes.get(vpn)?.find(isOf(family))?.gateway;
      const desired = desiredOfVpn(profile, family, { ...config, tunnel: tunnel?.name }, { index: link.index, router });
      return desired ? { vpn, link, family, desired } : [];
    });
  }

  /** What the link has for another reason is left out, as it must stay when the VPN goes. */
  #withoutOthers(share: Share): Share {
    const { link, family } = share;
    const ofDevice = this.#engine.devices.get(link.index)?.activation?.ip(family);
    const ours = this.installed.flatMap(({ index, addresses }) => (index === link.index ? addresses : []));
    const present = this.#context.platform.kernel.addresses(link.index);
    const isOthers = (address: Ip): boolean =>
      present.some((each) => each.address === address && !ours.some((own) => addressKey(own) === addressKey(each)));
    const slots = new Set(((ofDevice?.routes ?? []) as KernelRoute[]).map(routeSlot));
    const addresses = share.addresses.filter(({ address }) => !isOthers(address));
    const isPrefixRouteOfOthers = ({ protocol, attributes }: KernelRoute): boolean =>
      protocol === 'kernel' && attributes?.src !== undefined && isOthers(attributes.src);
    const routes = share.routes.filter((route) => !slots.has(routeSlot(route)) && !isPrefixRouteOfOthers(route));
    return { ...share, addresses, routes };
  }

  #shareOf({ vpn: { profile, tunnel }, link, family, desired: { addresses, routes, rules } }: Placed): Share {
    const replacesLocalRule = profile[`ipv${family}`]?.['replace-local-rule'] === 1;
    const share = { link, family, profile, addresses, routes, rules, replacesLocalRule };
    return tunnel ? share : this.#withoutOthers(share);
  }

  #shareForServer(vpn: VpnConnection, older: readonly Placed[]): Share[] {
    const { config, profile, baseLink } = vpn;
    const server = config?.gateway;
    if (server === undefined || isLoopback(server)) return [];
    const { links } = this.#context.platform.kernel;
    const family = familyOf(server);
    const active = this.#engine.activations.filter(({ state }) => state === 'activated' || state === 'activating');
    const candidates = [
      ...active.flatMap((activation) => (activation.ip(family)?.routes ?? []) as KernelRoute[]),
      ...older.flatMap((each) => (each.vpn.tunnel ? each.desired.routes : [])),
      ...(this.#foreignRoutes.get(vpn) ?? []).filter(
        ({ index }) => links.get(index)?.up && index !== vpn.tunnel?.index,
      ),
    ];
    const routes = routesToServer(profile, server, candidates, baseLink?.index);
    const link = links.get(routes[0]?.index ?? 0);
    return link ? [this.#withoutOthers({ link, family, profile, addresses: [], routes, rules: [] })] : [];
  }
}

const isOf =
  (family: Family) =>
  ({ gateway }: KernelRoute): boolean =>
    gateway !== undefined && familyOf(gateway) === family;
