import type { Link } from '../../net/link.ts';
import type { KernelRoute } from '../../platform-api.ts';
import type { Context } from '../context.ts';
import { type SysctlName, Sysctls } from './sysctl.ts';

export const conf6 = (name: string): SysctlName => `ipv6/conf/*/${name}`;

export const RETRANS_TIME: SysctlName = 'ipv6/neigh/*/retrans_time_ms';

const NO_ADDRESS_GENERATION = '1';

/** The settings that we may change to steer the kernel's own autoconfiguration. */
const STEERING = [
  'accept_ra',
  'autoconf',
  'accept_ra_defrtr',
  'accept_ra_mtu',
  'accept_ra_pinfo',
  'accept_ra_rt_info_max_plen',
  'ra_defrtr_metric',
].map(conf6);

/** A kernel or link with no IPv6 refuses, and then has nothing to switch. */
export const setAddressGeneration = (context: Context, link: Link, mode: 'eui64' | 'none'): Promise<void> =>
  context.platform.kernel.changeLink(link.index, { ip6AddressGeneration: mode }).catch(() => {});

/** The link's routes from router advertisements, whoever added them. */
export const advertisedRoutes = ({ platform }: Context, { index }: Link): Promise<readonly KernelRoute[]> =>
  platform.kernel.routes(6, ['ra'], index).catch(() => []);

/** Keeps a link that has no profile yet from configuring itself when it comes up. */
export function disableKernelAutoconf(context: Context, link: Link): Promise<void> {
  new Sysctls(context, () => link.name).set(conf6('accept_ra'), 0);
  return setAddressGeneration(context, link, 'none');
}

/** Stops the kernel's autoconfiguration on a link that is up already, and removes the routes that it has learnt. */
export async function stopKernelAutoconf(context: Context, link: Link): Promise<void> {
  const { kernel } = context.platform;
  if (!hearsRouters(new Sysctls(context, () => link.name))) return;
  const [routes] = await Promise.all([advertisedRoutes(context, link), disableKernelAutoconf(context, link)]);
  await Promise.allSettled(routes.map((route) => kernel.deleteRoute(route)));
}

export const hearsRouters = (sysctls: Sysctls): boolean => Number(sysctls.get(conf6('accept_ra'))) > 0;

/** Whether we or NetworkManager have changed the link's IPv6 sysctls. Otherwise they are the administrator's. */
export const isKernelAutoconfDisabled = (sysctls: Sysctls): boolean =>
  sysctls.get(conf6('addr_gen_mode')) === NO_ADDRESS_GENERATION;

/** Gives IPv6 on the link back to the kernel, as a new link would have it. */
export function restoreKernelAutoconf(context: Pick<Context, 'platform' | 'log'>, link: Link): void {
  const sysctls = new Sysctls(context, () => link.name);
  // Unlike the netlink request, the sysctl also makes the link-local address at once.
  for (const setting of [...STEERING, conf6('disable_ipv6'), conf6('addr_gen_mode')]) {
    const usual = sysctls.get(setting, 'default');
    if (usual !== undefined && usual !== sysctls.get(setting)) sysctls.set(setting, usual);
  }
}
