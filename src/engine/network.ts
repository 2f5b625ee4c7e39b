import type { DeviceAction, DispatcherEvent } from '../dispatcher/event.ts';
import type { Mac } from '../net/mac.ts';
import { parseMac } from '../net/mac.ts';
import type { Profile } from '../profile/profile.ts';
import type { DeviceReport } from '../state/report.ts';
import type { Activation } from './activation.ts';
import { findParent, fits } from './assignment.ts';
import type { Catalog } from './catalog.ts';
import type { Context } from './context.ts';
import type { Device } from './device.ts';
import { isVirtual } from './links/index.ts';

/** What an activation may see of the others, and tell the engine. */
export interface Network {
  readonly context: Context;
  readonly devices: ReadonlyMap<number, Device>;
  readonly catalog: Catalog;
  /** Names are about to change. */
  readonly isRenaming: boolean;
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

/** So that a DHCP reservation holds on every boot, whichever port comes up first. */
export function firstPortMac(network: Network, controller: Profile): Mac | undefined {
  const { devices, catalog, context } = network;
  for (const entry of catalog.portsOf(controller)) {
    const { profile } = entry;
    const name = profile.connection['interface-name'];
    const cards = name === undefined ? [...devices.values()] : [network.deviceNamed(name)];
    const port = cards.find((card) => card?.managed.managed && fits(entry, card, context.kernelArguments));
    const mac = port && (isVirtual(profile) ? port.link.mac : port.facts.mac);
    // A VLAN that is yet to be made will have its parent's.
    const inherited = !port && profile.vlan ? parentDevice(network, profile)?.link.mac : undefined;
    if (mac ?? inherited) return parseMac(profile.ethernet?.['cloned-mac-address'] ?? '') ?? mac ?? inherited;
  }
  return undefined;
}
