// These functions decide what is to become of an activation. They change nothing.
import type { Instant } from '../../base/time.ts';
import type { StateReason } from '../api.ts';
import { endOfMtuGrace } from '../device/carrier.ts';
import type { ActiveConnection } from '../device/device.ts';
import { controllerDevice, type Network, parentDevice } from '../device/network.ts';
import { needsCarrier } from '../links/index.ts';
import { isGenerated, isPort } from '../profiles/predicates.ts';

/** The root file system may be behind the activation, so nothing but a request takes it down. */
function carriesRoot({ context }: Network, connection: ActiveConnection): boolean {
  const [ipv4, ipv6] = [connection.inherited(4), connection.inherited(6)];
  const isInherited = Boolean(ipv4.carriesRoot) && ipv4.addresses.length + ipv6.addresses.length > 0;
  return context.hints.networkRoot && (isGenerated(connection.entry) || isInherited);
}

/** Says why an activation that waits for its controller or parent would wait for ever. It is undefined while that may come. */
export function missingDependency(
  network: Network,
  { profile, manual }: ActiveConnection,
  activations: ReadonlySet<ActiveConnection>,
): string | undefined {
  const { catalog } = network;
  // An automatic activation would be started again at once if it gave up on one that is still being taken down.
  const isComing = (isMeant: (other: ActiveConnection) => boolean): boolean =>
    [...activations].some((other) => isMeant(other) && (other.isUnderWay || !manual));

  const parent = catalog.parentOf(profile)?.profile.connection;
  if (parent && !parentDevice(network, profile) && !isComing(({ uuid }) => uuid === parent.uuid))
    return `its parent '${parent.id}' did not come up; activate that profile to see why`;

  if (!isPort(profile)) return undefined;
  const controllerName = catalog.controllerName(profile);
  const controller = catalog.controllerOf(profile)?.profile.connection;
  if (isComing(({ uuid, name }) => uuid === controller?.uuid || name === controllerName)) return undefined;
  if (controller) return `its controller '${controller.id}' did not come up; activate that profile to see why`;
  return controllerDevice(network, profile) ? undefined : `its controller ${controllerName} is gone; add it again`;
}

/** Whether the activation is a port whose controller has gone, or that another program has detached. */
export function hasLostController(network: Network, { profile, link }: ActiveConnection): boolean {
  if (!isPort(profile)) return false;
  const controller = controllerDevice(network, profile);
  if (!controller || link.controller !== controller.link.index) return true;
  return Boolean(controller.current ? controller.current.ending : network.catalog.controllerOf(profile));
}

/** When the activation is to end for having lost its carrier, or Infinity. */
export function carrierLossDeadline(network: Network, connection: ActiveConnection): Instant {
  const { device, profile, provisional, carrier } = connection;
  if (!device || carrier.blockedSince === undefined || !carrier.hasWorked || provisional) return Infinity;
  const { ignoreCarrier, carrierWaitTimeout } = device.settings;
  const followsCarrier = network.context.behavior.followsCarrier && needsCarrier(profile.connection.type);
  const hasController = profile.connection.controller !== undefined;
  if (!followsCarrier || ignoreCarrier || hasController || carriesRoot(network, connection)) return Infinity;
  return Math.max(carrier.blockedSince + carrierWaitTimeout, endOfMtuGrace(network, device));
}

/** Whether a Wi-Fi connection has lost its network or its radio. Like a pulled cable, that is not the profile's fault. */
export function hasLostNetwork(network: Network, connection: ActiveConnection): boolean {
  const { fault, phase, device, mayCarryRoot } = connection;
  if (fault?.state !== 'failed' || mayCarryRoot || carriesRoot(network, connection)) return false;
  return (
    Boolean(device?.radio?.isOff) || (fault.reason === 'ssid-not-found' && (phase !== 'carrier' || !connection.manual))
  );
}

/** Whether a failed activation stays as it is, with its clients running, so that a late server still counts. */
export function outlastsFault(
  network: Network,
  connection: ActiveConnection,
  isLastTry: boolean,
  hasOtherProfile: () => boolean,
): boolean {
  const { catalog, context } = network;
  const { entry, fault, uuid } = connection;
  const isActive = connection.phase === 'activated';
  if (carriesRoot(network, connection) || (connection.mayCarryRoot && isActive)) return true;
  if (!context.behavior.restartsFailedActivations) {
    // Neither what the kernel arguments ask for nor what is in service is ever swapped for another profile.
    return isLastTry && (isGenerated(entry) || (isActive && !context.booting) || !hasOtherProfile());
  }
  if (!isActive || !fault || fault.state === 'ready' || !fault.temporary) return false;
  // A stored profile would take the place of the initrd's, and nothing would restart one that does not autoconnect.
  const stored = catalog.get(uuid);
  return isGenerated(entry) || !stored || !catalog.wanted.has(stored);
}

export function failureReason({ fault, stack, phase }: ActiveConnection): StateReason {
  if (fault?.state === 'failed' && fault.duplicate) return 'ip-address-duplicate';
  if (fault?.state === 'failed' && fault.reason) return fault.reason;
  if (!stack?.started) return 'config-failed';
  return phase === 'activated' ? 'ip-config-expired' : 'ip-config-unavailable';
}
