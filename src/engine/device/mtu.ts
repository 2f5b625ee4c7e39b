import { messageOf } from '../../base/errors.ts';
import { desiredMtu, mtuNeededBelow, type Surroundings, sharesControllersMtu } from '../links/desired.ts';
import { mtuOf } from '../links/index.ts';
import type { Device } from './device.ts';
import { attachedPorts, type Network, stackedOn } from './network.ts';

const ownMtu = ({ current }: Device): number | undefined => current && mtuOf(current.effective);

const isOursToChange = ({ managed, external }: Device): boolean => managed.managed && !external;

export const surroundingsOf = (network: Network, device: Device): Surroundings => ({
  mtuFloor: isOursToChange(device) ? device.mtuFloor : 0,
  parentMtu: stackedOn(network, device)?.link.mtu,
  aggregateMtu: network.devices.get(device.link.controller ?? 0)?.link.mtu,
});

/** Whether a link on top of the device has yet to say what MTU it needs. */
export const hasUnsettledUpper = ({ devices }: Network, { link }: Device): boolean =>
  [...devices.values()].some(
    (upper) => upper.link.parent === link.index && upper.current?.isUnderWay && !upper.current.hasLink,
  );

/** Makes room in a link that carries the frames of `upper`, or warns that there is none. */
export async function raiseMtu(network: Network, device: Device, mtu: number, upper: string): Promise<void> {
  const { log } = network.context;
  const own = ownMtu(device);
  device.mtuFloor = Math.max(device.mtuFloor, mtu);
  if (device.link.mtu >= mtu) return;
  if (own === undefined && isOursToChange(device)) {
    log('info', 'DEVICE', `${device.link.name}: raising its MTU to ${mtu} for ${upper}`);
    return fitMtu(network, device);
  }
  const why = own === undefined ? 'is not ours to change, and has an' : 'sets its own';
  const limit = `${device.link.name} ${why} MTU of ${device.link.mtu}`;
  log('warning', 'DEVICE', `${upper}: needs an MTU of ${mtu}, but ${limit}; raise that one`);
}

/** Gives the link its desired MTU, after making room for that in a bridge's ports or a stacked link's parent. */
export async function fitMtu(network: Network, device: Device, leasedMtu?: number): Promise<void> {
  const around = { ...surroundingsOf(network, device), leasedMtu, parentMtu: undefined };
  const wanted = desiredMtu(device.current?.effective, device.link, around);
  if (wanted === undefined) return;
  const below = device.link.kind === 'bridge' ? attachedPorts(network, device) : [stackedOn(network, device)];
  await Promise.all(below.map((lower) => lower && raiseMtu(network, lower, wanted, device.link.name)));
  await applyMtu(network, device, leasedMtu);
}

/** A link with the wrong MTU still carries most traffic, so a refusal is only a warning. */
async function applyMtu(network: Network, device: Device, leasedMtu?: number): Promise<void> {
  const { platform, log } = network.context;
  const mtu = desiredMtu(device.current?.effective, device.link, { ...surroundingsOf(network, device), leasedMtu });
  if (mtu === undefined || mtu === device.link.mtu) return;
  device.originalMtu ??= device.link.mtu;
  try {
    await platform.kernel.changeLink(device.link.index, { mtu });
  } catch (error) {
    const fix = `it keeps ${device.link.mtu}, so ask for one that the card supports`;
    if (network.devices.has(device.link.index)) log('warning', 'DEVICE', `${messageOf(error)}; ${fix}`);
  }
  // A bond or team has now given its MTU to every port, also to one that asks for a larger one.
  const ports = attachedPorts(network, device).filter(
    ({ current }) => current && sharesControllersMtu(current.effective),
  );
  await Promise.all(ports.map((port) => applyMtu(network, port)));
}

/** Puts the MTU back to what it was, as far as the links on top of it allow. */
export async function restoreMtu({ context }: Network, device: Device): Promise<void> {
  const { originalMtu, mtuFloor, link } = device;
  if (originalMtu === undefined) return;
  const mtu = Math.max(originalMtu, mtuFloor);
  if (mtu !== link.mtu) await context.platform.kernel.changeLink(link.index, { mtu });
  if (mtu === originalMtu) device.originalMtu = undefined;
}

/** Runs before a port joins. A bond or team needs nothing, because it sets the MTU of its ports by itself. */
export async function makeRoomInPort(network: Network, port: Device, controller: Device): Promise<void> {
  const mtu =
    controller.link.kind === 'bridge' ? mtuNeededBelow(controller.current?.effective, controller.mtuFloor) : 0;
  if (mtu > 0) await raiseMtu(network, port, mtu, controller.link.name);
  if (ownMtu(port) !== undefined) port.originalMtu ??= port.link.mtu;
}

/** Runs after a port has joined, which makes the kernel change the MTU of one or the other. */
export async function fitToController(network: Network, port: Device, controller: Device): Promise<void> {
  if (controller.link.kind === 'bridge') return applyMtu(network, controller);
  const [own, needed] = [ownMtu(port), controller.link.mtu];
  if (own === undefined || !port.current || !sharesControllersMtu(port.current.effective)) return;
  if (own >= needed) return fitMtu(network, port);
  const fix = `as a port of ${controller.link.name} it needs ${needed}, so set the MTU in that profile`;
  network.context.log('warning', 'DEVICE', `${port.link.name}: its MTU of ${own} is not applied; ${fix}`);
}
