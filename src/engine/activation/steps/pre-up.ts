import type { Profile } from '../../../profile/profile.ts';
import { type Progress, READY, waiting } from '../../progress.ts';
import type { EngineHooks, Step, StepHost } from '../step.ts';

const delayOf = ({ connection }: Profile): number => connection['wait-activation-delay'] ?? 0;

export const hasPreUpWork = (profile: Profile, engine: EngineHooks): boolean =>
  engine.hasScripts('pre-up') || delayOf(profile) > 0;

/** Waits for the pre-up dispatcher scripts, and then for `connection.wait-activation-delay`. */
export class PreUpStep implements Step {
  progress: Progress = waiting(() => 'waits for its pre-up dispatcher scripts');

  constructor(readonly host: StepHost) {}

  async run(): Promise<void> {
    const { context, connection, dispatch, untilDone, sleepUntil } = this.host;
    await untilDone(dispatch('pre-up'));
    this.progress = waiting(() => 'waits for its wait-activation-delay');
    const delay = delayOf(connection.effective);
    if (delay > 0) await sleepUntil(context.platform.clock.now() + delay);
    this.progress = READY;
  }
}
