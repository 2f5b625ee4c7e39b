import { messageOf } from '../../../base/errors.ts';
import { type Progress, READY, waiting } from '../../progress.ts';
import type { Step, StepHost } from '../step.ts';

/** Has the daemon bring up the VPNs in `connection.secondaries`, and waits for them. */
export class SecondariesStep implements Step {
  progress: Progress = waiting(() => 'waits for the VPNs in connection.secondaries');
  awaitsSecondaries = true;

  constructor(readonly host: StepHost) {}

  async run(): Promise<void> {
    const { context, connection, engine, changed, until } = this.host;
    // A plug-in needs this link's name servers, and starts only on a device that is in the state `secondaries`.
    changed(true);
    await until(() => true);
    // Addresses that an earlier process handed over are in use, so a VPN that fails must not cost them.
    const wasHandedOver = context.booting && !connection.manual && connection.device?.saved.uuid === connection.uuid;
    const succeed = (): void => {
      this.progress = READY;
    };
    const fail = (error: unknown): void => {
      const problem = (): string => messageOf(error);
      if (wasHandedOver) context.log('warning', 'DEVICE', `${connection.name}: stays up, but ${problem()}`);
      this.progress = wasHandedOver
        ? READY
        : { state: 'failed', problem, reason: 'secondary-connection-failed', temporary: true };
    };
    void engine.startSecondaries?.(connection, connection.manual).then(succeed, fail).then(context.wake);
    await until(() => this.progress === READY);
    this.awaitsSecondaries = false;
  }
}
