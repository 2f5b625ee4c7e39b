import { sha256 } from '@noble/hashes/sha2';
import { toHex, toUtf8 } from '../../../base/bytes.ts';
import { messageOf } from '../../../base/errors.ts';
import { type Duration, type Instant, seconds } from '../../../base/time.ts';
import type { Profile } from '../../../profile/profile.ts';
import type { LogInFailure } from '../../../supplicant/failure.ts';
import { isLacking, logInAttempts, missingEapSecrets } from '../../../supplicant/secrets.ts';
import { ssidText } from '../../../wifi/access-point.ts';
import { Association, type Refusal } from '../../../wifi/association.ts';
import { explainAbsence, isInRange, startsNetwork } from '../../../wifi/matching.ts';
import { applyCardSettings } from '../../../wifi/nl80211.ts';
import { wifiProblems } from '../../../wifi/problems.ts';
import type { Radio } from '../../../wifi/radio.ts';
import { expectedKey, secretNameOf, usesEap } from '../../../wifi/security.ts';
import { type Progress, READY, waiting } from '../../progress.ts';
import { earliestAfter } from '../../scheduler.ts';
import type { Step, StepHost } from '../step.ts';
import { SecretPrompt } from './secrets.ts';

/** NetworkManager's times: to join a network, and to get a lost one back. */
const JOIN_TIMEOUT = seconds(25);
const REJOIN_TIMEOUT = seconds(15);
/** A single scan may miss a beacon. */
const SCANS_BEFORE_ABSENT = 2;
/** What a card whose scans never end gets, beyond the carrier time-out. */
const SCAN_PATIENCE = seconds(30);

const failure = (reason: LogInFailure, problem: () => string, temporary = true): Progress => ({
  state: 'failed',
  problem,
  reason,
  temporary,
});

/** Tells a later process that wpa_supplicant's network is this very profile, unchanged. */
function labelOf({ connection, wifi, 'wifi-security': security, '802-1x': eap }: Profile): string {
  const sorted = [wifi, security, eap].map((values = {}) =>
    Object.entries(values)
      .filter(([, value]) => value !== undefined)
      .sort(),
  );
  return toHex(sha256(toUtf8(JSON.stringify([connection.uuid, sorted]))).subarray(0, 16));
}

/** Waits until the profile's network is in range, and joins it. A profile of another mode starts its own network. */
export class WifiStep implements Step {
  readonly prompt: SecretPrompt;
  readonly #startedAt: Instant;
  #association: Association | undefined;
  /** How many scans the card had finished when the search began. */
  #earlierScans = 0;
  #isSearching = true;
  #hasJoined = false;
  /** While this is true, a refused password is no failure, because somebody may yet type another. */
  #mayAskAgain = true;
  #missingSecret: string | undefined;

  constructor(readonly host: StepHost) {
    this.prompt = new SecretPrompt(host);
    this.#startedAt = this.host.context.now();
  }

  get mustStay(): boolean {
    return this.#hasJoined;
  }

  /** An absent network is like an unplugged cable: the profile is not to blame, and waits for it. */
  get keepsWaiting(): boolean {
    return this.host.connection.provisional && this.progress.state === 'failed';
  }

  get progress(): Progress {
    const [association, missing, radio] = [this.#association, this.#missingSecret, this.#radio];
    if (association?.isConnected) return READY;
    if (this.prompt.isOpen) return waiting(() => `waits for the password of ${this.#networkName}`);
    if (missing) return failure('no-secrets', () => missing, false);
    // A wpa_supplicant that is being restarted is given as long as a lost network.
    const problem = !this.#hasJoined || radio?.isOff ? radio?.problem : undefined;
    if (problem) return failure('supplicant-failed', () => problem, !radio?.isOff);
    if (this.#isSearching) return this.#searchProgress;
    if (!association) return waiting(() => `is joining ${this.#networkName}`);

    const { refusal } = association;
    if (refusal && !this.#mayAskAgain)
      return failure(refusal.secret ? 'no-secrets' : 'supplicant-disconnect', () => refusal.text);
    const explain = (): string => (this.#hasJoined ? 'has lost its connection: ' : '') + association.obstacle;
    if (this.host.context.now() < this.#joinDeadline(association))
      return waiting(this.#hasJoined ? explain : () => `is joining ${this.#networkName}`);
    const isThere = isInRange(association.profile, radio?.accessPoints ?? []);
    return failure(isThere ? 'supplicant-timeout' : 'ssid-not-found', explain);
  }

  async run(): Promise<void> {
    const { connection, context, until, confirm } = this.host;
    const [problem] = wifiProblems(connection.effective);
    if (problem) throw new Error(`${problem.property}: ${problem.message}; ${problem.fix}`);
    await until(() => Boolean(this.#radio?.isReady));
    const radio = this.#radio as Radio;
    const label = labelOf(connection.effective);
    const isJoined = radio.status.wpa_state === 'COMPLETED' && radio.status.id_str === label && !connection.manual;
    if (!isJoined) await this.#search(radio);
    this.#isSearching = false;
    confirm();
    await applyCardSettings(context.platform.kernel, connection.link, connection.effective, (error) =>
      context.log('warning', 'WIFI', `${connection.name}: ${messageOf(error)}`),
    );
    if (isJoined) this.#associate(radio, connection.effective, label).adopt();
    else await this.#join(radio, label);
    this.#mayAskAgain = false;
    this.#hasJoined = true;
  }

  tick(now: Instant): Instant {
    const association = this.#association;
    if (association) return association.isConnected ? Infinity : earliestAfter(now, [this.#joinDeadline(association)]);
    const end = this.#startedAt + this.host.connection.carrierTimeout;
    return earliestAfter(now, [end, end + SCAN_PATIENCE]);
  }

  async undo(): Promise<void> {
    await this.#association?.end();
  }

  get #radio(): Radio | undefined {
    return this.host.connection.device?.radio;
  }

  get #networkName(): string {
    return `'${ssidText(this.host.connection.effective.wifi?.ssid)}'`;
  }

  get #searchProgress(): Progress {
    const { effective, carrierTimeout, link } = this.host.connection;
    const radio = this.#radio;
    const scans = (radio?.scanner.count ?? 0) - this.#earlierScans;
    const accessPoints = radio?.accessPoints ?? [];
    const patience: Duration = carrierTimeout + (scans >= SCANS_BEFORE_ABSENT ? 0 : SCAN_PATIENCE);
    // The scan that finds the network may be the very one that ends the time.
    if (this.host.context.now() < this.#startedAt + patience || (scans > 0 && isInRange(effective, accessPoints)))
      return waiting(() => (scans > 0 ? explainAbsence(effective, accessPoints) : `scans for ${this.#networkName}`));
    if (scans > 0) return failure('ssid-not-found', () => explainAbsence(effective, accessPoints));
    const cause = link.up ? "its driver ends no scan; look for missing firmware in 'dmesg'" : 'its link is down';
    return failure('supplicant-failed', () => `cannot look for ${this.#networkName}: ${cause}`);
  }

  #joinDeadline({ since, profile }: Association): Instant {
    const timeout = this.#hasJoined ? REJOIN_TIMEOUT : seconds(profile['802-1x']?.['auth-timeout'] ?? 0);
    return since + (timeout || JOIN_TIMEOUT);
  }

  async #search(radio: Radio): Promise<void> {
    const { connection, context, until } = this.host;
    const { effective, manual, link } = connection;
    if (manual && !link.up) await context.platform.kernel.changeLink(link.index, { up: true });
    // A network of our own needs a scan only to choose its channel.
    const isFound = (): boolean =>
      startsNetwork(effective)
        ? Boolean(effective.wifi?.channel) || radio.scanner.count > 0
        : isInRange(effective, radio.accessPoints);
    this.#earlierScans = radio.scanner.count;
    if (!isFound()) radio.scanner.request();
    await until(() => radio.isReady && isFound());
  }

  #associate(radio: Radio, profile: Profile, label: string): Association {
    const { platform, log, wake } = this.host.context;
    this.#association = new Association({ platform, log, changed: wake }, radio, profile, label);
    return this.#association;
  }

  /** Resolves once it has joined. After a refusal with nobody to ask, wpa_supplicant goes on trying what it has. */
  async #join(radio: Radio, label: string): Promise<void> {
    const { connection, until, untilDone } = this.host;
    const tries = logInAttempts(connection.effective);
    let profile = await this.#withMissingSecrets(connection.effective);
    for (let attempt = 1; ; attempt++) {
      await until(() => radio.isReady);
      const association = this.#associate(radio, profile, label);
      // A mistyped key that no network could accept counts as refused without a try.
      const expected = expectedKey(profile);
      if (expected) association.refuseKey(`has to be ${expected}`);
      else await association.begin();
      await until(() => association.isConnected || association.refusal !== undefined);
      const secret: Refusal['secret'] = attempt < tries ? association.refusal?.secret : undefined;
      const answered =
        secret && (await association.pauseFor(untilDone(this.prompt.ask(profile, secret.setting, [secret.key], true))));
      if (!answered || association.isConnected) {
        this.#mayAskAgain = false;
        return until(() => association.isConnected);
      }
      profile = answered;
    }
  }

  /** Where nobody answers, the step fails and this never resolves. */
  async #withMissingSecrets(profile: Profile): Promise<Profile> {
    const key = secretNameOf(profile);
    const [setting, keys] = usesEap(profile)
      ? (['802-1x', missingEapSecrets(profile, this.host.context.platform.files)] as const)
      : (['wifi-security', key && isLacking(profile, 'wifi-security', key) ? [key] : []] as const);
    if (keys.length === 0) return profile;
    const answered = await this.host.untilDone(this.prompt.ask(profile, setting, keys, false));
    if (answered) return answered;
    const fix = "store it in the profile, or use 'nmcli --ask'";
    this.#missingSecret = `${this.#networkName} needs ${setting}.${keys[0]}, which nobody has supplied; ${fix}`;
    await this.host.until(() => false);
    return profile;
  }
}
