import { type Instant, seconds } from '../../../base/time.ts';
import { FAMILIES } from '../../../net/ip.ts';
import type { Link } from '../../../net/link.ts';
import { valueOf } from '../../../profile/profile.ts';
import { type LogInState, WiredLogIn } from '../../../supplicant/wired-log-in.ts';
import { type Progress, READY, waiting } from '../../progress.ts';
import type { Step, StepHost } from '../step.ts';
import { SecretPrompt } from './secrets.ts';

/** How often the supplicant is asked about a MACsec link that is down although it has logged in. */
const DOWN_CHECK_INTERVAL = seconds(2);
/** The supplicant may leave the link down after a new key. For this long, that is not taken for an administrator's wish. */
const RAISE_TIME = seconds(5);

/** Logs a wired link in with 802.1X or MACsec, before it gets its addresses. */
export class LogInStep implements Step {
  /** Even for 802.1X, a process has to be there when the switch asks again. */
  readonly needsProcess = true;
  readonly mustStay: boolean;
  readonly prompt: SecretPrompt;
  readonly #logIn: WiredLogIn;
  readonly #protocol: '802.1X' | 'MACsec';
  readonly #wireIndex: number;
  /** Whether the activation goes on when the log-in fails. */
  readonly #isOptional: boolean;
  #hadCarrier: boolean;
  #nextDownCheck: Instant = 0;
  #loggedInAt: Instant = -Infinity;
  #hasPassed = false;
  #lastState: LogInState | undefined;

  constructor(private readonly host: StepHost) {
    const { context, connection } = host;
    const { platform, log, behavior } = context;
    const { effective, link, manual, device } = connection;
    const { links } = platform.kernel;
    const isMacsec = effective.connection.type === 'macsec';
    const wire = (isMacsec && links.get(link.parent ?? 0)) || link;
    const controller = links.get(wire.controller ?? 0);
    // An earlier process opened the port, and ending this activation would take away addresses that are in use.
    const isTakenOver =
      behavior.restartsFailedActivations &&
      !manual &&
      !isMacsec &&
      device?.saved.uuid === connection.uuid &&
      (link.controller !== undefined || FAMILIES.some((family) => connection.inherited(family).addresses.length > 0)) &&
      context.booting;
    this.prompt = new SecretPrompt(host);
    this.#protocol = isMacsec ? 'MACsec' : '802.1X';
    this.#wireIndex = wire.index;
    this.#hadCarrier = wire.carrier;
    this.#isOptional = isTakenOver || (!isMacsec && valueOf(effective, '802-1x', 'optional'));
    this.mustStay = isMacsec;
    this.#logIn = new WiredLogIn(
      {
        platform,
        log,
        link: wire,
        macsecIndex: isMacsec ? link.index : undefined,
        bridge: controller?.kind === 'bridge' ? controller.name : undefined,
        ask: (...question) => this.prompt.ask(...question),
        changed: () => this.#changed(),
      },
      effective,
    );
  }

  get progress(): Progress {
    const { state } = this.#logIn;
    if (this.#isSatisfied || (this.#isOptional && this.#hasPassed)) return READY;
    if (state.name !== 'failed')
      return waiting(() => `waits for ${state.name === 'asking' ? 'a secret for ' : ''}its ${this.#protocol} log-in`);
    const { problem, temporary, lacksSecret } = state;
    const reason = lacksSecret ? 'no-secrets' : temporary ? 'supplicant-timeout' : 'supplicant-disconnect';
    return { state: 'failed', problem: () => `${this.#protocol}: ${problem}`, temporary, reason };
  }

  async run(): Promise<void> {
    this.#logIn.start();
    // The supplicant brings a MACsec link up a moment after it reports the key.
    await this.host.until(() => this.#isSatisfied && (this.#protocol !== 'MACsec' || this.host.connection.link.up));
    this.#hasPassed = true;
  }

  tick(now: Instant): Instant {
    const hasCarrier = this.#wire?.carrier ?? false;
    if (hasCarrier !== this.#hadCarrier) this.#logIn.carrierChanged(hasCarrier);
    this.#hadCarrier = hasCarrier;
    const { link } = this.host.connection;
    const isDown = this.#protocol === 'MACsec' && this.#isSatisfied && !link.up;
    if (isDown && now >= this.#nextDownCheck) {
      this.#nextDownCheck = now + DOWN_CHECK_INTERVAL;
      this.#logIn.macsecLinkIsDown();
      const { kernel } = this.host.context.platform;
      if (now < this.#loggedInAt + RAISE_TIME) kernel.changeLink(link.index, { up: true }).catch(() => {});
    }
    return Math.min(this.#logIn.tick(now), isDown ? this.#nextDownCheck : Infinity);
  }

  undo(): Promise<void> {
    return this.#logIn.stop();
  }

  leave(): Promise<void> {
    return this.#logIn.leave();
  }

  get #wire(): Link | undefined {
    return this.host.context.platform.kernel.links.get(this.#wireIndex);
  }

  get #isSatisfied(): boolean {
    const { name } = this.#logIn.state;
    return name === 'authenticated' || (name === 'failed' && this.#isOptional);
  }

  #changed(): void {
    const { context, connection } = this.host;
    const { state } = this.#logIn;
    const isNew = state.name !== this.#lastState?.name;
    this.#lastState = state;
    context.wake();
    if (!isNew) return;
    this.host.changed();
    const subject = `${connection.name}: ${this.#protocol}`;
    if (state.name === 'failed' && this.#isOptional)
      context.log('warning', 'SUPPLICANT', `${subject}: ${state.problem}; going on without a log-in`);
    if (state.name !== 'authenticated') return;
    this.#loggedInAt = context.now();
    this.#nextDownCheck = this.#loggedInAt + DOWN_CHECK_INTERVAL;
    const isReported = context.behavior.reportsDuringStartup || !context.booting;
    context.log(isReported ? 'info' : 'debug', 'SUPPLICANT', `${subject}: logged in`);
    // Requests that were sent into the closed port are lost, and the switch may have moved the port to another VLAN.
    if (connection.stack?.started) for (const run of connection.stack.families) run.carrierReturned();
  }
}
