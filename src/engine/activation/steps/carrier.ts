import type { Instant } from '../../../base/time.ts';
import {
  type CarrierWait,
  carrierWait,
  dependsOnPorts,
  endOfMtuGrace,
  goesWithoutCarrier,
} from '../../device/carrier.ts';
import { asksForAddress } from '../../profiles/predicates.ts';
import { type Progress, READY, waitingUnless } from '../../progress.ts';
import { earliestAfter } from '../../scheduler.ts';
import type { Step, StepHost } from '../step.ts';

/** Waits until the link's frames reach the wire, through whatever parents and ports it has. */
export class CarrierStep implements Step {
  readonly keepsWaiting = true;

  constructor(readonly host: StepHost) {}

  get progress(): Progress {
    const wait = this.#wait();
    return wait ? waitingUnless(this.host.context.now() >= wait.deadline, wait.explain) : READY;
  }

  async run(): Promise<void> {
    const { connection, ip, until, confirm } = this.host;
    // A port has no addresses that need carrier, and those of an earlier profile must go at once.
    if (!asksForAddress(connection.profile)) ip.stack?.start();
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

  #wait(): CarrierWait | undefined {
    const { network, context, connection } = this.host;
    const { device, profile, carrier } = connection;
    const isNeeded = !this.#isOptional || (context.behavior.requiresPorts && dependsOnPorts(network.catalog, profile));
    if (!device || !isNeeded) return undefined;
    const wait = carrierWait(network, device, carrier.blockedSince, connection.carrierTimeout);
    return wait && { ...wait, deadline: Math.max(wait.deadline, endOfMtuGrace(network, device)) };
  }
}
