import { messageOf } from '../base/errors.ts';
import type { Profile } from '../profile/profile.ts';
import type { Activation } from './activation.ts';
import type { Device } from './device.ts';
import { silenceKernel } from './ip/kernel6.ts';
import { attachPort, isControllerType, type LinkContext, mtuOf, realize, release } from './links/index.ts';
import { raiseMtu } from './mtu.ts';
import { controllerDevice, firstPortMac, type Network, parentDevice } from './network.ts';

export function linkContext(network: Network, profile: Profile, name: string): LinkContext {
  const { platform, log, identity } = network.context;
  return {
    platform,
    log,
    identity,
    profile,
    name,
    parent: parentDevice(network, profile)?.link,
    mac: isControllerType(profile.connection.type) ? firstPortMac(network, profile) : undefined,
    owned: network.deviceNamed(name)?.owned,
  };
}

/** Brings up a link that has no profile, and keeps the kernel from configuring it. */
export async function raise({ context }: Network, device: Device): Promise<void> {
  if (device.link.up || device.raised || device.heldDown || !device.managed.managed) return;
  device.raised = true;
  try {
    await Promise.all([
      silenceKernel(context, device.link),
      context.platform.kernel.changeLink(device.link.index, { up: true }),
    ]);
  } catch (error) {
    context.log('warning', 'DEVICE', messageOf(error));
  }
}

/** Creates the activation's link, or adopts the one that is there. */
export async function obtainLink(network: Network, activation: Activation): Promise<Device> {
  const { effective, name } = activation;
  const parent = parentDevice(network, effective);
  if (parent && !parent.current) await raise(network, parent);
  const { link, created } = await realize(linkContext(network, effective, name));
  return network.bind(activation, link.index, created);
}

/** The controller's link, once it can take the port. Ports join in their listed order, as the first is preferred. */
export function readyController(network: Network, port: Activation): Device | undefined {
  const device = controllerDevice(network, port.effective);
  const controller = device?.current;
  if (!controller) return network.catalog.controllerOf(port.effective) ? undefined : device;
  if (!controller.hasLink) return undefined;
  const order = network.catalog.portsOf(controller.effective).map(({ profile }) => profile.connection.uuid);
  const earlier = new Set(order.slice(0, Math.max(0, order.indexOf(port.uuid))));
  const isAboutToJoin = ({ current }: Device): boolean =>
    current !== undefined && earlier.has(current.uuid) && !current.hasLink && current.isUnderWay;
  return [...network.devices.values()].some(isAboutToJoin) ? undefined : device;
}

export async function join(network: Network, port: Device, profile: Profile, controller: Device): Promise<void> {
  const { name, kind } = controller.link;
  // Someone else's bridge or bond has no profile of ours.
  const standIn = { connection: { id: name, uuid: '', type: controller.facts.type } };
  const own = controller.current?.effective ?? standIn;
  const mtu = kind === 'bridge' ? Math.max(mtuOf(own) ?? 0, controller.mtuFloor) : 0;
  if (mtu > 0) await raiseMtu(network, port, mtu, controller);
  await attachPort(linkContext(network, own, name), controller.link, profile, port.link);
}

/** Undoes what the profile did to a link that stays. */
export async function releaseLink(network: Network, device: Device, profile: Profile, mtu?: number): Promise<void> {
  const { kernel } = network.context.platform;
  const { index, name, controller } = device.link;
  if (controller !== undefined && profile.connection.controller !== undefined) {
    await kernel.changeLink(index, { controller: 0 });
    // A bond takes its ports down as it lets them go.
    if (!device.link.up && !device.heldDown) await kernel.changeLink(index, { up: true });
  }
  await release(linkContext(network, profile, name), device.link);
  const restored = mtu === undefined ? device.link.mtu : Math.max(mtu, device.mtuFloor);
  if (restored !== device.link.mtu) await kernel.changeLink(index, { mtu: restored });
}
