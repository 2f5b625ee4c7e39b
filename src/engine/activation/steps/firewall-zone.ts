import { messageOf } from '../../../base/errors.ts';
import { printable } from '../../../base/text.ts';
import { seconds } from '../../../base/time.ts';
import { type Progress, READY, waiting } from '../../progress.ts';
import { inTurn } from '../../scheduler.ts';
import type { Step, StepHost } from '../step.ts';

const FIREWALLD = 'org.fedoraproject.FirewallD1';
const OBJECT = '/org/fedoraproject/FirewallD1';
const TIME_LIMIT = seconds(10);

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

  /**
   * Resolves to what went wrong. The runner has no D-Bus client, and `firewall-cmd` would turn round and ask the
   * daemon to change the profile.
   */
  async #call(method: string, zone: string): Promise<string | undefined> {
    const { context, connection } = this.host;
    const { host } = context.platform;
    // A machine without firewalld, such as an initrd, has no zones.
    if (host.findProgram('firewalld') === undefined) return undefined;
    const [dbusSend, busctl] = [host.findProgram('dbus-send'), host.findProgram('busctl')];
    const program = dbusSend ?? busctl;
    if (program === undefined) return 'neither dbus-send nor busctl is installed';
    const values = [zone, connection.link.name];
    const args = dbusSend
      ? ['--system', '--print-reply', `--dest=${FIREWALLD}`, OBJECT, `${FIREWALLD}.zone.${method}`]
      : ['call', '--', FIREWALLD, OBJECT, `${FIREWALLD}.zone`, method, 'ss'];
    try {
      const all = [...args, ...values.map((value) => (dbusSend ? `string:${value}` : value))];
      const { exitCode, timedOut, output } = await host.run(program, all, { timeout: TIME_LIMIT });
      if (exitCode === 0 || output.includes('ZONE_ALREADY_SET')) return undefined;
      return timedOut ? 'firewalld did not answer' : printable(output.trim());
    } catch (error) {
      return messageOf(error);
    }
  }
}
