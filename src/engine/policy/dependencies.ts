import type { ActiveConnection } from '../device/device.ts';
import { controllerDevice, type Network, parentDevice } from '../device/network.ts';
import { isPort } from '../profiles/predicates.ts';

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
