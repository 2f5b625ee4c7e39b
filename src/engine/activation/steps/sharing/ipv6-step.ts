import type { Instant } from '../../../../base/time.ts';
import { isDomainName } from '../../../../net/dns-name.ts';
import { contains, formatPrefix, isLinkLocal, isLoopback, parseIp } from '../../../../net/ip.ts';
import type { Address } from '../../../../net/ip-config.ts';
import type { Binding } from '../../../../protocol/dhcp6/lease.ts';
import { finite } from '../../../../protocol/timing.ts';
import { freeSubnetId, routerAddress, statedSubnetId, subnetCount } from '../../../../sharing/delegation.ts';
import { beginSharing, enableForwarding, endSharing } from '../../../../sharing/forwarding.ts';
import type { ActiveConnection, Ending } from '../../../device/device.ts';
import { currentActivations } from '../../../device/network.ts';
import type { Ipv6Run } from '../../../ip/ipv6.ts';
import type { Step, StepHost } from '../../step.ts';
import { Advertiser } from './advertiser.ts';

/** `ipv6.method=shared`: routes a /64 of an uplink's delegated prefix to the link, and advertises it. */
export class Sharing6Step implements Step {
  readonly mustStay = true;
  readonly #name: string;
  #advertiser: Advertiser | undefined;
  readonly #warnings = new Set<string>();

  constructor(readonly host: StepHost) {
    this.#name = host.connection.name;
  }

  async run(): Promise<void> {
    const { platform, wake } = this.host.context;
    const sockets = await this.host.untilDone(platform.sockets.services());
    beginSharing(platform, 6, this.#name);
    // Unlike IPv4, IPv6 is forwarded only by the setting for all links. The link's own makes it a router there.
    for (const scope of ['all', this.#name]) enableForwarding(platform, 6, scope);
    this.#advertiser = new Advertiser(this.host, sockets);
    wake();
  }

  tick(now: Instant): Instant {
    const { connection } = this.host;
    const run = connection.stack?.ipv6;
    if (!run || !this.#advertiser) return Infinity;
    const others = this.#others().flatMap(({ stack }) => stack ?? []);
    const uplinks = others
      .flatMap(({ started, ipv6 }) => (started ? ipv6 : []))
      .filter(({ method, desired }) => method === 'dhcp' || (method === 'auto' && desired.gateway !== undefined))
      .sort((a, b) => a.metric - b.metric);
    for (const uplink of uplinks) uplink.askForPrefix();
    // The kernel drops the route of a router that falls silent, but the prefix stays ours for as long as its lease.
    const source = [...uplinks, ...others.map(({ ipv6 }) => ipv6)].find(({ dhcp }) => dhcp.delegated.length > 0);
    const addresses = source?.dhcp.delegated.flatMap((prefix) => this.#addressIn(prefix, run)) ?? [];
    if (JSON.stringify(addresses) !== JSON.stringify(run.shared)) {
      run.shared = addresses;
      run.invalidate();
    }
    const own = (connection.effective.ipv6?.addresses ?? []).filter(({ length }) => length === 64);
    const forDns = run.desired.nameServers.length > 0 ? run : (source ?? uplinks[0] ?? run);
    const { nameServers, searchDomains } = forDns.desired;
    const offer = {
      prefixes: [...addresses, ...own.filter(({ address }) => !isLinkLocal(address))],
      nameServers: nameServers
        .flatMap((server) => parseIp(server, 6) ?? [])
        .filter((server) => !isLinkLocal(server) && !isLoopback(server)),
      searchDomains: searchDomains.filter(isDomainName),
    };
    this.#advertiser.update(offer, now);
    return this.#advertiser.tick(now);
  }

  async undo({ keep }: Ending): Promise<void> {
    const { context, connection } = this.host;
    // What is kept goes to the next activation, and hosts should not lose their addresses in between.
    this.#close(!keep);
    if (connection.stack) connection.stack.ipv6.shared = [];
    endSharing(context.platform, 6, this.#name);
  }

  async leave(): Promise<void> {
    this.#close(false);
  }

  #close(withdraws: boolean): void {
    this.#advertiser?.close(withdraws);
    this.#advertiser = undefined;
  }

  #others(): ActiveConnection[] {
    const { network, connection } = this.host;
    return currentActivations(network).filter((other) => other !== connection && !other.ending);
  }

  #addressIn(prefix: Binding, run: Ipv6Run): Address[] {
    const { context, network, connection } = this.host;
    const { kernel } = context.platform;
    const others = this.#others();
    const isUsed = (id: number, withKernel: boolean): boolean => {
      const subnet = { address: routerAddress(prefix, id) ?? '::', length: 64 };
      const inUse = others.flatMap(({ stack, device }) => [
        ...(stack?.ipv6.shared ?? []),
        ...(withKernel && device ? kernel.addresses(device.link.index) : []),
      ]);
      return inUse.some(({ address, length }) => length <= 64 && contains(subnet, address));
    };
    const reserved = [...[...network.catalog.wanted].map(({ profile }) => profile), ...others.map((o) => o.effective)]
      .filter(({ connection: { uuid } }) => uuid !== connection.uuid)
      .map(statedSubnetId);
    const stated = statedSubnetId(connection.effective);
    const own = [...run.shared, ...kernel.addresses(connection.link.index)];
    const id = stated ?? freeSubnetId(prefix, own, (each) => reserved.includes(each) || isUsed(each, true));
    const address = routerAddress(prefix, id);
    const lifetimes = { validUntil: finite(prefix.validUntil), preferredUntil: finite(prefix.preferredUntil) };
    if (address !== undefined && !isUsed(id, false)) return [{ address, length: 64, ...lifetimes }];
    const problem =
      address !== undefined
        ? `another link has subnet ${id}; change prefix-delegation.subnet-id`
        : stated !== undefined && subnetCount(prefix) > 0
          ? `it has no subnet ${id}; use a prefix-delegation.subnet-id below ${subnetCount(prefix)}`
          : "no /64 is left; ask for a shorter prefix with the uplink's ipv6.dhcp-pd-hint";
    const warning = `${this.#name}: gets no part of ${formatPrefix(prefix)}, as ${problem}`;
    if (!this.#warnings.has(warning)) context.log('warning', 'DEVICE', warning);
    this.#warnings.add(warning);
    return [];
  }
}
