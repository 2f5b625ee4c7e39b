import type { Cancel } from '../../../../base/time.ts';
import type { ServiceSockets } from '../../../../platform-api.ts';
import type { LldpNeighbor } from '../../../../protocol/lldp/frame.ts';
import type { Device } from '../../../device/device.ts';
import { attachedPorts, type Network, parentDevice } from '../../../device/network.ts';
import type { StepHost } from '../../step.ts';
import { listenForLldp } from './listener.ts';

/** These keep the message readable on a serial console. */
const MOST = { neighbors: 4, vlans: 8, characters: 64 };

const quote = (text: string): string =>
  `"${text.length > MOST.characters ? `${text.slice(0, MOST.characters)}...` : text}"`;

/** As in `port "swp12" of the switch "rack7-top", untagged VLAN 30`. */
export function describeSwitchPort(neighbor: LldpNeighbor): string {
  const { chassis, port, systemName, portDescription, portVlan, vlans } = neighbor;
  const label = portDescription && portDescription !== port.text ? ` (${quote(portDescription)})` : '';
  const others = vlans.map(({ id }) => id).filter((id) => id !== portVlan);
  const listed = `${others.slice(0, MOST.vlans).join(' ')}${others.length > MOST.vlans ? ' ...' : ''}`;
  return [
    `port ${quote(port.text)}${label} of the switch ${quote(systemName || chassis.text)}`,
    ...(portVlan ? [`untagged VLAN ${portVlan}`] : []),
    ...(others.length > 0 ? [`${portVlan ? 'also ' : ''}VLAN ${listed}`] : []),
  ].join(', ');
}

/** A switch announces itself to the card, and not to the bond, bridge or VLAN above it. */
function cardsBelow(network: Network, top: Device): Device[] {
  const stack = new Set([top]);
  const cards: Device[] = [];
  for (const device of stack) {
    const parent = device.current && parentDevice(network, device.current.effective);
    const below = parent ? [parent] : attachedPorts(network, device);
    for (const lower of below) stack.add(lower);
    if (below.length === 0 && device.current?.effective.connection.lldp !== 0) cards.push(device);
  }
  return cards;
}

/** Listens for LLDP below a link that gets no address, and adds what it hears to the link's problem. */
export function findSwitchPort({ context, network, connection, ip }: StepHost, sockets: ServiceSockets): Cancel {
  const cards = connection.device ? cardsBelow(network, connection.device) : [];
  const describe = (): void => {
    const places = cards.flatMap(({ link, lldpNeighbors = [] }) =>
      lldpNeighbors.map((neighbor) => `${link.name} is on ${describeSwitchPort(neighbor)}`),
    );
    if (places.length > 0) ip.switchPort = `LLDP says that ${places.slice(0, MOST.neighbors).join('; ')}`;
  };
  const stops = cards.map((card) => listenForLldp(context, sockets, card, describe));
  describe();
  return () => {
    for (const stop of stops) stop();
  };
}
