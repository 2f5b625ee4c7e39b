// Prints the addresses and the main table's routes, as the demo cannot count on `ip`.
import { formatPrefix } from '../../src/net/ip.ts';
import { openPlatform } from '../../src/platform/index.ts';

openPlatform().then(async ({ kernel, clock }) => {
  for (const { index, name } of kernel.links.values()) {
    for (const address of kernel.addresses(index)) {
      const left = address.validUntil && Math.round((address.validUntil - clock.now()) / 1000);
      console.log(`address ${formatPrefix(address)} dev ${name}${left ? ` valid for ${left} s` : ''}`);
    }
  }
  for (const family of [4, 6] as const) {
    for (const route of await kernel.routes(family, ['dhcp', 'static', 'ra', 'boot', 'kernel'])) {
      if (route.attributes?.table !== undefined) continue;
      const to = route.destination.length === 0 ? 'default' : formatPrefix(route.destination);
      const via = route.gateway ? ` via ${route.gateway}` : '';
      const device = kernel.links.get(route.index)?.name;
      console.log(`route ${to}${via} dev ${device} proto ${route.protocol} metric ${route.metric}`);
    }
  }
});
