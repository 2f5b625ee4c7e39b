import { messageOf } from '../base/errors.ts';
import type { Device } from './device.ts';
import { mtuOf } from './links/index.ts';
import { attachedPorts, type Network } from './network.ts';

const NEEDS_PARENTS_MTU = /^(vlan|macvlan|macvtap)$/;

const ownMtu = ({ current }: Device): number | undefined => current && mtuOf(current.effective);

/** Makes room below the link, and resolves to the MTU that there is room for. */
async function makeRoom(network: Network, device: Device, mtu: number): Promise<number> {
  const { link } = device;
  // A bond sets the MTU of its ports by itself.
  if (link.kind === 'bridge') {
    await Promise.all(attachedPorts(network, device).map((port) => raiseMtu(network, port, mtu, device)));
  }
  const parent = NEEDS_PARENTS_MTU.test(link.kind ?? '') ? network.devices.get(link.parent ?? 0) : undefined;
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
    const why = own === undefined ? 'is not ours to change' : 'sets its own';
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
  try {
    await platform.kernel.changeLink(device.link.index, { mtu: possible });
  } catch (error) {
    const fix = `it keeps ${device.link.mtu}, so ask for one that the card supports`;
    if (network.devices.has(device.link.index)) log('warning', 'DEVICE', `${messageOf(error)}; ${fix}`);
  }
}
