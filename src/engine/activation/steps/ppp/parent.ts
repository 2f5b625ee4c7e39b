import type { Instant } from '../../../../base/time.ts';
import { type CarrierWait, carrierWait } from '../../../device/carrier.ts';
import type { Device } from '../../../device/device.ts';
import { parentDevice } from '../../../device/network.ts';
import { type Progress, READY, waitingUnless } from '../../../progress.ts';
import { earliestAfter } from '../../../scheduler.ts';
import { relyOn } from '../../link-setup.ts';
import type { Step, StepHost } from '../../step.ts';
import { awaitParent } from '../create-link.ts';

/** Brings up the link that `pppoe.parent` names, and waits until its frames reach the wire. */
export class ParentCarrierStep implements Step {
  readonly keepsWaiting = true;
  /** It is undefined before and after the wait for carrier. */
  #since: Instant | undefined;

  constructor(readonly host: StepHost) {}

  get progress(): Progress {
    const wait = this.#wait();
    return wait ? waitingUnless(this.host.context.now() >= wait.deadline, wait.explain) : READY;
  }

  async run(): Promise<void> {
    const { context, until, confirm } = this.host;
    do {
      await awaitParent(this.host);
      await relyOn(this.host.network, this.#parent);
      this.#since = context.platform.clock.now();
      await until(() => !this.#wait());
      this.#since = undefined;
    } while (!this.#parent);
    confirm();
  }

  tick(now: Instant): Instant {
    return earliestAfter(now, [this.#wait()?.deadline]);
  }

  get #parent(): Device | undefined {
    return parentDevice(this.host.network, this.host.connection.profile);
  }

  #wait(): CarrierWait | undefined {
    const parent = this.#parent;
    if (this.#since === undefined || !parent) return undefined;
    const wait = carrierWait(this.host.network, parent, this.#since, parent.settings.carrierWaitTimeout);
    return wait && { ...wait, explain: () => `is on ${parent.link.name}, which ${wait.explain()}` };
  }
}
