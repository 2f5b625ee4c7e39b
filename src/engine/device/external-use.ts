import { FAMILIES, familyOf, formatPrefix, isLinkLocal, isLoopback, type Prefix } from '../../net/ip.ts';
import type { KernelAddress } from '../../platform-api.ts';
import type { Profile } from '../../profile/profile.ts';
import { methodOf } from '../profiles/predicates.ts';
import type { Device } from './device.ts';
import { addressesOn, type NetworkView } from './inherited.ts';
import { attachedPorts, type Network } from './network.ts';
import type { LinkUse } from './ownership.ts';

/** The kernel makes link-local and loopback addresses by itself, so they show no use. */
const isConfigured = ({ address }: KernelAddress): boolean => !isLinkLocal(address) && !isLoopback(address);

/** Whether the link does something that taking it over could disturb. */
export function isInUse(network: NetworkView, device: Device): boolean {
  const { link, owned, settings, facts } = device;
  if (link.controller !== undefined) return true;
  const addresses = addressesOn(network, device);
  if (settings.assumeIpv6LinkLocalOnly ? addresses.length > 0 : addresses.some(isConfigured)) return true;
  // Nothing but a program brings a virtual link up.
  return link.up && !owned && !['ethernet', 'veth', 'infiniband', 'wifi'].includes(facts.type);
}

/** Whether activating the profile would leave the link as someone has configured it. */
export function describes(network: Network, device: Device, profile: Profile): boolean {
  const { link } = device;
  const controller = network.devices.get(link.controller ?? 0)?.link.name;
  if (controller !== network.catalog.controllerName(profile)) return false;
  return FAMILIES.every((family) => {
    const present = addressesOn(network, device).filter((own) => familyOf(own.address) === family && isConfigured(own));
    const own = profile[`ipv${family}`]?.addresses ?? [];
    const mayLearn = ['auto', 'dhcp', 'ignore'].includes(methodOf(profile, family));
    const isPresent = (stated: Prefix): boolean => present.map(formatPrefix).includes(formatPrefix(stated));
    const isExpected = (found: KernelAddress): boolean =>
      own.some(({ address }) => address === found.address) || (mayLearn && Boolean(found.validUntil));
    return own.every(isPresent) && present.every(isExpected);
  });
}

/** Whether the device is another program's virtual link, and is down or has no address, port or controller yet. */
function isUnfinished(network: Network, device: Device): boolean {
  const { link, owned, userManaged } = device;
  if (link.kind === undefined || link.kind === 'veth' || owned || userManaged) return false;
  if (!link.up) return true;
  const hasAddress = addressesOn(network, device).some(({ address }) => !isLinkLocal(address));
  return !hasAddress && link.controller === undefined && attachedPorts(network, device).length === 0;
}

/** Looks at how other programs use the device. The result is undefined if it has an activation or that is not tracked. */
export function externalUseOf(network: Network, device: Device): LinkUse | undefined {
  if (!network.context.behavior.tracksExternalUse || device.current) return undefined;
  const isUsed = isInUse(network, device);
  // The loopback device is never empty, so it counts as such unless a user has disconnected it.
  const isEmpty = !isUsed || (device.link.hardware === 'loopback' && device.autoconnect);
  return { isInUse: isUsed, isEmpty, isUnfinished: isUnfinished(network, device) };
}
