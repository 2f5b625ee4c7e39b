import { type Family, familyOf } from '../../net/ip.ts';
import { type Address, LOCAL_TABLE, type RoutingRule } from '../../net/ip-config.ts';
import type { Link } from '../../net/link.ts';
import type { Context } from '../context.ts';
import { Sysctls } from './sysctl.ts';

/** The kernel's own first rule. Without it or a replacement, the machine answers on none of its addresses. */
export const localRule = (family: Family): RoutingRule => ({
  family,
  priority: 0,
  table: LOCAL_TABLE,
  protocol: 'kernel',
});

/** Removes only these addresses. By default, the kernel removes the rest of a subnet's IPv4 addresses with the first. */
export async function removeAddresses(
  context: Pick<Context, 'platform' | 'log'>,
  link: Link,
  addresses: readonly Address[],
): Promise<void> {
  const { kernel } = context.platform;
  const sysctls = new Sysctls(context, () => link.name);
  const setting = 'ipv4/conf/*/promote_secondaries';
  if (addresses.some(({ address }) => familyOf(address) === 4) && sysctls.get(setting) === '0')
    sysctls.borrow(setting, 1);
  const removals = addresses.map((address) => kernel.deleteAddress(link.index, address));
  await Promise.all(removals).finally(() => sysctls.restore());
}
