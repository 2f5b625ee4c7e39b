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
  /** An earlier run has handed over, so the token is set. Setting it again would expire the kernel's addresses. */
  #hasToken = false;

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

  /** `isConfigured`: the link has advertised addresses already, perhaps with a route that a program added. */
  takeOver(metric: number, isConfigured: boolean): void {
    const sysctls = this.#sysctls;
    const handedOver = isConfigured && sysctls.get(conf6('ra_defrtr_metric')) === String(metric);
    this.#hasToken = handedOver && sysctls.get(conf6('autoconf')) === '1';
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

  /** The kernel has one token for all prefixes, so it cannot keep up addresses whose interface ids differ. */
  canRefresh(advertised: readonly Ip[]): boolean {
    return this.canRoute && new Set(advertised.map(interfaceIdOf)).size <= 1;
  }

  /** `ownDefaults` counts the default routes that we added: the kernel's must not land on their metrics. */
  async handOver(advertised: readonly Ip[], metric: number, ownDefaults: number): Promise<void> {
    const { context, effective, link, subject } = this.#host;
    const sysctls = this.#sysctls;
    if (!this.canRoute) return;
    if (!this.installsDefaultRoute) {
      sysctls.set(conf6('accept_ra_defrtr'), Number(this.#wantsDefaultRoute));
      sysctls.set(conf6('ra_defrtr_metric'), metric + ownDefaults);
      sysctls.set(conf6('autoconf'), 0);
      this.#listen();
    }
    let formsSame = this.canRefresh(advertised);
    if (formsSame && !this.#hasToken && (usesStablePrivacy(effective) || effective.ipv6?.token !== undefined)) {
      const model = advertised[0] ?? effective.ipv6?.token ?? context.identity.address6(subject, 'fe80::', 0) ?? '::';
      const setting = context.platform.kernel.changeLink(link.index, { ip6Token: interfaceIdOf(model) });
      formsSame = await setting.then(
        () => true,
        () => false,
      );
    }
    sysctls.set(conf6('accept_ra_rt_info_max_plen'), effective.ipv6?.['ignore-auto-routes'] ? 0 : 128);
    sysctls.set(conf6('accept_ra_pinfo'), 1);
    sysctls.set(conf6('autoconf'), Number(formsSame));
  }

  /** A link that forwards hears advertisements only with 2. */
  #listen(): boolean {
    return this.#sysctls.set(conf6('accept_ra'), this.#sysctls.get(conf6('forwarding')) === '0' ? 1 : 2);
  }
}
