import { messageOf } from '../../base/errors.ts';
import type { Profile } from '../../profile/profile.ts';
import { isStackedType, mtuOf } from '../links/index.ts';
import type { Device } from './device.ts';
import { attachedPorts, type Network } from './network.ts';

const ownMtu = ({ current }: Device): number | undefined => current && mtuOf(current.effective);

/** A bond or team sets the MTU of a port as it joins, so the port's own can only come after. */
export const sharesControllersMtu = ({ connection }: Profile): boolean =>
  connection['port-type'] === 'bond' || connection['port-type'] === 'team';

/** For a new VLAN with no MTU of its own: a sibling's need for large frames is not its concern. */
export const inheritedMtu = (parent: Device): number =>
  Math.min(parent.link.mtu, ownMtu(parent) ?? parent.originalMtu ?? Infinity);

/** A link on top of it has yet to say what MTU it needs. */
export const hasUnsettledUpper = ({ devices }: Network, { link }: Device): boolean =>
  [...devices.values()].some(
    (upper) => upper.link.parent === link.index && upper.current?.isUnderWay && !upper.current.hasLink,
  );

/** Makes room below the link, and resolves to the MTU that there is room for. */
async function makeRoom(network: Network, device: Device, mtu: number): Promise<number> {
  const { link } = device;
  // A bond sets the MTU of its ports by itself.
  if (link.kind === 'bridge') {
    await Promise.all(attachedPorts(network, device).map((port) => raiseMtu(network, port, mtu, device)));
  }
  const parent = isStackedType(device.facts.type) ? network.devices.get(link.parent ?? 0) : undefined;
  return parent ? Math.min(mtu, await raiseMtu(network, parent, mtu, device)) : mtu;
}

/** For a link that carries the frames of `upper`. Resolves to the MTU that it then has. */
export async function raiseMtu(network: Network, device: Device, mtu: number, upper: Device): Promise<number> {
  const { log } = network.context;
  const own = ownMtu(device);
  const isUntouchable = !device.managed.managed || device.external;
  device.mtuFloor = Math.max(device.mtuFloor, mtu);
  if (device.link.mtu >= mtu) return device.link.mtu;
  if (own !== undefined || isUntouchable) {
    const why = own === undefined ? 'is not ours to change, and has an' : 'sets its own';
    const limit = `${device.link.name} ${why} MTU of ${device.link.mtu}`;
    log('warning', 'DEVICE', `${upper.link.name}: needs an MTU of ${mtu}, but ${limit}; raise that one`);
    return device.link.mtu;
  }
  log('info', 'DEVICE', `${device.link.name}: raising its MTU to ${mtu} for ${upper.link.name}`);
  await setMtu(network, device, mtu);
  return device.link.mtu;
}

/** A link with the wrong MTU still carries most traffic, so a refusal is only a warning. */
export async function setMtu(network: Network, device: Device, mtu: number): Promise<void> {
  const { platform, log } = network.context;
  const possible = await makeRoom(network, device, mtu);
  if (possible === device.link.mtu) return;
  device.originalMtu ??= device.link.mtu;
  try {
    await platform.kernel.changeLink(device.link.index, { mtu: possible });
  } catch (error) {
    const fix = `it keeps ${device.link.mtu}, so ask for one that the card supports`;
    if (network.devices.has(device.link.index)) log('warning', 'DEVICE', `${messageOf(error)}; ${fix}`);
  }
}

/** Back to what it was, as far as the links on top of it allow. */
export async function restoreMtu({ context }: Network, device: Device): Promise<void> {
  const { originalMtu, mtuFloor, link } = device;
  if (originalMtu === undefined) return;
  const mtu = Math.max(originalMtu, mtuFloor);
  if (mtu !== link.mtu) await context.platform.kernel.changeLink(link.index, { mtu });
  if (mtu === originalMtu) device.originalMtu = undefined;
}

/** After a port has joined, by which the kernel changes the MTU of one or the other. */
export async function fitToController(network: Network, port: Device, controller: Device): Promise<void> {
  const [ports, controllers] = [ownMtu(port), ownMtu(controller)];
  if (controller.link.kind === 'bridge') {
    if (controllers !== undefined && controllers < controller.link.mtu) await setMtu(network, controller, controllers);
  } else if (ports !== undefined && port.current && sharesControllersMtu(port.current.effective)) {
    const needed = controller.link.mtu;
    if (ports >= needed) return setMtu(network, port, ports);
    const fix = `as a port of ${controller.link.name} it needs ${needed}, so set the MTU in that profile`;
    network.context.log('warning', 'DEVICE', `${port.link.name}: its MTU of ${ports} is not applied; ${fix}`);
  }
}
