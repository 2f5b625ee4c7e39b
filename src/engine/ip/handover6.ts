import type { Ip } from '../../net/ip.ts';
import { ipFromBytes, ipToBytes } from '../../net/ip.ts';
import { usesStablePrivacy } from '../identity/index.ts';
import { MAIN_TABLE } from './desired.ts';
import type { IpHost } from './host.ts';
import { conf6 } from './kernel6.ts';
import type { Sysctls } from './sysctl.ts';

const interfaceIdOf = (address: Ip): Ip => ipFromBytes(ipToBytes(address).fill(0, 0, 8));

/**
 * The kernel's part in advertisements. After our exit it has them to itself.
 *
 * It cannot refresh a default route that a program added, and drops a whole advertisement when one is in the way
 * of its own. So under a runner it installs that route from the start, with our metric.
 */
export class KernelShare {
  installsDefaultRoute = false;
  readonly #host: IpHost;
  readonly #sysctls: Sysctls;
  /** The addresses that the kernel was keeping up when we came. A new token would expire those that it formed. */
  #kept: readonly Ip[] = [];
  #metric: number | undefined;

  constructor(host: IpHost, sysctls: Sysctls) {
    this.#host = host;
    this.#sysctls = sysctls;
  }

  /** The kernel knows only the main table, or a VRF's. */
  get canRoute(): boolean {
    const table = this.#host.effective.ipv6?.['route-table'];
    return !table || table === (this.#host.vrfTable ?? MAIN_TABLE);
  }

  get #wantsDefaultRoute(): boolean {
    const ip = this.#host.effective.ipv6 ?? {};
    return this.canRoute && !ip['never-default'] && !ip['ignore-auto-routes'] && ip.gateway === undefined;
  }

  /** `learnt` are the link's addresses that have a lifetime. `hasOwnDefault`: a program added a default route. */
  takeOver(metric: number, learnt: readonly Ip[], hasOwnDefault: boolean): void {
    const sysctls = this.#sysctls;
    const isConfigured = learnt.length > 0 || hasOwnDefault;
    const handedOver = isConfigured && sysctls.get(conf6('ra_defrtr_metric')) === String(metric);
    this.#kept = handedOver && sysctls.get(conf6('autoconf')) === '1' ? learnt : [];
    this.#metric = metric;
    if (this.#host.effective.ipv6?.mtu) sysctls.set(conf6('accept_ra_mtu'), 0);
    this.installsDefaultRoute =
      this.#host.context.mode !== 'daemon' &&
      this.#wantsDefaultRoute &&
      (!isConfigured || handedOver) &&
      sysctls.set(conf6('ra_defrtr_metric'), metric) &&
      sysctls.set(conf6('accept_ra_pinfo'), 0) &&
      sysctls.set(conf6('autoconf'), 0) &&
      sysctls.set(conf6('accept_ra_defrtr'), 1) &&
      this.#listen();
    if (!this.installsDefaultRoute) sysctls.set(conf6('accept_ra'), 0);
  }

  /** True where the kernel needs another advertisement to move its default route to the metric. */
  changeMetric(metric: number): boolean {
    if (!this.installsDefaultRoute || metric === this.#metric) return false;
    this.#metric = metric;
    return this.#sysctls.set(conf6('ra_defrtr_metric'), metric);
  }

  /** The kernel has one token for all prefixes, so it cannot keep up addresses whose interface ids differ. */
  canRefresh(advertised: readonly Ip[]): boolean {
    return this.canRoute && new Set(advertised.map(interfaceIdOf)).size <= 1;
  }

  /** `ownDefaults` counts the default routes that we added: the kernel's must not land on their metrics. */
  async handOver(advertised: readonly Ip[], metric: number, ownDefaults: number): Promise<void> {
    const { effective } = this.#host;
    const sysctls = this.#sysctls;
    if (!this.canRoute) return;
    if (!this.installsDefaultRoute) {
      sysctls.set(conf6('accept_ra_defrtr'), Number(this.#wantsDefaultRoute));
      sysctls.set(conf6('ra_defrtr_metric'), metric + ownDefaults);
      sysctls.set(conf6('autoconf'), 0);
      this.#listen();
    }
    const formsSame = this.canRefresh(advertised) && (await this.#setToken(advertised[0]));
    sysctls.set(conf6('accept_ra_rt_info_max_plen'), effective.ipv6?.['ignore-auto-routes'] ? 0 : 128);
    sysctls.set(conf6('accept_ra_pinfo'), 1);
    sysctls.set(conf6('autoconf'), Number(formsSame));
  }

  /** False where the kernel would form other addresses than ours. */
  async #setToken(model: Ip | undefined): Promise<boolean> {
    const { context, effective, link, subject } = this.#host;
    if (model === undefined ? this.#kept.length > 0 : this.#kept.includes(model)) return true;
    const isOwnForm = usesStablePrivacy(effective) || effective.ipv6?.token !== undefined;
    // With no address yet, even EUI-64 gets a token: that makes the kernel go on soliciting routers.
    const source = model ?? effective.ipv6?.token ?? context.identity.address6(subject, 'fe80::', 0) ?? '::';
    const ip6Token = isOwnForm || model === undefined ? interfaceIdOf(source) : '::';
    return context.platform.kernel.changeLink(link.index, { ip6Token }).then(
      () => true,
      () => !isOwnForm,
    );
  }

  /** A link that forwards hears advertisements only with 2. */
  #listen(): boolean {
    return this.#sysctls.set(conf6('accept_ra'), this.#sysctls.get(conf6('forwarding')) === '0' ? 1 : 2);
  }
}
