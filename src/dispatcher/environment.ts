import { toUtf8 } from '../base/bytes.ts';
import { printable } from '../base/text.ts';
import { anyAddress, type Family, formatPrefix } from '../net/ip.ts';
import { hasForeignGateway, type IpConfig } from '../net/ip-config.ts';
import type { DeviceEvent, DispatcherEvent } from './event.ts';

type Variable = readonly [name: string, value: string | undefined];

const SEARCH_PATH = '/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin';

const PROXY_AUTO = 1;

/** Of addresses and of routes, per family. Past about 2 MiB of environment, the kernel starts no script at all. */
const MAX_LISTED = 4096;

function ipVariables(family: Family, config: IpConfig | undefined, prefix = ''): Variable[] {
  if (!config) return [];
  const defaults = config.routes.filter(
    (route) => route.destination.length === 0 && !route.attributes?.table && !hasForeignGateway(route),
  );
  // Scripts know 0.0.0.0 as "no gateway" in both families.
  const gateway = defaults.sort((a, b) => (a.metric ?? 0) - (b.metric ?? 0))[0]?.gateway ?? '0.0.0.0';
  const addresses = config.addresses.slice(0, MAX_LISTED).map((address) => `${formatPrefix(address)} ${gateway}`);
  const routes = config.routes
    .filter(({ destination }) => destination.length > 0)
    .slice(0, MAX_LISTED)
    .map((route) => `${formatPrefix(route.destination)} ${route.gateway ?? anyAddress(family)} ${route.metric ?? 0}`);
  const variables: Variable[] = [
    ...addresses.map((text, at): Variable => [`ADDRESS_${at}`, text]),
    ['NUM_ADDRESSES', String(addresses.length)],
    ['GATEWAY', gateway],
    ...routes.map((text, at): Variable => [`ROUTE_${at}`, text]),
    ['NUM_ROUTES', String(routes.length)],
    ['NAMESERVERS', config.nameServers.join(' ') || undefined],
    ['DOMAINS', config.searchDomains.join(' ') || undefined],
  ];
  return variables.map(([name, value]) => [`${prefix}IP${family}_${name}`, value]);
}

function dhcpVariables(family: Family, options: Readonly<Record<string, string>> = {}): Variable[] {
  // cloud-init looks for Azure's endpoint under the name that dhclient gives the option.
  const aliases = family === 4 ? { unknown_245: options.private_245 } : {};
  return Object.entries({ ...aliases, ...options })
    .filter(([name]) => /^\w+$/.test(name))
    .map(([name, value]) => [`DHCP${family}_${name.toUpperCase()}`, value]);
}

/** The encoding of NetworkManager-dispatcher(8): `test.foo-Bar2` becomes `TEST__FOO_055_BAR2`. */
const encodeUserKey = (key: string): string =>
  Array.from(toUtf8(key), (byte) => {
    const character = String.fromCharCode(byte);
    if (/[a-z\d]/.test(character)) return character.toUpperCase();
    if (/[A-Z]/.test(character)) return `_${character}`;
    return character === '.' ? '__' : `_${byte.toString(8).padStart(3, '0')}`;
  }).join('');

function proxyVariables({ profile: { proxy } }: DeviceEvent): Variable[] {
  if (proxy?.method !== PROXY_AUTO) return [];
  return [
    ['PROXY_PAC_URL', proxy['pac-url']],
    ['PROXY_PAC_SCRIPT', proxy['pac-script']],
    ['PROXY_BROWSER_ONLY', proxy['browser-only'] ? '1' : undefined],
  ];
}

function deviceVariables(event: DeviceEvent): Variable[] {
  const { connection, user } = event.profile;
  return [
    ['CONNECTION_UUID', connection.uuid],
    ['CONNECTION_ID', connection.id],
    ['CONNECTION_DBUS_PATH', event.profilePath],
    ['CONNECTION_FILENAME', event.profileFile],
    ['CONNECTION_EXTERNAL', event.external ? '1' : undefined],
    ...Object.entries(user?.data ?? {}).map(([key, text]): Variable => [`CONNECTION_USER_${encodeUserKey(key)}`, text]),
    ['DEVICE_IFACE', event.device],
    ['DEVICE_IP_IFACE', event.ipInterface ?? event.device],
    ...proxyVariables(event),
    ...ipVariables(4, event.ip4),
    ...ipVariables(6, event.ip6),
    ...dhcpVariables(4, event.dhcp4),
    ...dhcpVariables(6, event.dhcp6),
    ['VPN_IP_IFACE', event.vpn?.tunnel],
    ['VPN_PROXY_PAC_URL', event.vpn?.pacUrl],
    ...ipVariables(4, event.vpn?.ip4, 'VPN_'),
    ...ipVariables(6, event.vpn?.ip6, 'VPN_'),
  ];
}

/** A script's whole environment. A value is one line: scripts echo them into files, and a NUL cannot be passed. */
export function environmentOf(event: DispatcherEvent): Record<string, string> {
  const variables: Variable[] = [
    ['PATH', SEARCH_PATH],
    ['NM_DISPATCHER_ACTION', event.action],
    ['CONNECTIVITY_STATE', 'connectivity' in event ? event.connectivity.toUpperCase() : undefined],
    ...('device' in event ? deviceVariables(event) : []),
  ];
  // A PAC script is a program from the profile, and would not work as one line.
  const shown = (name: string, value: string): string => (name === 'PROXY_PAC_SCRIPT' ? value : printable(value));
  return Object.fromEntries(
    variables.flatMap(([name, value]) => (value === undefined ? [] : [[name, shown(name, value)]])),
  );
}

export function argumentsOf(event: DispatcherEvent): string[] {
  if ('device' in event) return [event.vpn?.tunnel ?? event.ipInterface ?? event.device, event.action];
  return [event.action === 'hostname' ? 'none' : '', event.action];
}
