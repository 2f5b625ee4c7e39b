import type { Profile } from '../../profile/profile.ts';
import type { IpContext } from '../ip/host.ts';
import { isStackedType, lowerLinksOf } from '../links/index.ts';
import type { Catalog } from '../profiles/catalog.ts';
import type { ActiveConnection, Device } from './device.ts';
import { findParent } from './matching.ts';
import type { Metrics } from './metrics.ts';

/** The machine's devices and the profiles that can be activated on them. The properties are live. */
export interface Network {
  readonly context: IpContext;
  /** The key is the interface index. */
  readonly devices: ReadonlyMap<number, Device>;
  /** Only `Policy` replaces it. */
  catalog: Catalog;
  readonly metrics: Metrics;
  deviceNamed(name: string): Device | undefined;
}

export const parentDevice = (network: Network, profile: Profile): Device | undefined =>
  findParent(profile, network.devices.values(), network.catalog, (device) => device.current?.uuid);

/** The parent, and any other link that the profile's is made of. */
export const lowerDevices = (network: Network, profile: Profile): Device[] =>
  [parentDevice(network, profile), ...lowerLinksOf(profile).map(network.deviceNamed)].flatMap((device) => device ?? []);

export const controllerDevice = (network: Network, profile: Profile): Device | undefined =>
  network.deviceNamed(network.catalog.controllerName(profile) ?? '');

/** The link that a VLAN or another stacked link sends its frames through. */
export const stackedOn = ({ devices }: Network, { facts, link }: Device): Device | undefined =>
  isStackedType(facts.type) ? devices.get(link.parent ?? 0) : undefined;

/** The activations that are on a device, provisional ones included. */
export const currentActivations = ({ devices }: Network): ActiveConnection[] =>
  [...devices.values()].flatMap(({ current }) => current ?? []);

export const attachedPorts = ({ devices }: Network, { link }: Device): Device[] =>
  [...devices.values()].filter((port) => port.link.controller === link.index);
