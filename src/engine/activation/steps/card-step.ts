import { messageOf } from '../../../base/errors.ts';
import type { Link } from '../../../net/link.ts';
import type { Ending } from '../../device/device.ts';
import { type Progress, READY, waiting } from '../../progress.ts';
import type { Step, StepHost } from '../step.ts';

/** Sets up a feature of the card that guests or storage depend on, whether or not the card's own addresses work. */
export abstract class CardStep implements Step {
  progress: Progress = waiting(() => `waits for its [${this.setting}] to be applied`);
  protected abstract readonly setting: 'dcb' | 'sriov';

  constructor(readonly host: StepHost) {}

  abstract reapply(): Promise<void>;
  protected abstract reset(link: Link): Promise<void>;

  async run(): Promise<void> {
    try {
      await this.reapply();
      this.progress = READY;
    } catch (error) {
      const reason = this.setting === 'dcb' ? 'dcb-fcoe-failed' : 'sriov-configuration-failed';
      this.progress = { state: 'failed', problem: () => messageOf(error), reason };
      throw error;
    }
  }

  /** The feature outlasts a failure, a pulled cable, and a change to another profile that has it too. */
  async undo({ reason, problem, keep }: Ending): Promise<void> {
    const { connection } = this.host;
    const { device } = connection;
    if (!device || problem || reason === 'removed' || reason === 'carrier' || keep === 'link-and-addresses') return;
    if (device.current === connection || !device.current?.effective[this.setting]) await this.reset(device.link);
  }
}
