import { messageOf } from '../../base/errors.ts';
import { type Cancel, formatDuration, seconds } from '../../base/time.ts';
import type { Family } from '../../net/ip.ts';
import { type Profile, withValues } from '../../profile/profile.ts';
import { logInAttempts, type SecretQuestion } from '../../supplicant/secrets.ts';
import { BusError, type Dictionary, hasErrorName, type Incoming } from '../dbus/bus/message.ts';
import { NM } from '../dbus/names.ts';
import { type BusSettings, encodeProfile, encodeSecrets } from '../dbus/settings/encode.ts';
import { VpnEnding, type VpnReason } from './ending.ts';
import { type GeneralConfig, type PluginConfig, readGeneralConfig, readIpConfig } from './plugin-config.ts';
import { PluginService, type ServiceOptions } from './plugin-service.ts';

/** `NMVpnServiceState` and `NMVpnPluginFailure`. */
const SERVICE_STATES = { starting: 3, started: 4, stopped: 6 };
const FAILURES = { login: 0, ipConfig: 2 };

const NOT_INTERACTIVE = `${NM}.VPN.Error.InteractiveNotSupported`;
const SETTINGS = 'a{sa{sv}}';
const DEFAULT_TIMEOUT = 60;

const REFUSED = 'the server refused the log-in; check the user name, the password and the certificate';

export type SessionStage = 'prepare' | 'need-auth' | 'connect' | 'ip-config';

export interface SessionOptions extends Omit<ServiceOptions, 'heard'> {
  readonly profile: Profile;
  /** Every agent can be told which secret is wanted, so the plug-in may ask for secrets as it goes. */
  readonly isInteractive: boolean;
  ask(keys: readonly string[], how: { readonly isRetry: boolean; readonly mayPrompt: boolean }): SecretQuestion;
  changed(): void;
}

/** One run of a plug-in: gives it the profile and its secrets, and collects what it reports. */
export class PluginSession {
  readonly service: PluginService;
  /** It has the secrets that agents have supplied. */
  profile: Profile;
  stage: SessionStage = 'prepare';
  /** The last complete report. Each is a new object. */
  config: PluginConfig | undefined;
  readonly #options: SessionOptions;
  #general: GeneralConfig | undefined;
  #ip: PluginConfig['ip'] = {};
  #awaited = new Set<Family>();
  #serviceState = 0;
  #failure: number | undefined;
  #refusals = 0;
  #question: SecretQuestion | undefined;
  #cancelTimeout: Cancel | undefined;
  #isStopped = false;

  constructor(options: SessionOptions) {
    this.#options = options;
    this.profile = options.profile;
    const heard = (signal: Incoming): void => void this.#guarded(() => this.#hear(signal));
    // A plug-in may exit after `Failure` without saying that it has stopped.
    const ended = (ending: VpnEnding): void => options.ended(this.#failure === undefined ? ending : this.#whyStopped());
    this.service = new PluginService({ ...options, heard, ended });
    void this.#guarded(() => this.#connect());
  }

  stop(): Promise<void> {
    this.#isStopped = true;
    this.#question?.cancel();
    this.#cancelTimeout?.();
    return this.service.stop();
  }

  async #guarded(work: () => Promise<void>): Promise<void> {
    try {
      await work();
    } catch (error) {
      // The service reports a plug-in that has gone, and knows how it ended.
      if (hasErrorName(error, 'NoReply') || hasErrorName(error, 'ServiceUnknown')) return;
      this.#options.ended(error instanceof VpnEnding ? error : new VpnEnding('service-start-failed', messageOf(error)));
    }
  }

  #enter(stage: SessionStage): void {
    if (this.#isStopped) throw new Error('the session has ended');
    this.stage = stage;
    this.#options.changed();
  }

  get #settings(): BusSettings {
    const settings = encodeProfile(this.profile);
    return { ...settings, vpn: { ...settings.vpn, ...encodeSecrets(this.profile, 'vpn').vpn } };
  }

  async #connect(): Promise<void> {
    await this.service.start();
    this.#enter('need-auth');
    this.#startTimeout();
    const lacksSecrets = async (): Promise<boolean> =>
      Boolean((await this.#call('no-secrets', 'NeedSecrets', SETTINGS, this.#settings))[0]);
    // What an agent keeps in a key ring comes before a question to a person.
    for (let asked = 0; await lacksSecrets(); asked++) {
      const isAnswered = asked < 2 && (await this.#ask([], { isRetry: false, mayPrompt: asked > 0 }));
      if (!isAnswered && asked > 0) throw noSecrets('a secret');
    }
    this.#enter('connect');
    if (this.#options.isInteractive) {
      const reply = await this.#call(
        'service-start-failed',
        'ConnectInteractive',
        `${SETTINGS}a{sv}`,
        this.#settings,
        {},
      );
      if (reply[0] !== NOT_INTERACTIVE) return;
    }
    await this.#call('service-start-failed', 'Connect', SETTINGS, this.#settings);
  }

  async #call(reason: VpnReason, member: string, signature: string, ...body: unknown[]): Promise<unknown[]> {
    try {
      return await this.service.call(member, signature, ...body);
    } catch (error) {
      if (!(error instanceof BusError) || hasErrorName(error, 'NoReply') || hasErrorName(error, 'ServiceUnknown'))
        throw error;
      if (member === 'ConnectInteractive' && error.errorName === NOT_INTERACTIVE) return [NOT_INTERACTIVE];
      if (hasErrorName(error, 'AccessDenied')) {
        const fix = 'run nm-configure install --refresh';
        throw new VpnEnding('service-start-failed', `the bus policy keeps the daemon from calling the plug-in; ${fix}`);
      }
      throw new VpnEnding(reason, `the plug-in refused ${member}: ${error.message}; check the profile's [vpn] section`);
    }
  }

  #startTimeout(): void {
    const { platform, ended } = this.#options;
    const timeout = seconds(this.profile.vpn?.timeout || DEFAULT_TIMEOUT);
    const problem = `no tunnel came up within ${formatDuration(timeout)}`;
    const fix = 'check that the server can be reached and accepts this client, or raise vpn.timeout';
    this.#cancelTimeout?.();
    this.#cancelTimeout = platform.clock.at(platform.clock.now() + timeout, () =>
      ended(new VpnEnding('connect-timeout', `${problem}; ${fix}`)),
    );
  }

  /** Resolves to whether an answer came. The time that a person takes does not count against `vpn.timeout`. */
  async #ask(keys: readonly string[], how: Parameters<SessionOptions['ask']>[1]): Promise<boolean> {
    this.#enter(this.stage);
    this.#cancelTimeout?.();
    this.#question?.cancel();
    this.#question = this.#options.ask(keys, how);
    const answer = await this.#question.answer;
    this.#question = undefined;
    this.#enter(this.stage);
    this.#startTimeout();
    if (answer)
      this.profile = withValues(this.profile, 'vpn', { secrets: { ...this.profile.vpn?.secrets, ...answer } });
    return answer !== undefined;
  }

  async #supplySecrets(message: string, keys: readonly string[]): Promise<void> {
    if (this.#question) return;
    // A plug-in asks for a secret that it has been given only if that was wrong.
    const isRetry = keys.some((key) => !isChallenge(key) && Boolean(this.profile.vpn?.secrets?.[key]));
    if (isRetry && ++this.#refusals >= logInAttempts(this.profile)) throw new VpnEnding('login-failed', REFUSED);
    this.#enter('need-auth');
    const hints = message === '' ? keys : [...keys, `x-vpn-message:${message}`];
    if (!(await this.#ask(hints, { isRetry, mayPrompt: true })))
      throw isRetry ? new VpnEnding('no-secrets', REFUSED) : noSecrets(keys.join(' and ') || 'a secret');
    this.#enter('connect');
    await this.#call('no-secrets', 'NewSecrets', SETTINGS, this.#settings);
    // A plug-in that only renews its keys reports nothing more.
    if (this.#serviceState === SERVICE_STATES.started) this.#complete();
  }

  async #hear(signal: Incoming): Promise<void> {
    // Until it has the profile, a plug-in can only speak of an earlier connection.
    if (this.stage === 'prepare') return;
    const [first, second] = signal.body();
    switch (`${signal.member} ${signal.signature}`) {
      case 'Failure u':
        this.#failure ??= first as number;
        return;
      case 'StateChanged u':
        return this.#followService(first as number);
      case 'SecretsRequired sas':
        return this.#supplySecrets(first as string, second as string[]);
      case 'Config a{sv}':
        return this.#takeGeneral(readGeneralConfig(first as Dictionary));
      case 'Ip4Config a{sv}':
        return this.#takeIp(4, first as Dictionary);
      case 'Ip6Config a{sv}':
        return this.#takeIp(6, first as Dictionary);
    }
  }

  #followService(state: number): void {
    const previous = this.#serviceState;
    this.#serviceState = state;
    if (state === SERVICE_STATES.stopped) throw this.#whyStopped();
    if (state === SERVICE_STATES.starting && previous === SERVICE_STATES.started) this.#enter('connect');
    // A plug-in that has found its server again need not repeat what has not changed.
    else if (state === SERVICE_STATES.started && this.config) this.#complete();
  }

  #whyStopped(): VpnEnding {
    if (this.#failure === FAILURES.login) return new VpnEnding('login-failed', REFUSED);
    if (this.#failure === FAILURES.ipConfig)
      return new VpnEnding('ip-config-invalid', "the plug-in got no usable addresses; check the server's settings");
    const problem = this.config ? 'the plug-in has lost the tunnel' : 'the plug-in could not connect';
    return new VpnEnding('unknown', `${problem}; see what it printed, and check the server`);
  }

  #takeGeneral(general: GeneralConfig): void {
    this.#general = general;
    this.#awaited = new Set(general.families);
    if (this.#awaited.size === 0) this.#complete();
    else if (!this.config) this.#enter('ip-config');
  }

  #takeIp(family: Family, entries: Dictionary): void {
    // The oldest plug-ins send no `Config`, and put its entries among those of IPv4.
    if (family === 4 && !this.#general) this.#general = { ...readGeneralConfig(entries), families: [4] };
    this.#ip = { ...this.#ip, [family]: readIpConfig(entries, family, this.#ip[family]) };
    this.#awaited.delete(family);
    if (this.#awaited.size === 0) this.#complete();
  }

  #complete(): void {
    if (!this.#general) return;
    const { families } = this.#general;
    this.#cancelTimeout?.();
    this.#refusals = 0;
    this.config = { ...this.#general, ip: Object.fromEntries(families.map((family) => [family, this.#ip[family]])) };
    this.#enter('ip-config');
  }
}

/** The answer to a challenge, such as a one-time password, is good only once. */
export const isChallenge = (key: string): boolean => key.includes('challenge');

function noSecrets(what: string): VpnEnding {
  const fix = 'store it in [vpn-secrets], or set its flags to 2 and use nmcli --ask';
  return new VpnEnding('no-secrets', `the plug-in needs ${what}, and no agent gave it; ${fix}`);
}
