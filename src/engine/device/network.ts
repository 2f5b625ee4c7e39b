import type { DeviceAction, DispatcherEvent } from '../../dispatcher/event.ts';
import type { Profile } from '../../profile/profile.ts';
import type { DeviceReport } from '../../state/report.ts';
import type { Activation } from '../activation/activation.ts';
import type { Context } from '../context.ts';
import type { Catalog } from '../profiles/catalog.ts';
import type { Device } from './device.ts';
import { findParent } from './matching.ts';

/** What an activation may see of the others, and tell the engine. */
export interface Network {
  readonly context: Context;
  readonly devices: ReadonlyMap<number, Device>;
  readonly catalog: Catalog;
  /** Names are about to change. */
  readonly isRenaming: boolean;
  /** The boot waits for a link that needs no name server to come up. */
  readonly awaitsOtherLinks: boolean;
  /** An activation is still creating or adopting the link of this name. */
  isMaking(name: string): boolean;
  deviceNamed(name: string): Device | undefined;
  /** The host name to give DHCP servers. */
  ownHostname(): string | undefined;
  dispatch?: (event: DispatcherEvent) => Promise<void>;
  hasScripts(action: DeviceAction): boolean;
  /** A virtual link has been made or found for the activation. */
  bind(activation: Activation, index: number, created: boolean): Device;
  /** What an earlier process of ours reported of the device. */
  earlierReport(device: Device): DeviceReport | undefined;
  stateChanged(activation: Activation): void;
  /** What the state files say of it is out of date. With `now`, they are written before this returns. */
  touch(activation: Activation, now?: boolean): void;
}

export const parentDevice = (network: Network, profile: Profile): Device | undefined =>
  findParent(profile, network.devices.values(), network.catalog, (device) => device.current?.uuid);

export const controllerDevice = (network: Network, profile: Profile): Device | undefined =>
  network.deviceNamed(network.catalog.controllerName(profile) ?? '');

export const attachedPorts = ({ devices }: Network, { link }: Device): Device[] =>
  [...devices.values()].filter((port) => port.link.controller === link.index);
