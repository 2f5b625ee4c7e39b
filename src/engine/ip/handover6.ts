import { usesStablePrivacy } from '../../identity/index.ts';
import { type Ip, ipFromBytes, ipToBytes } from '../../net/ip.ts';
import { MAIN_TABLE } from '../../net/ip-config.ts';
import type { KernelRoute } from '../../platform-api.ts';
import type { IpHost } from './host.ts';
import { advertisedRoutes, conf6 } from './kernel6.ts';
import type { Sysctls } from './sysctl.ts';

/** With any other value of `accept_ra`, the kernel drops its advertised routes when forwarding is switched on. */
const EVEN_WHEN_FORWARDING = 2;
const NO_TOKEN = '::';

const interfaceIdOf = (address: Ip): Ip => ipFromBytes(ipToBytes(address).fill(0, 0, 8));

/** The nearest metric that NetworkManager does not use on the link. It counts upwards for less preferred routers. */
const metricBeside = (metric: number): number => (metric > 1 ? metric - 1 : metric + 3);

export const isExpiring = ({ protocol, validUntil }: KernelRoute): boolean =>
  protocol === 'ra' && validUntil !== undefined;

/**
 * The kernel's part in router advertisements. It has none while a process of ours stays, and all of it afterwards.
 *
 * The kernel cannot refresh a default route that a program added, and drops a whole advertisement when one is in the
 * way of its own. So under a runner that is going to exit, it installs that route from the start, with our metric.
 *
 * NetworkManager stops the kernel from listening, and leaves a route alone if it equals the one that it would add.
 * An expiry does not count as a difference, so that route would die. Every expiring route that outlasts us therefore
 * differs from NetworkManager's: it states its MTU or, if the kernel has yet to add it, has the next metric.
 */
export class KernelAutoconf {
  installsDefaultRoute = false;
  /** The addresses that the kernel was keeping up when we came. A new token would expire those that it formed. */
  #kept: readonly Ip[] = [];
  #metric: number | undefined;
  #shownToken: Ip | undefined;

  constructor(
    private readonly host: IpHost,
    private readonly sysctls: Sysctls,
  ) {}

  /** The kernel knows only the main table, or a VRF's. */
  get canRoute(): boolean {
    const table = this.host.effective.ipv6?.['route-table'];
    return !table || table === (this.host.vrfTable ?? MAIN_TABLE);
  }

  get #wantsDefaultRoute(): boolean {
    const ip = this.host.effective.ipv6 ?? {};
    return this.canRoute && !ip['never-default'] && !ip['ignore-auto-routes'] && ip.gateway === undefined;
  }

  /** `learnt` are the link's addresses that have a lifetime. `hasOwnDefault`: a program added a default route. */
  takeOver(metric: number, learnt: readonly Ip[], hasOwnDefault: boolean): void {
    const sysctls = this.sysctls;
    const ourMetrics = [metric, metricBeside(metric)];
    const handedOver = learnt.length > 0 && ourMetrics.includes(Number(sysctls.get(conf6('ra_defrtr_metric'))));
    this.#kept = handedOver && sysctls.get(conf6('autoconf')) === '1' ? learnt : [];
    this.#metric = metric;
    if (this.host.effective.ipv6?.mtu) sysctls.set(conf6('accept_ra_mtu'), 0);
    this.installsDefaultRoute =
      !this.host.context.stays &&
      this.#wantsDefaultRoute &&
      !hasOwnDefault &&
      (learnt.length === 0 || handedOver) &&
      sysctls.set(conf6('ra_defrtr_metric'), metric) &&
      sysctls.set(conf6('accept_ra_pinfo'), 0) &&
      sysctls.set(conf6('autoconf'), 0) &&
      sysctls.set(conf6('accept_ra_defrtr'), 1) &&
      sysctls.set(conf6('accept_ra'), EVEN_WHEN_FORWARDING);
    if (!this.installsDefaultRoute) sysctls.set(conf6('accept_ra'), 0);
  }

  /** Returns whether the kernel needs another advertisement to move its default route to the metric. */
  changeMetric(metric: number): boolean {
    if (!this.installsDefaultRoute || metric === this.#metric) return false;
    this.#metric = metric;
    return this.sysctls.set(conf6('ra_defrtr_metric'), metric);
  }

  /** The kernel has one token for all prefixes, so it cannot keep up addresses whose interface ids differ. */
  canRefresh(advertised: readonly Ip[]): boolean {
    return this.canRoute && new Set(advertised.map(interfaceIdOf)).size <= 1;
  }

  /** The route with the MTU that it has anyway. The kernel keeps that in step with the link's. */
  withStatedMtu(route: KernelRoute): KernelRoute {
    const mtu = Number(this.sysctls.get(conf6('mtu')));
    return mtu && (route.attributes?.mtu ?? Infinity) > mtu
      ? { ...route, attributes: { ...route.attributes, mtu } }
      : route;
  }

  /** Adding a route that is there and expires only updates its expiry and MTU, so no packet is lost. */
  async stateMtuOf(routes: readonly KernelRoute[]): Promise<void> {
    const { kernel, clock } = this.host.context.platform;
    const live = routes.filter((route) => isExpiring(route) && (route.validUntil ?? 0) > clock.now());
    // A route that was on its way to the kernel while a lease lowered the link's MTU states too large a one.
    const changed = live.map((route) => this.withStatedMtu(route)).filter((route, at) => route !== live[at]);
    await Promise.allSettled(changed.map((route) => kernel.addRoute(route)));
  }

  /** Makes `ip token` show the profile's token, or none, while the kernel itself has no use for one. */
  async showToken(token: Ip | undefined): Promise<void> {
    if (token === this.#shownToken || !this.host.context.stays) return;
    if (token !== undefined && this.#kept.some((address) => interfaceIdOf(address) === token)) return;
    this.#shownToken = token;
    // The kernel takes a token only while it listens to routers, and then solicits them.
    const muted = ['autoconf', 'accept_ra_defrtr', 'accept_ra_pinfo', 'accept_ra_rt_info_max_plen'].map(conf6);
    for (const setting of muted) this.sysctls.borrow(setting, 0);
    this.sysctls.borrow(conf6('accept_ra'), EVEN_WHEN_FORWARDING);
    await this.#setToken(token ?? NO_TOKEN);
    this.sysctls.restore([conf6('accept_ra'), ...muted]);
  }

  /** `advertised` and `routes` are what we have put on the link. */
  async handOver(
    advertised: readonly Ip[],
    routes: readonly KernelRoute[],
    metric: number,
    hasRouter: boolean,
  ): Promise<void> {
    const { context, effective, link } = this.host;
    const sysctls = this.sysctls;
    if (!this.canRoute) return;
    const holdsDefault = this.installsDefaultRoute && hasRouter;
    if (!holdsDefault) sysctls.set(conf6('ra_defrtr_metric'), metricBeside(metric));
    if (!this.installsDefaultRoute) {
      sysctls.set(conf6('accept_ra_defrtr'), Number(this.#wantsDefaultRoute));
      sysctls.set(conf6('autoconf'), 0);
      sysctls.set(conf6('accept_ra'), EVEN_WHEN_FORWARDING);
    }
    sysctls.set(conf6('accept_ra_rt_info_max_plen'), effective.ipv6?.['ignore-auto-routes'] ? 0 : 128);
    sysctls.set(conf6('accept_ra_pinfo'), 1);
    if (this.canRefresh(advertised)) await this.#handOverAddresses(advertised[0]);
    // An advertisement that we have not read yet may have given the kernel a route.
    const kernels = this.installsDefaultRoute ? await advertisedRoutes(context, link) : [];
    const defaults = kernels.filter(({ destination, metric }) => destination.length === 0 && metric === this.#metric);
    await this.stateMtuOf([...routes, ...defaults]);
  }

  /** Has the kernel form addresses like `model`. It forms none where they would differ from ours. */
  async #handOverAddresses(model: Ip | undefined): Promise<void> {
    const { context, effective, subject } = this.host;
    const isKept = model === undefined ? this.#kept.length > 0 : this.#kept.includes(model);
    const needsToken = usesStablePrivacy(effective) || effective.ipv6?.token !== undefined;
    const own = interfaceIdOf(
      model ?? effective.ipv6?.token ?? context.identity.address6(subject, 'fe80::', 0) ?? '::',
    );
    const token = needsToken ? own : NO_TOKEN;
    const solicits = model === undefined && !isKept;
    if (!isKept && (needsToken || !solicits) && !(await this.#setToken(token)) && needsToken) return;
    this.sysctls.set(conf6('autoconf'), 1);
    // Setting a token is the one way to make the kernel solicit routers, which it goes on doing once that is cleared.
    if (solicits) await Promise.all([this.#setToken(own), needsToken || this.#setToken(NO_TOKEN)]);
  }

  /** Returns false if the kernel refuses. */
  #setToken(ip6Token: Ip): Promise<boolean> {
    const { context, link } = this.host;
    return context.platform.kernel.changeLink(link.index, { ip6Token }).then(
      () => true,
      () => false,
    );
  }
}
