// Addresses and routes that were added by hand or by another program. Only an explicit request removes them.
import { messageOf } from '../../base/errors.ts';
import { counted } from '../../base/text.ts';
import { type Family, familyOf, formatPrefix, isLinkLocal, isLoopback } from '../../net/ip.ts';
import { LOCAL_TABLE, MAIN_TABLE } from '../../net/ip-config.ts';
import type { Link } from '../../net/link.ts';
import type { KernelAddress, KernelRoute } from '../../platform-api.ts';
import type { Context } from '../context.ts';
import type { Applier } from './applier.ts';
import { addressKey, routeSlot } from './keys.ts';
import { removeAddresses } from './removal.ts';

type Scope = Pick<Context, 'platform' | 'log' | 'hints'>;

/** A link's addresses and routes in one family. */
export interface LinkIp {
  readonly family: Family;
  readonly addresses: readonly KernelAddress[];
  readonly routes: readonly KernelRoute[];
}

/** What a profile has applied, and so keeps. */
type AppliedIp = Pick<Applier, 'addresses' | 'routes'>;

const routeIdentity = (route: KernelRoute): string => `${routeSlot(route)} ${route.protocol}`;

/** The kernel makes these itself: loopback and IPv6 link-local addresses, and privacy addresses. */
const isKernelsOwn = ({ address, secondary }: KernelAddress): boolean =>
  isLoopback(address) || (familyOf(address) === 6 && (isLinkLocal(address) || secondary));

/**
 * Lists what a request may remove. That leaves out the routes of the kernel, of routers and of routing daemons, and
 * multipath routes, which other links may share. Under a network root it is nothing, as any of it may lead to the root.
 */
export async function listRemovable(
  { platform: { kernel }, hints }: Scope,
  { index }: Link,
  family: Family,
  tables: 'main' | 'all',
): Promise<LinkIp> {
  if (hints.networkRoot) return { family, addresses: [], routes: [] };
  const addresses = kernel.addresses(index).filter((own) => familyOf(own.address) === family && !isKernelsOwn(own));
  const routes = await kernel.routes(family, ['boot', 'static', 'dhcp'], index).catch(() => []);
  const isRemovable = ({ attributes, nextHops }: KernelRoute): boolean => {
    const table = attributes?.table ?? MAIN_TABLE;
    return !nextHops && (tables === 'all' ? table !== LOCAL_TABLE : table === MAIN_TABLE);
  };
  return { family, addresses, routes: routes.filter(isRemovable) };
}

/** Removes what is still there of `listed` and is not in `applied`. Resolves to whether there was any. */
export async function removeExternal(scope: Scope, link: Link, listed: LinkIp, applied?: AppliedIp): Promise<boolean> {
  const { family } = listed;
  if (listed.addresses.length + listed.routes.length === 0) return false;
  const current = await listRemovable(scope, link, family, 'all');
  const routeIds = new Set(listed.routes.map(routeIdentity));
  for (const route of applied?.routes.values() ?? []) routeIds.delete(routeIdentity(route));
  const addressIds = new Set(listed.addresses.map(addressKey).filter((key) => !applied?.addresses.has(key)));
  const routes = current.routes.filter((route) => routeIds.has(routeIdentity(route)));
  const addresses = current.addresses.filter((address) => addressIds.has(addressKey(address)));
  if (addresses.length + routes.length === 0) return false;

  const warn = (error: unknown): void => scope.log('warning', `IP${family}`, messageOf(error));
  const what = [...addresses.map(formatPrefix), counted(routes.length, 'route')].join(', ');
  scope.log('info', `IP${family}`, `${link.name}: removing what no profile asks for: ${what}`);
  await Promise.all([
    ...routes.map((route) => scope.platform.kernel.deleteRoute(route).catch(warn)),
    removeAddresses(scope, link, addresses).catch(warn),
  ]);
  return true;
}
