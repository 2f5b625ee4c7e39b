import { isLinkLocal } from '../../net/ip.ts';
import type { Device } from './device.ts';
import { isInUse } from './inherited.ts';
import { attachedPorts, type Network } from './network.ts';

/** Whether the device is another program's virtual link, and is down or has no address, port or controller yet. */
function isUnusedVirtualLink(network: Network, device: Device): boolean {
  const { link, owned, claimed, userManaged } = device;
  if (link.kind === undefined || link.kind === 'veth' || owned || claimed || userManaged) return false;
  if (!link.up) return true;
  const addresses = network.context.platform.kernel.addresses(link.index);
  const hasAddress = addresses.some(({ address }) => !isLinkLocal(address));
  return !hasAddress && link.controller === undefined && attachedPorts(network, device).length === 0;
}

/** Notes whether another program is using a device that has no activation. Only the daemon tells such devices apart. */
export function noteExternalUse(network: Network, device: Device): void {
  const isIdle = network.context.behavior.tracksExternalUse && !device.current;
  const isUsed = isIdle && isInUse(network, device);
  // What an activation of ours left on the link does not make it external, but what is added to an empty link does.
  // The loopback device is never empty, so it counts as such unless a user has disconnected it.
  const isEmpty = !isUsed || (device.link.hardware === 'loopback' && device.autoconnect);
  device.wasEmptied = isIdle && (device.wasEmptied || isEmpty);
  device.external = isUsed && (!device.claimed || device.wasEmptied);
  device.awaitsItsCreator = isIdle && isUnusedVirtualLink(network, device);
}
