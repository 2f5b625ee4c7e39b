import type { Instant } from '../../../base/time.ts';
import { endOfMtuGrace, explainObstacle, obstacleOf, patienceWith } from '../../device/carrier.ts';
import type { Device } from '../../device/device.ts';
import { asksForAddress } from '../../profiles/predicates.ts';
import { type Progress, READY, waitingUnless } from '../../progress.ts';
import { earliestAfter } from '../../scheduler.ts';
import { dependsOnPorts, goesWithoutCarrier } from '../carrier-watch.ts';
import type { Step, StepHost } from '../step.ts';

/** Waits until the link's frames reach the wire, through whatever parents and ports it has. */
export class CarrierStep implements Step {
  readonly keepsWaiting = true;

  constructor(readonly host: StepHost) {}

  get progress(): Progress {
    const wait = this.#wait();
    if (!wait) return READY;
    const { device, obstacle, since, deadline } = wait;
    const { network, context } = this.host;
    return waitingUnless(context.now() >= deadline, () =>
      explainObstacle(network, device, obstacle, context.now() - since),
    );
  }

  async run(): Promise<void> {
    const { connection, ip, until, confirm } = this.host;
    // A port has no addresses that need carrier, and those of an earlier profile must go at once.
    if (!asksForAddress(connection.profile)) ip.start();
    // A bond or bridge whose ports never come still gets its static addresses, though it is not ready.
    await until(() => {
      const { state } = this.progress;
      return state === 'ready' || (state === 'failed' && this.#isOptional);
    });
    confirm();
  }

  tick(now: Instant): Instant {
    const isBlocked = this.host.connection.carrier.blockedSince !== undefined;
    return isBlocked ? earliestAfter(now, [this.#wait()?.deadline]) : Infinity;
  }

  get #isOptional(): boolean {
    const { profile, device, manual } = this.host.connection;
    return goesWithoutCarrier(profile, manual || Boolean(device?.settings.ignoreCarrier));
  }

  /** Which link is being waited for and until when. It is undefined if there is nothing to wait for. */
  #wait(): { device: Device; obstacle: Device; since: Instant; deadline: Instant } | undefined {
    const { network, context, connection } = this.host;
    const { device, profile } = connection;
    const isNeeded = !this.#isOptional || (context.behavior.requiresPorts && dependsOnPorts(network.catalog, profile));
    const obstacle = device && isNeeded ? obstacleOf(network, device) : undefined;
    if (!device || !obstacle) return undefined;
    const since = connection.carrier.blockedSince ?? context.platform.clock.now();
    const usualEnd = since + patienceWith(network, obstacle, connection.carrierTimeout);
    return { device, obstacle, since, deadline: Math.max(usualEnd, endOfMtuGrace(network, device)) };
  }
}
