import type { Family } from '../../net/ip.ts';
import type { Link, LinkDetails } from '../../net/link.ts';
import type { Profile } from '../../profile/profile.ts';
import { IP6_MIN_MTU } from '../ip/kernel6.ts';
import { bond } from './bond.ts';
import { bridge } from './bridge.ts';
import { dummy } from './dummy.ts';
import { ethernet } from './ethernet.ts';
import { infiniband } from './infiniband.ts';
import { ipTunnel } from './ip-tunnel.ts';
import { type ExtraRouting, type LinkContext, type LinkType, type Parent, refreshed } from './link-type.ts';
import { loopback } from './loopback.ts';
import { cloneMac, restoreMac, takePortMac } from './mac-address.ts';
import { macvlan } from './macvlan.ts';
import { type Realized, realizeBlueprint } from './realize.ts';
import { team } from './team.ts';
import { tun } from './tun.ts';
import { tune, untune } from './tuning.ts';
import { veth } from './veth.ts';
import { vlan } from './vlan.ts';
import { vrf } from './vrf.ts';
import { vxlan } from './vxlan.ts';
import { wireguard } from './wireguard.ts';

export type { ExtraRouting, LinkContext, Parent, Realized };

/** By `connection.type`. */
const LINK_TYPES: ReadonlyMap<string, LinkType> = new Map(
  Object.entries({
    bond,
    bridge,
    dummy,
    ethernet,
    infiniband,
    'ip-tunnel': ipTunnel,
    loopback,
    macvlan,
    team,
    tun,
    veth,
    vlan,
    vrf,
    vxlan,
    wireguard,
  }),
);

const GENERIC_METRIC = 950;
/** Radios that pass for Ethernet cards, by the `DEVTYPE` that gives them away. */
const RADIOS: Readonly<Record<string, string>> = { wlan: 'wifi', wwan: 'gsm', bluetooth: 'bt', wimax: 'wimax' };

const typeOf = (profile: Profile): LinkType | undefined => LINK_TYPES.get(profile.connection.type);

const BY_KIND = new Map([...LINK_TYPES].flatMap((entry) => entry[1].kinds.map((kind) => [kind, entry] as const)));
const entryFor = ({ kind = '' }: Link): [string, LinkType] | undefined => BY_KIND.get(kind);

export const isSupportedType = (type: string): boolean => LINK_TYPES.has(type);
export const isControllerType = (type: string): boolean => LINK_TYPES.get(type)?.controller !== undefined;
export const defaultMetric = (type: string): number => LINK_TYPES.get(type)?.metric ?? GENERIC_METRIC;
export const needsCarrier = (type: string): boolean => LINK_TYPES.get(type)?.needsCarrier ?? false;

/** Whether the profile's link is ours to create. */
export function isVirtual(profile: Profile): boolean {
  const type = typeOf(profile);
  return type?.blueprint !== undefined && (type.isVirtual?.(profile) ?? true);
}

/** The link that must exist before this profile's can be created. */
export const parentOf = (profile: Profile): Parent | undefined => typeOf(profile)?.parent?.(profile);

/** Undefined while the name depends on a parent that is not known. */
export function virtualName(profile: Profile, parentName?: string): string | undefined {
  const given = profile.connection['interface-name'];
  return given ?? (parentName === undefined ? undefined : typeOf(profile)?.defaultName?.(profile, parentName));
}

/** As nmcli prints it. Only a card that looks like Ethernet costs a look at its details. */
export function deviceTypeOf(link: Link, getDetails: () => LinkDetails): string {
  if (link.hardware === 'loopback' || link.hardware === 'infiniband') {
    // A bond of InfiniBand ports has their hardware type.
    if (link.kind === undefined) return link.hardware;
  } else if (link.hardware === 'ether' && link.kind === undefined) {
    return RADIOS[getDetails().deviceType ?? ''] ?? 'ethernet';
  }
  const [name, type] = entryFor(link) ?? [];
  return type?.deviceType ?? name ?? 'generic';
}

export const statedMtuOf = (profile: Profile): number | undefined =>
  typeOf(profile)?.mtu?.(profile) || profile.ethernet?.mtu || undefined;

/** The MTU that the link is to get: what its profile states, but no less than IPv6 needs if the profile has IPv6. */
export function mtuOf(profile: Profile): number | undefined {
  const stated = statedMtuOf(profile);
  if (stated === undefined || stated >= IP6_MIN_MTU) return stated;
  const { connection, ipv6 } = profile;
  const hasAddresses = connection.controller === undefined || connection['port-type'] === 'vrf';
  return hasAddresses && ipv6?.method !== 'disabled' && ipv6?.method !== 'ignore' ? IP6_MIN_MTU : stated;
}

/** The routing table of a VRF, which its ports' routes go to as well. */
export const vrfTable = (profile: Profile): number | undefined =>
  profile.connection.type === 'vrf' ? profile.vrf?.table : undefined;

/** Whether frames sent on the link reach the wire. A bond, bridge or team with no port cannot. */
export const canForward = (link: Link, ports: readonly Link[]): boolean =>
  link.carrier && (entryFor(link)?.[1].controller?.canForward?.(link, ports) ?? true);

/** Routes and rules beyond the profile's own. A route with no metric or table takes the device's. */
export const extraRouting = (profile: Profile, family: Family): ExtraRouting =>
  typeOf(profile)?.routing?.(profile, family) ?? { routes: [], rules: [] };

/** Creates a virtual profile's link, or adopts the one of that name and changes only what differs. */
export async function realize(context: LinkContext): Promise<Realized> {
  const blueprint = typeOf(context.profile)?.blueprint?.(context);
  if (!blueprint) throw new Error(`a link of type ${context.profile.connection.type} cannot be created`);
  return realizeBlueprint(context, blueprint);
}

/** What precedes bringing the link up or attaching it. On a link that is as asked, it disturbs nothing. */
export async function prepare(context: LinkContext, link: Link): Promise<void> {
  await takePortMac(context, refreshed(context, link));
  await cloneMac(context, refreshed(context, link));
  await tune(context, refreshed(context, link));
  await typeOf(context.profile)?.prepare?.(context, refreshed(context, link));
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
  const controller = typeOf(context.profile)?.controller;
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
  await typeOf(context.profile)?.release?.(context, link);
  await untune(context, link);
  await restoreMac(context, link);
}
