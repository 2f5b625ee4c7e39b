import type { Cancel } from '../../../../base/time.ts';
import type { Step, StepHost } from '../../step.ts';
import { listenForLldp } from './listener.ts';

/** `connection.lldp`: collects what the link's neighbours announce, for as long as the profile is active. */
export class LldpStep implements Step {
  #stop: Cancel | undefined;

  constructor(readonly host: StepHost) {}

  async run(): Promise<void> {
    const { context, connection, changed, untilDone } = this.host;
    const sockets = await untilDone(context.platform.sockets.services());
    if (connection.device) this.#stop = listenForLldp(context, sockets, connection.device, () => changed());
  }

  async undo(): Promise<void> {
    this.#stop?.();
    this.host.changed();
  }

  async leave(): Promise<void> {
    this.#stop?.();
  }
}
