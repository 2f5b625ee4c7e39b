import { type Duration, formatDuration, type Instant, seconds } from '../../base/time.ts';
import type { Profile } from '../../profile/profile.ts';
import { canForward, isControllerType, needsCarrier } from '../links/index.ts';
import type { Catalog } from '../profiles/catalog.ts';
import { asksForAddress, hasStaticAddress, logsInOnWire } from '../profiles/predicates.ts';
import type { Device } from './device.ts';
import { attachedPorts, type Network, stackedOn } from './network.ts';

/** Spanning tree takes up to 60 s to let a port forward, and LACP 30 s. */
export const NEGOTIATION_TIME = seconds(65);
/** Many drivers reset the link for a new MTU, and take longer than usual to get carrier again. */
export const CARRIER_TIME_AFTER_MTU = seconds(10);
const MAX_DEPTH = 8;

const portsOf = (network: Network, device: Device): Device[] =>
  isControllerType(device.facts.type) && device.facts.type !== 'vrf' ? attachedPorts(network, device) : [];

/** Static addresses need no carrier where carrier is ignored, or a user has asked for them. */
export function goesWithoutCarrier(profile: Profile, ignoresCarrier: boolean): boolean {
  if (!needsCarrier(profile.connection.type)) return true;
  return ignoresCarrier && (hasStaticAddress(profile) || !asksForAddress(profile));
}

/** A runner reports a bond or bridge as ready only once a port carries its traffic. */
export const dependsOnPorts = (catalog: Catalog, profile: Profile): boolean =>
  needsCarrier(profile.connection.type) && catalog.portsOf(profile).some((port) => catalog.wanted.has(port));

/** wpa_supplicant keeps a MACsec link down while it has no key, and the log-in says why. */
const isRaisedByLogIn = ({ current, link }: Device): boolean => link.kind === 'macsec' && current !== undefined;

/** Whether the link has carrier, but the switch forwards nothing for the links on top of it yet. */
function awaitsLogIn(device: Device): boolean {
  const { current, link } = device;
  const isEarly = current?.phase === 'link' || current?.phase === 'carrier';
  return isEarly && (link.carrier || isRaisedByLogIn(device)) && logsInOnWire(current.effective);
}

const isLoggingIn = (device: Device | undefined): boolean =>
  device !== undefined && awaitsLogIn(device) && !device.current?.fault;

/** The lowest link in the device's stack that keeps frames from the wire. It is undefined if there is none. */
export function obstacleOf(network: Network, device: Device, depth = 0): Device | undefined {
  const parent = depth < MAX_DEPTH ? stackedOn(network, device) : undefined;
  const below = parent && obstacleOf(network, parent, depth + 1);
  if (below || (depth === 0 && isRaisedByLogIn(device))) return below;
  const ports = depth < MAX_DEPTH ? portsOf(network, device) : [];
  const links = ports.map(({ link }) => link);
  if (!device.link.running || !canForward(device.link, links)) return device;
  if (depth > 0 && awaitsLogIn(device)) return device;
  const obstacles = ports.map((port) => obstacleOf(network, port, depth + 1));
  return obstacles.includes(undefined) ? undefined : (obstacles.find(isLoggingIn) ?? obstacles[0]);
}

const isNegotiating = (network: Network, device: Device): boolean =>
  portsOf(network, device).some(({ link }) => link.carrier);

function patienceWith(network: Network, obstacle: Device, usual: Duration): Duration {
  // A log-in has a time limit of its own.
  if (awaitsLogIn(obstacle)) return isLoggingIn(obstacle) ? Infinity : 0;
  return isNegotiating(network, obstacle) ? Math.max(usual, NEGOTIATION_TIME) : usual;
}

/** The earliest time at which missing carrier counts against the device, given the last change of an MTU below it. */
export const endOfMtuGrace = (network: Network, device: Device): Instant =>
  Math.max(device.mtuChangedAt, obstacleOf(network, device)?.mtuChangedAt ?? -Infinity) + CARRIER_TIME_AFTER_MTU;

export interface CarrierWait {
  readonly deadline: Instant;
  explain(): string;
}

/** The wait, begun at `blockedSince` or now, for the device's frames to reach the wire. It is undefined if they do. */
export function carrierWait(
  network: Network,
  device: Device,
  blockedSince: Instant | undefined,
  usual: Duration,
): CarrierWait | undefined {
  const obstacle = obstacleOf(network, device);
  if (!obstacle) return undefined;
  const since = blockedSince ?? network.context.now();
  const explain = (): string => explainObstacle(network, device, obstacle, network.context.now() - since);
  return { deadline: since + patienceWith(network, obstacle, usual), explain };
}

function explainObstacle(network: Network, device: Device, obstacle: Device, waited: Duration): string {
  const subject = obstacle === device ? '' : `is on ${obstacle.link.name}, which `;
  const after = `after ${formatDuration(waited)}`;
  const { type } = obstacle.facts;
  if (obstacle !== device && awaitsLogIn(obstacle))
    return `${subject}has not logged in${obstacle.current?.fault ? `: ${obstacle.current.problem}` : ' yet'}`;
  if (!obstacle.link.up) return `${subject}is down ${after}; another program took it down, or it cannot be brought up`;
  if (!isControllerType(type)) {
    const longer = 'or wait longer with rd.net.timeout.carrier or carrier-wait-timeout';
    return `${subject}has no carrier ${after}; check the cable and the switch port, ${longer}`;
  }
  const names = portsOf(network, obstacle).map(({ link }) => link.name);
  if (names.length === 0) return `${subject}has no port ${after}; check the names of its ports`;
  if (!isNegotiating(network, obstacle)) {
    return `${subject}has no port with carrier ${after} (${names.join(', ')}); check the cables and the switch ports`;
  }
  const fix =
    type === 'bridge' ? 'look for a loop, or set bridge.stp=false' : 'check that the switch uses the same mode';
  return `${subject}has carrier, but no port forwards ${after} (${names.join(', ')}); ${fix}`;
}
