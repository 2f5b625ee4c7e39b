import { messageOf } from '../../base/errors.ts';
import type { Instant } from '../../base/time.ts';
import type { Profile } from '../../profile/profile.ts';
import type { ActiveConnection, Device } from '../device/device.ts';
import { fitToController, makeRoomInPort, restoreMtu } from '../device/mtu.ts';
import {
  attachedPorts,
  controllerDevice,
  currentActivations,
  lowerDevices,
  type Network,
  parentDevice,
} from '../device/network.ts';
import { firstPortMac } from '../device/port-mac.ts';
import { disableKernelAutoconf, stopKernelAutoconf } from '../ip/kernel6.ts';
import { inheritedMtu } from '../links/desired.ts';
import { attachPort, isControllerType, realize, release } from '../links/index.ts';
import type { LinkContext } from '../links/link-type.ts';
import { isPort } from '../profiles/predicates.ts';
import type { StepHost } from './step.ts';

export function linkContext(network: Network, profile: Profile, name: string): LinkContext {
  const { platform, log, identity } = network.context;
  const parent = parentDevice(network, profile);
  return {
    platform,
    log,
    identity,
    profile,
    name,
    parent: parent?.link,
    parentMtu: parent && inheritedMtu(parent.current?.effective, parent.link.mtu, parent.originalMtu),
    mac: isControllerType(profile.connection.type) ? firstPortMac(network, profile) : undefined,
    owned: network.deviceNamed(name)?.owned,
  };
}

/** The links that the daemon found up and unused. What an administrator sets on one afterwards is left alone. */
const foundUp = new WeakSet<Device>();

/** Brings up a link that has no profile, and keeps the kernel from configuring it. */
export async function raise({ context }: Network, device: Device): Promise<void> {
  if (context.behavior.managesIdleDevices && device.link.up && device.managed.managed && !device.external) {
    if (foundUp.has(device)) return;
    foundUp.add(device);
    return stopKernelAutoconf(context, device.link);
  }
  if (device.link.up || device.raised || device.heldDown || !device.managed.managed) return;
  device.raised = true;
  await Promise.all([
    disableKernelAutoconf(context, device.link),
    context.platform.kernel.changeLink(device.link.index, { up: true }),
  ]).catch((error) => context.log('warning', 'DEVICE', messageOf(error)));
}

/** Brings up a parent that has no profile, and keeps it up. */
export async function relyOn(network: Network, device: Device | undefined): Promise<void> {
  if (!device) return;
  device.carriesOthers = true;
  if (!device.current) await raise(network, device);
}

/** Creates the activation's link, or adopts the one that is there. */
export async function obtainLink({ network, engine, connection, bind }: StepHost): Promise<void> {
  const { effective, name } = connection;
  for (const lower of lowerDevices(network, effective)) await relyOn(network, lower);
  const { link, created } = await realize(linkContext(network, effective, name));
  const device = bind(link.index, created);
  const peer = link.kind === 'veth' ? network.devices.get(link.parent ?? 0) : undefined;
  // A veth has carrier only while its other end is up.
  if (peer && device.owned && !engine.isMaking(peer.link.name)) {
    peer.markCreated(network.context.config);
    await relyOn(network, peer);
  }
}

/** Until when udev may still rename a NIC into a port. If udev hangs, half the carrier time-out is left for the others. */
export function endOfUdevWait({ devices }: Network): Instant {
  const pending = [...devices.values()].filter(({ managed }) => managed.by === 'udev-pending');
  return Math.max(...pending.map(({ seenAt, settings }) => seenAt + settings.carrierWaitTimeout / 2));
}

/** The controller's link, once it can take the port. Ports join in their listed order, as the first is preferred. */
export function readyController(network: Network, port: ActiveConnection, isRenaming: boolean): Device | undefined {
  const device = controllerDevice(network, port.effective);
  const controller = device?.current;
  if (!device || !controller) return network.catalog.controllerOf(port.effective) ? undefined : device;
  if (!controller.hasLink) return undefined;
  const order = network.catalog.portsOf(controller.effective).map(({ profile }) => profile.connection.uuid);
  const earlier = new Set(order.slice(0, Math.max(0, order.indexOf(port.uuid))));
  const placed = currentActivations(network).filter(({ uuid }) => earlier.has(uuid));
  const isAboutToJoin = placed.some(({ hasLink, isUnderWay }) => !hasLink && isUnderWay);
  // Only the first port to join lends its MAC address, so later ones need not wait for a card to turn up.
  const isFirst = placed.length < earlier.size && attachedPorts(network, device).length === 0;
  const mayTurnUp = isFirst && (isRenaming || network.context.platform.clock.now() < endOfUdevWait(network));
  return isAboutToJoin || mayTurnUp ? undefined : device;
}

export async function join(network: Network, port: Device, profile: Profile, controller: Device): Promise<void> {
  const { name } = controller.link;
  // Someone else's bridge or bond has no profile of ours.
  const standIn = { connection: { id: name, uuid: '', type: controller.facts.type } };
  const own = controller.current?.effective ?? standIn;
  await makeRoomInPort(network, port, controller);
  await attachPort(linkContext(network, own, name), controller.link, profile, port.link);
  await fitToController(network, port, controller);
}

/** Undoes what the profile did to a link that stays. */
export async function releaseLink(network: Network, device: Device, profile: Profile): Promise<void> {
  const { kernel } = network.context.platform;
  const { index, name, controller } = device.link;
  if (controller !== undefined && isPort(profile)) {
    await kernel.changeLink(index, { controller: 0 });
    // A bond takes its ports down as it lets them go.
    if (!device.link.up && !device.heldDown) await kernel.changeLink(index, { up: true });
  }
  await release(linkContext(network, profile, name), device.link);
  await restoreMtu(network, device);
}
