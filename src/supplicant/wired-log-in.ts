import { messageOf } from '../base/errors.ts';
import type { Log } from '../base/log.ts';
import { type Duration, formatDuration, type Instant, seconds } from '../base/time.ts';
import type { Link } from '../net/link.ts';
import type { Platform } from '../platform-api.ts';
import { type Profile, type SettingName, valueOf } from '../profile/profile.ts';
import { EapExchange, type EapFailure } from './eap-events.ts';
import { eapFields } from './eap-fields.ts';
import { macsecFields, usesPresharedKey } from './macsec-fields.ts';
import { removeMacsecKeys } from './macsec-keys.ts';
import { addNetwork, text } from './network.ts';
import { isLacking, isNotStored, logInAttempts, missingEapSecrets } from './secrets.ts';
import { Supplicant } from './supplicant.ts';

const DEFAULT_AUTH_TIMEOUT = seconds(25);
const START_PAUSE = { first: seconds(1), longest: seconds(4) };
/** wpa_supplicant has no event for the end of a key agreement, so it is asked until it reports one. */
const MKA_POLL = { first: 100, overdue: seconds(2) };

export const authTimeout = (profile: Profile): Duration =>
  seconds(valueOf(profile, '802-1x', 'auth-timeout')) || DEFAULT_AUTH_TIMEOUT;

export type LogInState =
  | { readonly name: 'authenticating' | 'asking' | 'authenticated' }
  /** With `temporary`, the cause lies in the network, and with `lacksSecret` in a missing or refused secret. A later success ends any failure. */
  | { readonly name: 'failed'; readonly problem: string; readonly temporary?: boolean; readonly lacksSecret?: boolean };

export interface LogInHost {
  readonly platform: Platform;
  readonly log: Log;
  /** The link that faces the switch. For MACsec that is the parent. */
  readonly link: Link;
  readonly bridge?: string;
  /** The index of the MACsec link. */
  readonly macsecIndex?: number;
  /** Resolves to the profile with the answer in it, or to undefined where none came. */
  ask(profile: Profile, setting: SettingName, keys: string[], isRetry: boolean): Promise<Profile | undefined>;
  /** The state or a deadline has changed. */
  changed(): void;
}

/** Logs one link in with 802.1X or MACsec, and keeps it logged in. */
export class WiredLogIn {
  state: LogInState = { name: 'authenticating' };
  readonly #host: LogInHost;
  readonly #supplicant: Supplicant;
  readonly #isMacsec: boolean;
  /** With the secrets that have been asked for. */
  #profile: Profile;
  #eap: EapExchange;
  #isStarted = false;
  #isConfigured = false;
  #isOver = false;
  /** The tasks that talk to the supplicant run one after the other. */
  #lastTask: Promise<void> = Promise.resolve();
  #lacksSecret = false;
  #refusals = 0;
  #deadline: Instant = Infinity;
  #sendStartAt: Instant = Infinity;
  #startPause: Duration = START_PAUSE.first;
  #pollAt: Instant = Infinity;

  constructor(host: LogInHost, profile: Profile) {
    const { platform, log, link, bridge } = host;
    this.#host = host;
    this.#profile = profile;
    this.#isMacsec = profile.connection.type === 'macsec';
    this.#eap = new EapExchange(profile, platform);
    this.#supplicant = new Supplicant(
      platform,
      log,
      { link, bridge, driver: this.#isMacsec ? 'macsec_linux' : 'wired' },
      {
        event: (line) => this.#hear(line),
        restarted: () => this.#startOver(),
        lost: (problem) => this.#enter({ name: 'failed', problem, temporary: true }),
      },
    );
  }

  start(): void {
    this.#enqueue(async () => {
      if (!this.#isStarted) await this.#supplicant.start();
      this.#isStarted = true;
      this.#isConfigured = this.#supplicant.adopted && (await this.#isSecured());
      if (this.#isConfigured) this.#succeed();
      else await this.#configure();
    });
  }

  /** A switch closes its port when carrier is lost, and the supplicant does not notice. */
  carrierChanged(hasCarrier: boolean): void {
    // Plugging the cable in anew is how a person asks for another try, such as after a question went unanswered.
    if (!this.#isConfigured && hasCarrier && this.state.name === 'failed') this.start();
    if (!this.#isConfigured || this.state.name === 'asking') return;
    this.#clearDeadlines();
    this.#enter({ name: 'authenticating' });
    if (hasCarrier) this.#enqueue(() => this.#configure());
  }

  /**
   * The supplicant takes the MACsec link down when its peer falls silent, and has no event for that. With EAP it then
   * waits for ever, while a switch that has restarted waits for a new log-in.
   */
  macsecLinkIsDown(): void {
    this.#enqueue(async () => {
      if (this.state.name !== 'authenticated' || (await this.#isSecured()) || this.#supplicant.isRestarting) return;
      this.#host.log('warning', 'SUPPLICANT', `${this.#host.link.name}: MACsec: the peer is gone; logging in again`);
      this.#enter({ name: 'authenticating' });
      await this.#configure();
    });
  }

  /** Returns the next deadline. */
  tick(now: Instant): Instant {
    if (now >= this.#deadline) this.#timeOut();
    if (now >= this.#sendStartAt) {
      this.#sendStartAt = now + this.#startPause;
      this.#startPause = Math.min(2 * this.#startPause, START_PAUSE.longest);
      // Left alone, the supplicant waits 2 s before its first EAPOL-Start and 30 s between the others.
      this.#tell('LOGON');
    }
    if (now >= this.#pollAt) {
      this.#pollAt = now + (this.state.name === 'failed' ? MKA_POLL.overdue : MKA_POLL.first);
      void this.#isSecured().then((isSecured) => isSecured && this.#pollAt < Infinity && this.#succeed());
    }
    return Math.min(this.#deadline, this.#sendStartAt, this.#pollAt);
  }

  stop(): Promise<void> {
    this.#isOver = true;
    return this.#supplicant.stop();
  }

  /** A switch keeps an 802.1X port open without a supplicant, but MACsec's keys end with it. */
  async leave(): Promise<void> {
    if (!this.#isMacsec || this.state.name !== 'authenticated') return this.stop();
    this.#isOver = true;
    this.#supplicant.leave();
  }

  get #now(): Instant {
    return this.#host.platform.clock.now();
  }

  #enqueue(task: () => Promise<void>): void {
    this.#lastTask = this.#lastTask
      .then(() => (this.#isOver ? undefined : task()))
      .catch((error: unknown) => {
        // A supplicant that died is started again, and then configured anew.
        if (!this.#supplicant.isRestarting) this.#fail(messageOf(error));
      });
  }

  #tell(command: string): void {
    this.#supplicant.request(command).catch(() => {});
  }

  async #configure(keepsFailure = false): Promise<void> {
    const { platform, link, macsecIndex } = this.#host;
    const supplicant = this.#supplicant;
    await this.#obtainSecrets();
    if (this.#isOver) return;
    const profile = this.#profile;
    const isPreshared = usesPresharedKey(profile);
    const macsec = this.#isMacsec ? macsecFields(profile) : {};
    const eap = isPreshared ? {} : eapFields(profile, platform.files, link.name);
    const common = { id_str: text(profile.connection.uuid), key_mgmt: 'IEEE8021X', eapol_flags: '0' };
    await supplicant.command('REMOVE_NETWORK all');
    if (macsecIndex !== undefined) await removeMacsecKeys(platform.kernel, macsecIndex);
    await supplicant.command('AP_SCAN 0');
    // After its last EAPOL-Start the supplicant would take the port for an open one, and ask no more.
    await supplicant.command('SET EAPOL::maxStart 1000000');
    const id = await addNetwork(supplicant, { ...common, ...eap, ...macsec });
    this.#eap = new EapExchange(profile, platform);
    this.#isConfigured = true;
    if (this.state.name !== 'authenticated') {
      this.#deadline = this.#now + authTimeout(profile);
      this.#pollAt = isPreshared ? this.#now : Infinity;
      this.#enter(keepsFailure ? this.state : { name: 'authenticating' });
    }
    await supplicant.command(`SELECT_NETWORK ${id}`);
  }

  async #obtainSecrets(): Promise<void> {
    const profile = this.#profile;
    const setting = usesPresharedKey(profile) ? 'macsec' : '802-1x';
    const keys =
      setting === 'macsec'
        ? ['mka-cak'].filter((key) => isLacking(profile, setting, key))
        : missingEapSecrets(profile, this.#host.platform.files);
    const [key] = keys;
    if (key === undefined) return;
    this.#enter({ name: 'asking' });
    const answered = await this.#host.ask(profile, setting, keys, false);
    this.#lacksSecret = !answered;
    if (answered) this.#profile = answered;
    else if (isNotStored(profile, setting, key)) throw new Error(`${setting}.${key} is not stored, and nobody gave it`);
    else throw new Error(`${setting}.${key} is missing; add it, or set ${key}-flags=2 to be asked for it`);
  }

  #startOver(): void {
    if (this.#isMacsec) this.#enter({ name: 'authenticating' });
    this.#enqueue(() => this.#configure());
  }

  #hear(line: string): void {
    if (!this.#isConfigured || usesPresharedKey(this.#profile)) return;
    if (line.startsWith('Associated with')) {
      this.#startPause = START_PAUSE.first;
      this.#sendStartAt = this.#now;
      // The port may be open already, and then there is no deadline that would end the repetition.
      if (this.#deadline === Infinity) this.#startPause = Infinity;
      this.#host.changed();
    }
    const outcome = this.#eap.hear(line);
    if (!outcome || this.state.name === 'asking') return;
    if (outcome.type === 'failure') this.#refused(outcome);
    else if (!this.#isMacsec) this.#succeed();
    // The supplicant would keep the old key agreement beside the new one, and remove their shared channel as it expires.
    else if (this.state.name === 'authenticated') this.#startOver();
    else {
      this.#deadline = Math.min(this.#deadline, this.#now + authTimeout(this.#profile));
      this.#pollAt = this.#now;
      this.#host.changed();
    }
  }

  #refused({ text: problem, secret }: EapFailure): void {
    this.#lacksSecret = secret !== undefined;
    const hasTriesLeft = ++this.#refusals < logInAttempts(this.#profile);
    const hasGivenUp = this.state.name === 'failed' && !this.state.temporary;
    if (secret === undefined || !hasTriesLeft || hasGivenUp) {
      this.#fail(problem);
      return;
    }
    this.#clearDeadlines();
    this.#enter({ name: 'asking' });
    this.#enqueue(async () => {
      const answered = await this.#host.ask(this.#profile, '802-1x', [secret], true);
      if (!answered) throw new Error(problem);
      this.#profile = answered;
      await this.#configure();
    });
  }

  async #isSecured(): Promise<boolean> {
    const status = this.#isMacsec ? await this.#supplicant.request('STATUS').catch(() => '') : '';
    const isOurs = status.includes(`\nid_str=${this.#profile.connection.uuid}\n`);
    return isOurs && /^Secured=Yes$/m.test(status) && /^Number of Keys (Distributed|Received)=[1-9]/m.test(status);
  }

  /** The attempts go on, so a switch that comes late still opens the port. */
  #timeOut(): void {
    const after = `after ${formatDuration(authTimeout(this.#profile))}`;
    const orOptional = this.#isMacsec ? '' : ', or set 802-1x.optional=true';
    const advice = this.#eap.started ? '' : `; check that the switch port asks for 802.1X${orOptional}`;
    const awaitsKey = this.#pollAt < Infinity;
    const isPreshared = usesPresharedKey(this.#profile);
    const problem = awaitsKey
      ? `no peer has agreed on a key ${after}; check that the switch runs MKA${isPreshared ? ' with the same key' : ''}`
      : `${this.#eap.timeoutText()} ${after}${advice}`;
    this.#deadline = Infinity;
    // The supplicant offers a key from EAP for only 6 s, so a further attempt needs a new log-in.
    if (awaitsKey && !isPreshared) this.#enqueue(() => this.#configure(true));
    // Each EAPOL-Start makes some switches begin again, which would keep an optional port out of its guest VLAN.
    if (valueOf(this.#profile, '802-1x', 'optional')) {
      this.#sendStartAt = Infinity;
      this.#tell('SET EAPOL::maxStart 3');
    }
    this.#enter({ name: 'failed', problem, temporary: true });
  }

  #succeed(): void {
    this.#refusals = 0;
    this.#clearDeadlines();
    this.#enter({ name: 'authenticated' });
  }

  #fail(problem: string): void {
    this.#clearDeadlines();
    this.#enter({ name: 'failed', problem, lacksSecret: this.#lacksSecret });
  }

  #clearDeadlines(): void {
    this.#deadline = Infinity;
    this.#sendStartAt = Infinity;
    this.#pollAt = Infinity;
  }

  #enter(state: LogInState): void {
    if (this.#isOver) return;
    this.state = state;
    this.#host.changed();
  }
}
