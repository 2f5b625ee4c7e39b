import type { Instant } from '../../../../base/time.ts';
import { explainObstacle, obstacleOf, patienceWith } from '../../../device/carrier.ts';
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
    const { network, context } = this.host;
    const wait = this.#wait();
    if (!wait) return READY;
    const { parent, obstacle, since, deadline } = wait;
    const { clock } = context.platform;
    const explain = (): string =>
      `is on ${parent.link.name}, which ${explainObstacle(network, parent, obstacle, clock.now() - since)}`;
    return waitingUnless(clock.now() >= deadline, explain);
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

  #wait(): { parent: Device; obstacle: Device; since: Instant; deadline: Instant } | undefined {
    const { network } = this.host;
    const since = this.#since;
    const parent = since === undefined ? undefined : this.#parent;
    const obstacle = parent && obstacleOf(network, parent);
    if (since === undefined || !parent || !obstacle) return undefined;
    const deadline = since + patienceWith(network, obstacle, parent.settings.carrierWaitTimeout);
    return { parent, obstacle, since, deadline };
  }
}
