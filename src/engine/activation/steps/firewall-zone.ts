import { printable } from '../../../base/text.ts';
import { inTurn } from '../../../base/turns.ts';
import { callFirewalld } from '../../../firewalld/zones.ts';
import { type Progress, READY, waiting } from '../../progress.ts';
import type { Step, StepHost } from '../step.ts';

/** Puts the link in firewalld's `connection.zone`, before it has an address. */
export class FirewallZoneStep implements Step {
  progress: Progress = waiting(() => 'waits for firewalld');
  /** The zone that was last asked for. */
  #zone: string | undefined;

  constructor(readonly host: StepHost) {}

  async run(): Promise<void> {
    await this.host.untilDone(this.reapply());
    this.progress = READY;
  }

  reapply(): Promise<void> {
    const { context, connection } = this.host;
    const { zone = '' } = connection.effective.connection;
    return inTurn(this, async () => {
      if (zone === this.#zone) return;
      this.#zone = zone;
      const problem = await this.#call('changeZoneOfInterface', zone);
      if (problem === undefined) return;
      const fix = 'check connection.zone against "firewall-cmd --get-zones", and that firewalld runs';
      context.log('warning', 'DEVICE', `${connection.name}: is not in the zone ${printable(zone)}: ${problem}; ${fix}`);
    });
  }

  async undo(): Promise<void> {
    // A profile that stays active and has lost its zone goes to the default one, for which the empty name stands.
    await inTurn(this, () => this.#call(this.host.connection.ending ? 'removeInterface' : 'changeZoneOfInterface', ''));
  }

  async #call(method: string, zone: string): Promise<string | undefined> {
    const { context, connection } = this.host;
    return callFirewalld(context.platform.host, method, zone, connection.link.name);
  }
}
