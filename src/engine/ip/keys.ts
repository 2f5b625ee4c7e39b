import { familyOf } from '../../net/ip.ts';
import { type Address, MAIN_TABLE, type RoutingRule } from '../../net/ip-config.ts';
import type { KernelRoute } from '../../platform-api.ts';

/** The result does not depend on the order of keys, or on values that are as good as unset. */
const fieldsKey = (fields: object, skipped = ''): string =>
  Object.entries(fields)
    .filter(([name, value]) => value !== undefined && value !== false && name !== skipped)
    .map(([name, value]) => `${name}=${typeof value === 'object' ? fieldsKey(value) : value}`)
    .sort()
    .join(',');

/** What makes two addresses of a link different ones, to the kernel. */
export const addressKey = ({ address, length, peer }: Address): string =>
  familyOf(address) === 6 ? address : `${address}/${length} ${peer ?? ''}`;

/** Routes that agree in this may be one route to the kernel, whatever their other attributes. */
export const routeSlot = ({ destination, gateway, metric, attributes }: KernelRoute): string =>
  `${destination.address}/${destination.length} ${gateway ?? ''} ${metric} ${attributes?.table || MAIN_TABLE}`;

export function routeKey(route: KernelRoute): string {
  const { protocol, preference = 'medium', attributes, nextHops } = route;
  if (!attributes && !nextHops && preference === 'medium') return `${routeSlot(route)} ${protocol}`;
  const extras = attributes ? fieldsKey(attributes, 'table') : '';
  const rest = `${preference === 'medium' ? '' : preference} ${extras} ${nextHops ? fieldsKey(nextHops) : ''}`;
  return `${routeSlot(route)} ${protocol} ${rest}`.trimEnd();
}

export const ruleKey = (rule: RoutingRule): string => fieldsKey(rule);
