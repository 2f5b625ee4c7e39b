import type { Instant } from '../../base/time.ts';
import { FAMILIES } from '../../net/ip.ts';
import type { Profile } from '../../profile/profile.ts';
import { endOfMtuGrace, explainObstacle, obstacleOf, patienceWith } from '../device/carrier.ts';
import type { Network } from '../device/network.ts';
import { needsCarrier } from '../links/index.ts';
import type { Catalog } from '../profiles/catalog.ts';
import { asksForAddress } from '../profiles/predicates.ts';
import { type Progress, READY, waitingUnless } from '../progress.ts';
import type { Activation } from './activation.ts';

/** Static addresses need no wire where carrier is ignored, or a user has asked for them. */
export function goesWithoutCarrier(profile: Profile, ignoresCarrier: boolean): boolean {
  if (!needsCarrier(profile.connection.type)) return true;
  const isStatic = FAMILIES.some((family) => profile[`ipv${family}`]?.addresses?.length);
  return ignoresCarrier && (isStatic || !asksForAddress(profile));
}

/** A runner reports a bond or bridge as ready only once a port carries its traffic. */
export const dependsOnPorts = (catalog: Catalog, profile: Profile): boolean =>
  needsCarrier(profile.connection.type) && catalog.portsOf(profile).some((port) => catalog.wanted.has(port));

/** Whether an activation's frames reach the wire, and whether it has to wait until they do. */
export class CarrierWatch {
  /** Since when they have not. */
  blockedSince: Instant | undefined;
  hasWorked = false;
  readonly #network: Network;
  readonly #activation: Activation;

  constructor(network: Network, activation: Activation) {
    this.#network = network;
    this.#activation = activation;
  }

  get progress(): Progress {
    const network = this.#network;
    const { device, carrierTimeout } = this.#activation;
    const obstacle = device && this.#isNeeded ? obstacleOf(network, device) : undefined;
    if (!device || !obstacle) return READY;
    const { clock } = network.context.platform;
    const since = this.blockedSince ?? clock.now();
    const usualEnd = since + patienceWith(network, obstacle, carrierTimeout);
    const overdue = network.context.passed(Math.max(usualEnd, endOfMtuGrace(network, device)));
    return waitingUnless(overdue, () => explainObstacle(network, device, obstacle, clock.now() - since));
  }

  /** A bond or bridge whose ports never come still gets its static addresses, though it is not ready. */
  get allowsAddresses(): boolean {
    const { state } = this.progress;
    return state === 'ready' || (state === 'failed' && this.#isDispensable);
  }

  /** True where the wire has just come back. */
  follow(): boolean {
    const { device } = this.#activation;
    if (device && obstacleOf(this.#network, device)) {
      if (this.blockedSince === undefined && this.hasWorked) this.#network.touch(this.#activation);
      this.blockedSince ??= this.#network.context.platform.clock.now();
      return false;
    }
    const wasBlocked = this.blockedSince !== undefined;
    if (wasBlocked && this.hasWorked) this.#network.touch(this.#activation);
    this.blockedSince = undefined;
    this.hasWorked = true;
    return wasBlocked;
  }

  get #isDispensable(): boolean {
    const { profile, device, manual } = this.#activation;
    return goesWithoutCarrier(profile, manual || Boolean(device?.settings.ignoreCarrier));
  }

  get #isNeeded(): boolean {
    const { context, catalog } = this.#network;
    return (
      !this.#isDispensable || (context.behavior.requiresPorts && dependsOnPorts(catalog, this.#activation.profile))
    );
  }
}
