import { familyOf, formatPrefix } from '../net/ip.ts';
import type { Route } from '../net/ip-config.ts';
import type { Report } from './complaint.ts';
import type { IpValues, Profile, Values } from './profile.ts';
import { parseNameServer } from './syntax/name-server.ts';

type IpSetting = 'ipv4' | 'ipv6';

const WITHOUT_ADDRESSES = ['disabled', 'ignore', 'link-local'];
const FQDN = { serverUpdate: 1, noUpdate: 4, clear: 8 };
const LINK_LOCAL = { disabled: 2, enabled: 3, fallback: 4 };
const SCOPE = { host: 254, nowhere: 255 };

/** What is wrong with the route as a whole, and the fix. */
export function routeProblem({ gateway, attributes }: Route): [message: string, fix: string] | undefined {
  const { type = 'unicast', scope = SCOPE.host, weight } = attributes ?? {};
  if (type === 'unicast') return undefined;
  if (gateway !== undefined && type !== 'local') return [`a ${type} route cannot have a gateway`, 'remove the gateway'];
  if (weight) return [`a ${type} route cannot have a weight`, 'remove the weight'];
  return type === 'local' && scope < SCOPE.host
    ? ['a local route has the scope of the host', 'remove the scope']
    : undefined;
}

function checkMethod(profile: Profile, setting: IpSetting, values: IpValues, report: Report): void {
  const { method, addresses, routes, gateway } = values;
  if (method === undefined)
    report(`${setting}.method`, 'the method is missing', 'add method=manual, or method=auto to get further addresses');
  else if (method === 'manual' && !addresses && !routes && !(setting === 'ipv4' && profile.ipv4?.clat === 2))
    report(`${setting}.method`, 'manual needs an address', 'add address1=ADDRESS/LENGTH, or use method=auto');
  else if (gateway !== undefined && !addresses)
    report(
      `${setting}.gateway`,
      'a gateway needs a static address',
      'add address1=ADDRESS/LENGTH, or remove the gateway',
    );

  if (WITHOUT_ADDRESSES.includes(method ?? ''))
    for (const name of ['addresses', 'dns', 'dns-search'] as const)
      if (values[name])
        report(`${setting}.${name}`, `method=${method} does not allow it`, 'remove it, or use method=manual');

  const allowed =
    profile.connection.type === 'loopback' ? ['auto', 'manual', ...(setting === 'ipv6' ? ['ignore'] : [])] : undefined;
  if (method && allowed && !allowed.includes(method))
    report(`${setting}.method`, `the loopback device cannot use ${method}`, 'use auto or manual');
}

/** Values that were read from a keyfile always pass these checks. Those from D-Bus or the generator may not. */
function checkFamily(setting: IpSetting, values: IpValues, report: Report): void {
  const family = setting === 'ipv4' ? 4 : 6;
  const fits = (ip: string | undefined): boolean => ip === undefined || familyOf(ip) === family;
  const verdicts = {
    addresses: values.addresses?.every(({ address }) => fits(address)),
    gateway: fits(values.gateway),
    routes: values.routes?.every(({ destination, gateway }) => fits(destination.address) && fits(gateway)),
    'routing-rules': values['routing-rules']?.every((rule) => rule.family === family),
    dns: values.dns?.every((server) => parseNameServer(server, family) !== undefined),
  };
  for (const name in verdicts)
    if (verdicts[name as keyof typeof verdicts] === false)
      report(`${setting}.${name}`, `it holds something other than IPv${family}`, 'move or remove that');
}

function checkHostnameFlags(setting: IpSetting, values: IpValues, report: Report): void {
  const flags = values['dhcp-hostname-flags'] ?? 0;
  const conflicting =
    (flags & FQDN.serverUpdate && flags & FQDN.noUpdate) || (flags & FQDN.clear && flags !== FQDN.clear);
  if (conflicting)
    report(`${setting}.dhcp-hostname-flags`, 'the flags contradict each other', 'use 8 alone, and not both 1 and 4');
}

function checkIp4(values: Values<'ipv4'>, report: Report): void {
  const { method, 'dhcp-fqdn': fqdn, 'link-local': linkLocal } = values;
  if (fqdn !== undefined && !fqdn.includes('.'))
    report('ipv4.dhcp-fqdn', 'the name has no domain', 'add the domain, or use dhcp-hostname');
  if (fqdn !== undefined && values['dhcp-hostname'] !== undefined)
    report('ipv4.dhcp-fqdn', 'it cannot be sent with dhcp-hostname', 'remove one of them');
  const wanted = linkLocal === LINK_LOCAL.enabled || linkLocal === LINK_LOCAL.fallback;
  if ((wanted && method === 'disabled') || (linkLocal === LINK_LOCAL.disabled && method === 'link-local'))
    report('ipv4.link-local', `it contradicts method=${method}`, 'remove it, or change the method');
}

export function checkIp(profile: Profile, report: Report): void {
  for (const setting of ['ipv4', 'ipv6'] as const) {
    const values = profile[setting];
    if (!values) continue;
    checkMethod(profile, setting, values, report);
    checkFamily(setting, values, report);
    checkHostnameFlags(setting, values, report);
    for (const route of values.routes ?? []) {
      const problem = route.attributes && routeProblem(route);
      if (problem) report(`${setting}.routes`, `${formatPrefix(route.destination)}: ${problem[0]}`, problem[1]);
    }
  }
  if (profile.ipv4) checkIp4(profile.ipv4, report);
  if (profile.ipv6?.token !== undefined && profile.ipv6['addr-gen-mode'] !== 0)
    report('ipv6.token', 'a token needs addr-gen-mode=eui64', 'set that, or remove the token');
}
