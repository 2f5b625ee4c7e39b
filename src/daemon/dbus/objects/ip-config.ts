import type { DeviceView, IpView } from '../../../engine/api.ts';
import { FAMILIES, type Family, familyOf, formatPrefix, isLinkLocal, networkOf } from '../../../net/ip.ts';
import { type Address, hasForeignGateway, MAIN_TABLE, NO_IP_CONFIG, type Route } from '../../../net/ip-config.ts';
import type { IpValues } from '../../../profile/profile.ts';
import { dnsValuesOf } from '../../vpn/desired.ts';
import {
  type BusInterface,
  type BusObject,
  busObject,
  constant,
  immutable,
  type Property,
  property,
} from '../bus/interface.ts';
import { dictionary, variant } from '../bus/message.ts';
import type { Model } from '../model.ts';
import { NM } from '../names.ts';
import { addressData, legacyAddresses, legacyRoutes, legacyServers, routeData, serverAddress } from '../settings/ip.ts';

/** Of routes, and of addresses. Every change sends the whole list to every client. */
const MAX_EXPORTED = 100;

const DEFAULT_DNS_PRIORITY = 100;

interface Subject {
  readonly ip: IpView;
  readonly addresses: readonly Address[];
  readonly routes: readonly Route[];
  readonly values: IpValues | undefined;
}

const tableOf = ({ attributes }: Route): number | undefined =>
  attributes?.table === MAIN_TABLE ? undefined : attributes?.table || undefined;

/** The default routes are what most readers look for, so the limit never costs those. */
function exportedRoutes(all: readonly Route[]): Route[] {
  const unicast = all.filter(({ attributes }) => (attributes?.type ?? 'unicast') === 'unicast');
  const defaults = unicast.filter(({ destination }) => destination.length === 0).slice(0, MAX_EXPORTED);
  const others = unicast.filter(({ destination }) => destination.length > 0).slice(0, MAX_EXPORTED - defaults.length);
  return [...others, ...defaults].map((route) => ({
    ...route,
    // Clients expect a next hop of the route's own family.
    gateway: hasForeignGateway(route) ? undefined : route.gateway,
    attributes: { table: tableOf(route) },
  }));
}

const isLegacyRoute = (route: Route): boolean => route.destination.length > 0 && tableOf(route) === undefined;

const common = (addresses: string, routes: string, servers: string): Record<string, Property<Subject>> => ({
  Addresses: property(addresses, (subject) => legacyAddresses(subject.addresses, subject.ip.gateway)),
  AddressData: property('aa{sv}', (subject) => subject.addresses.map(addressData)),
  Gateway: property('s', ({ ip }) => ip.gateway ?? ''),
  Routes: property(routes, (subject) => legacyRoutes(subject.routes.filter(isLegacyRoute))),
  RouteData: property('aa{sv}', (subject) => subject.routes.map(routeData)),
  Nameservers: property(servers, ({ ip }) => legacyServers(ip.nameServers)),
  Domains: property('as', ({ ip }) => domainsOf(ip)),
  Searches: property('as', searchesOf),
  DnsOptions: property('as', ({ values }) => values?.['dns-options'] ?? []),
  DnsPriority: property('i', ({ values }) => (values ? values['dns-priority'] || DEFAULT_DNS_PRIORITY : 0)),
});

/** The lease's own domain name is shown apart from the search list. */
function domainsOf({ dhcp, searchDomains }: IpView): string[] {
  return (dhcp?.domain_name ?? '').split(' ').filter((domain) => searchDomains.includes(domain));
}

function searchesOf({ ip, values }: Subject): string[] {
  const listed = [...(values?.['dns-search'] ?? []), ...(ip.dhcp?.domain_search ?? '').split(' ')];
  const domains = domainsOf(ip);
  return ip.searchDomains.filter((domain) => listed.includes(domain) || !domains.includes(domain));
}

const IP_CONFIG: Readonly<Record<Family, BusInterface<Subject>>> = {
  4: {
    name: `${NM}.IP4Config`,
    properties: {
      ...common('aau', 'aau', 'au'),
      NameserverData: property('aa{sv}', ({ ip }) =>
        ip.nameServers.map((server) => {
          const address = serverAddress(server);
          return dictionary({ address: ['s', address], uri: ['s', server === address ? undefined : server] });
        }),
      ),
      WinsServers: constant('au', []),
      WinsServerData: constant('as', []),
    },
  },
  6: { name: `${NM}.IP6Config`, properties: common('a(ayuay)', 'a(ayuayu)', 'aay') },
};

const dhcpConfig = (family: Family): BusInterface<Readonly<Record<string, string>>> => ({
  name: `${NM}.DHCP${family}Config`,
  properties: {
    Options: property('a{sv}', (options) =>
      Object.fromEntries(Object.entries(options).map(([name, value]) => [name, variant('s', value)])),
    ),
  },
});

const DHCP_CONFIG = { 4: dhcpConfig(4), 6: dhcpConfig(6) };

/** The routes on a device of ours that were added by hand, or by the kernel for an address that is not ours. */
function foreignRoutes(model: Model, device: DeviceView, family: Family, { routes }: IpView): Route[] {
  const found = device.activation ? model.queries.routes(device) : [];
  if (found.length === 0) return [];
  // The routes were read when a client last asked, so those of an address that has gone since are left out.
  const addresses = model.services.platform.kernel.addresses(device.link.index);
  const networks = new Set(addresses.map((address) => formatPrefix(networkOf(address))));
  for (const { destination } of routes) networks.delete(formatPrefix(destination));
  return found.filter(
    ({ protocol, destination }) =>
      familyOf(destination.address) === family &&
      (protocol === 'boot' || (protocol === 'kernel' && networks.has(formatPrefix(destination)))),
  );
}

/** A VPN with no tunnel puts its routes and name servers on the device that it runs over. */
const withVpn = (own: IpView, vpn: IpView | undefined): IpView =>
  vpn
    ? {
        ...own,
        routes: [...own.routes, ...vpn.routes],
        nameServers: [...vpn.nameServers, ...own.nameServers],
        searchDomains: [...vpn.searchDomains, ...own.searchDomains],
      }
    : own;

/** The addresses are the kernel's, whoever added them. */
export function configurationObjects(model: Model, device: DeviceView): BusObject[] {
  const { link } = device.activation?.ipDevice ?? device;
  const known = model.services.platform.kernel.addresses(link.index);
  return FAMILIES.flatMap((family) => {
    const vpn = model.services.vpns.connections.find((each) => model.ipDeviceOf(each) === device && each.ip(family));
    const ofDevice: IpView = model.activationOf(device)?.ip(family) ?? NO_IP_CONFIG;
    const ip = vpn?.tunnel ? (vpn.ip(family) ?? ofDevice) : withVpn(ofDevice, vpn?.ip(family));
    const addresses = known
      .filter(({ address, state }) => familyOf(address) === family && state !== 'duplicate')
      .sort((a, b) => Number(isLinkLocal(a.address)) - Number(isLinkLocal(b.address)))
      .slice(0, MAX_EXPORTED)
      .map(({ address, length, peer, label }) => ({
        address,
        length,
        peer,
        label: label === link.name ? undefined : label,
      }));
    const values = vpn?.tunnel ? dnsValuesOf(vpn.profile, family) : device.activation?.profile[`ipv${family}`];
    const routes = exportedRoutes([...ip.routes, ...foreignRoutes(model, device, family, ip)]);
    const subject = { ip, addresses, routes, values };
    const pathOf = (kind: string): string => model.devicePath(device, `${kind}${family}Config`) ?? '';
    const lease = ip.dhcp ? [busObject(pathOf('DHCP'), ip.dhcp, DHCP_CONFIG[family])] : [];
    return [busObject(pathOf('IP'), subject, IP_CONFIG[family]), ...lease].map(immutable);
  });
}

/** For a device and for its active connection. The tree turns the path of a lease that is not there into `/`. */
export function configurationReferences<T extends { readonly model: Model }>(
  deviceOf: (subject: T) => DeviceView | undefined,
): Record<string, Property<T>> {
  const reference = (folder: string): Property<T> =>
    property('o', (subject) => subject.model.devicePath(deviceOf(subject), folder));
  return {
    Ip4Config: reference('IP4Config'),
    Dhcp4Config: reference('DHCP4Config'),
    Ip6Config: reference('IP6Config'),
    Dhcp6Config: reference('DHCP6Config'),
  };
}
