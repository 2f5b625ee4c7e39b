import { seconds } from '../../../base/time.ts';
import { featureCommands } from '../../../dcb/commands.ts';
import {
  dcbtool,
  fcoeModeOf,
  pathOf,
  programsFor,
  Refusal,
  readRecord,
  resetDcb,
  setFcoe,
  updateRecord,
} from '../../../dcb/programs.ts';
import type { Link } from '../../../net/link.ts';
import { CardStep } from './card-step.ts';

const PATIENCE = seconds(15);
const RETRY_INTERVAL = seconds(0.5);

/** Has lldpad negotiate Data Center Bridging on the link, and fcoemon run FCoE over it. */
export class DcbStep extends CardStep {
  protected readonly setting = 'dcb';

  async reapply(): Promise<void> {
    const { context, connection } = this.host;
    const { platform } = context;
    const { link, effective } = connection;
    const { dcb = {} } = effective;
    for (const program of programsFor(dcb)) pathOf(platform, program);
    const features = featureCommands(dcb);
    const commands = features.join(' ');
    if (readRecord(platform.files, link)?.commands !== commands) {
      await this.#patiently(() => dcbtool(platform, link, ['dcb', 'on']));
      updateRecord(platform, link, { commands: '' });
      for (const words of features) await this.#patiently(() => dcbtool(platform, link, words));
      updateRecord(platform, link, { commands });
    }
    await this.#patiently(() => setFcoe(platform, link, fcoeModeOf(dcb)));
  }

  protected async reset(link: Link): Promise<void> {
    const { context, connection } = this.host;
    if (!connection.mayCarryRoot) await resetDcb(context.platform, link);
  }

  async #patiently(command: () => Promise<void>): Promise<void> {
    const { context, sleepUntil } = this.host;
    for (const deadline = context.now() + PATIENCE; ; await sleepUntil(context.now() + RETRY_INTERVAL)) {
      try {
        return await command();
      } catch (error) {
        if (!(error instanceof Refusal) || context.now() >= deadline) throw error;
      }
    }
  }
}
