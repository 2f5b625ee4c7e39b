import type { Family } from '../../net/ip.ts';
import { IP6_MIN_MTU, type Link, type LinkDetails } from '../../net/link.ts';
import { type Profile, type SettingName, valuesOf } from '../../profile/profile.ts';
import { bond } from './bond.ts';
import { bridge } from './bridge.ts';
import { ethernet } from './ethernet.ts';
import { infiniband } from './infiniband.ts';
import {
  type ExtraRouting,
  type LinkContext,
  type LinkDriver,
  type LinkType,
  type Parent,
  parentBy,
  refreshed,
} from './link-type.ts';
import { loopback } from './loopback.ts';
import { cloneMac, restoreMac, takePortMac } from './mac-address.ts';
import { type Realized, realizeBlueprint } from './realize.ts';
import { tune, untune } from './tuning.ts';
import { veth } from './veth.ts';
import { vlan } from './vlan.ts';
import { wireguard } from './wireguard.ts';

const GENERIC_METRIC = 950;

/** Every link type, by `connection.type`. A boot loads the file of a rare type only if a profile asks for it. */
const LINK_TYPES = new Map(
  Object.entries<LinkType>({
    bond,
    bridge,
    dummy: { metric: 550, load: () => import('./dummy.ts') },
    ethernet,
    generic: {
      kinds: [],
      metric: GENERIC_METRIC,
      isVirtual: ({ generic }) => Boolean(generic?.['device-handler']),
      load: () => import('./generic.ts'),
    },
    geneve: { metric: 525, load: () => import('./geneve.ts') },
    hsr: {
      metric: 275,
      needsCarrier: true,
      parent: ({ hsr }) => parentBy(hsr?.port1),
      lowerLinks: ({ hsr }) => [hsr?.port1, hsr?.port2, hsr?.interlink].filter((name) => name !== undefined),
      load: () => import('./hsr.ts'),
    },
    infiniband,
    'ip-tunnel': {
      kinds: ['ipip', 'sit', 'gre', 'gretap', 'vti', 'ip6tnl', 'ip6gre', 'ip6gretap', 'vti6'],
      deviceType: 'iptunnel',
      metric: 675,
      load: () => import('./ip-tunnel.ts'),
    },
    ipvlan: { metric: 420, needsCarrier: true, stacked: true, load: () => import('./ipvlan.ts') },
    loopback,
    macsec: { metric: 125, needsCarrier: true, stacked: true, load: () => import('./macsec.ts') },
    macvlan: {
      kinds: ['macvlan', 'macvtap'],
      metric: 410,
      needsCarrier: true,
      stacked: true,
      load: () => import('./macvlan.ts'),
    },
    'ovs-interface': { kinds: ['openvswitch'], metric: 800, load: () => import('./ovs-interface.ts') },
    pppoe: {
      kinds: ['ppp'],
      deviceType: 'ppp',
      metric: 460,
      needsCarrier: true,
      isVirtual: ({ pppoe }) => pppoe?.parent !== undefined,
      defaultName: (_, parentName) => `ppp-${parentName.slice(-11)}`,
      load: () => import('./pppoe.ts'),
    },
    team: { metric: 350, needsCarrier: true, controller: { aggregates: true }, load: () => import('./team.ts') },
    tun: { metric: 450, load: () => import('./tun.ts') },
    veth,
    vlan,
    vrf: { metric: 470, controller: {}, load: () => import('./vrf.ts') },
    vxlan: { metric: 500, load: () => import('./vxlan.ts') },
    // A card has carrier only once activation/steps/wifi.ts has joined a network, so nothing else waits for that.
    wifi: { kinds: [], metric: 600 },
    'wifi-p2p': { kinds: [], metric: 600 },
    wireguard,
  }),
);

/** Radios that pass for Ethernet cards, by the `DEVTYPE` that gives them away. */
const RADIOS: Readonly<Record<string, string>> = { wlan: 'wifi', wwan: 'gsm', bluetooth: 'bt', wimax: 'wimax' };

const typeOf = (profile: Profile): LinkType | undefined => LINK_TYPES.get(profile.connection.type);

/** The properties that mean the same in the setting of every type that has them. */
const ownSetting = (profile: Profile): { readonly parent?: string; readonly mtu?: number } =>
  valuesOf(profile, profile.connection.type as SettingName) ?? {};

/** Resolves to the type with its driver, which is loaded on first use. */
async function loadType(name: string): Promise<LinkType | undefined> {
  const type = LINK_TYPES.get(name);
  if (type?.load) LINK_TYPES.set(name, { ...type, ...(await type.load()).driver, load: undefined });
  return LINK_TYPES.get(name);
}

/** The daemon shows links of every type on D-Bus, so it loads them all before it starts. */
export async function loadLinkTypes(): Promise<void> {
  await Promise.all(Array.from(LINK_TYPES.keys(), loadType));
}

/** The driver of a rare type is empty until it has been loaded. */
export const driverOf = (type: string): LinkDriver | undefined => LINK_TYPES.get(type);

const NAMES_BY_KIND = new Map(
  [...LINK_TYPES].flatMap(([name, { kinds = [name] }]) => kinds.map((kind) => [kind, name] as const)),
);

/** The `connection.type` of the profiles that make links of this kind. */
export const typeNameOf = ({ kind = '' }: Link): string | undefined => NAMES_BY_KIND.get(kind);

export const isSupportedType = (type: string): boolean => LINK_TYPES.has(type);
export const isControllerType = (type: string): boolean => LINK_TYPES.get(type)?.controller !== undefined;
export const defaultMetric = (type: string): number => LINK_TYPES.get(type)?.metric ?? GENERIC_METRIC;
export const needsCarrier = (type: string): boolean => LINK_TYPES.get(type)?.needsCarrier ?? false;
export const isStackedType = (type = ''): boolean => LINK_TYPES.get(type)?.stacked ?? false;

/** Whether the profile's link is ours to create. */
export function isVirtual(profile: Profile): boolean {
  const type = typeOf(profile);
  return type?.isVirtual?.(profile) ?? (type?.blueprint ?? type?.load) !== undefined;
}

/** The link that must exist before this profile's can be created. */
export function parentOf(profile: Profile): Parent | undefined {
  const type = typeOf(profile);
  if (!type || type.parent) return type?.parent?.(profile);
  return parentBy(ownSetting(profile).parent, type.stacked ? profile.ethernet?.['mac-address'] : undefined);
}

export const lowerLinksOf = (profile: Profile): string[] => typeOf(profile)?.lowerLinks?.(profile) ?? [];

/** Newer kernels show an HSR link as the controller of its ports, which cannot be detached from it. */
export const controllerNameOf = (controller: Link | undefined): string | undefined =>
  controller?.kind === 'hsr' ? undefined : controller?.name;

/** The name of a virtual profile's link. It is undefined while it depends on a parent that is not known. */
export function virtualName(profile: Profile, parentName?: string): string | undefined {
  const given = profile.connection['interface-name'];
  return given ?? (parentName === undefined ? undefined : typeOf(profile)?.defaultName?.(profile, parentName));
}

/** The device's type as nmcli prints it. The details are read only for a NIC that looks like Ethernet. */
export function deviceTypeOf(link: Link, getDetails: () => LinkDetails): string {
  // A bond of InfiniBand ports has their hardware type, so the kind comes first.
  const hardware = link.kind === undefined ? link.hardware : undefined;
  if (hardware === 'loopback' || hardware === 'infiniband') return hardware;
  if (hardware === 'ether') return RADIOS[getDetails().deviceType ?? ''] ?? 'ethernet';
  const name = typeNameOf(link) ?? 'generic';
  return LINK_TYPES.get(name)?.deviceType ?? name;
}

export const statedMtuOf = (profile: Profile): number | undefined =>
  ownSetting(profile).mtu || profile.ethernet?.mtu || undefined;

/** The MTU that the link is to get: what its profile states, but no less than IPv6 needs if the profile has IPv6. */
export function mtuOf(profile: Profile): number | undefined {
  const stated = statedMtuOf(profile);
  if (stated === undefined || stated >= IP6_MIN_MTU) return stated;
  const { connection, ipv6 } = profile;
  const hasAddresses =
    connection.controller === undefined || connection['port-type'] === 'vrf' || connection.type === 'ovs-interface';
  return hasAddresses && ipv6?.method !== 'disabled' && ipv6?.method !== 'ignore' ? IP6_MIN_MTU : stated;
}

/** The routing table of a VRF, which its ports' routes go to as well. */
export const vrfTable = (profile: Profile): number | undefined =>
  profile.connection.type === 'vrf' ? profile.vrf?.table : undefined;

/** Whether frames sent on the link reach the wire. A bond, bridge or team with no port cannot. */
export const canForward = (link: Link, ports: readonly Link[]): boolean =>
  link.carrier && (LINK_TYPES.get(typeNameOf(link) ?? '')?.controller?.canForward?.(link, ports) ?? true);

/** Routes and rules beyond the profile's own. A route with no metric or table takes the device's. */
export const extraRouting = (profile: Profile, family: Family): ExtraRouting =>
  typeOf(profile)?.routing?.(profile, family) ?? { routes: [], rules: [] };

/** Creates a virtual profile's link, or adopts the one of that name and changes only what differs. */
export async function realize(context: LinkContext): Promise<Realized> {
  const blueprint = (await loadType(context.profile.connection.type))?.blueprint?.(context);
  if (!blueprint) throw new Error(`a link of type ${context.profile.connection.type} cannot be created`);
  return realizeBlueprint(context, blueprint);
}

/** Does what precedes bringing the link up or attaching it. On a link that is as asked, it disturbs nothing. */
export async function prepare(context: LinkContext, link: Link): Promise<void> {
  await takePortMac(context, refreshed(context, link));
  await cloneMac(context, refreshed(context, link));
  await tune(context, refreshed(context, link));
  await (await loadType(context.profile.connection.type))?.prepare?.(context, refreshed(context, link));
}

/** Whether the profile has peers that only DNS can find. */
export const namesPeers = (profile: Profile): boolean => typeOf(profile)?.namesPeers?.(profile) ?? false;

/** Gives those peers their addresses, and resolves to the names that have none. */
export async function lookUpPeers(context: LinkContext, link: Link): Promise<string[]> {
  return (await typeOf(context.profile)?.lookUpPeers?.(context, link)) ?? [];
}

/** Leaves the port attached and up, with its port settings. The context is the controller's. */
export async function attachPort(context: LinkContext, link: Link, profile: Profile, portLink: Link): Promise<void> {
  const { kernel } = context.platform;
  const controller = (await loadType(context.profile.connection.type))?.controller;
  const port = (): Link => refreshed(context, portLink);
  if (port().controller !== link.index) {
    await takePortMac(context, refreshed(context, link));
    await controller?.beforeAttach?.(context, refreshed(context, link), { profile, link: port() });
    if (controller?.aggregates && port().up) await kernel.changeLink(portLink.index, { up: false });
    await kernel.changeLink(portLink.index, { controller: link.index });
  }
  await controller?.configurePort?.(context, refreshed(context, link), { profile, link: port() });
  if (!port().up) await kernel.changeLink(portLink.index, { up: true });
}

/** Undoes `prepare` and stops what `realize` started. Detach a port first; the link itself stays. */
export async function release(context: LinkContext, link: Link): Promise<void> {
  await (await loadType(context.profile.connection.type))?.release?.(context, link);
  await untune(context, link);
  await restoreMac(context, link);
}
