import { messageOf } from '../base/errors.ts';
import { type Instant, seconds } from '../base/time.ts';
import type { Profile } from '../profile/profile.ts';
import { EapExchange } from '../supplicant/eap-events.ts';
import { eapFields } from '../supplicant/eap-fields.ts';
import { addNetwork, text } from '../supplicant/network.ts';
import { ssidText } from './access-point.ts';
import { explainAbsence, isInRange, startsNetwork } from './matching.ts';
import { networkFields } from './network-fields.ts';
import type { Radio, RadioHost, RadioUser } from './radio.ts';
import { secretNameOf, usesEap } from './security.ts';

export interface Refusal {
  readonly text: string;
  /** The secret for which another value may succeed. */
  readonly secret?: { readonly setting: 'wifi-security' | '802-1x'; readonly key: string };
}

/** The status codes of IEEE 802.11, 9.4.1.9, that point to something that a user can change. */
const STATUS_MEANINGS: Readonly<Record<string, string>> = {
  1: 'it may filter MAC addresses',
  17: 'it has too many stations',
  31: 'it needs protected management frames; check wifi-security.pmf',
};

/** wpa_supplicant waits 10 s after a refusal by itself, and lifting a pause would cut that short. */
const PAUSE_AFTER = seconds(5);

/** An access point that cannot verify SAE's confirm message has another password. */
const WRONG_KEY =
  /^CTRL-EVENT-(SSID-TEMP-DISABLED .* reason=WRONG_KEY$|AUTH-REJECT \S+ auth_type=3 auth_transaction=2 )/;

/** One profile as a network in a card's wpa_supplicant, which joins it, roams within it and rejoins it by itself. */
export class Association implements RadioUser {
  isConnected = false;
  /** Since when it has not been connected. */
  since: Instant;
  /** Why the last attempt has failed. wpa_supplicant goes on trying, at growing intervals. */
  refusal: Refusal | undefined;
  readonly #eap: EapExchange | undefined;
  #rejection: string | undefined;
  #hasAssociated = false;
  #sending: Promise<void> = Promise.resolve();

  /** `profile` holds every secret that it needs. `label` lets a later process recognise the network. */
  constructor(
    private readonly host: RadioHost,
    private readonly radio: Radio,
    readonly profile: Profile,
    private readonly label: string,
  ) {
    this.since = host.platform.clock.now();
    this.#eap = usesEap(profile) ? new EapExchange(profile, host.platform) : undefined;
  }

  /** Why it is not connected, though nothing was refused. */
  get obstacle(): string {
    const { radio, profile } = this;
    const network = `'${ssidText(profile.wifi?.ssid)}'`;
    if (radio.problem) return radio.problem;
    if (startsNetwork(profile))
      return `wpa_supplicant has not started the network ${network}; its channel may be barred, see 'iw reg get'`;
    if (!isInRange(profile, radio.accessPoints)) return explainAbsence(profile, radio.accessPoints);
    if (this.#rejection) return `the access point of ${network} turns this card away (${this.#rejection})`;
    if (this.#hasAssociated && this.#eap) return `the log-in to ${network} has not ended: ${this.#eap.timeoutText()}`;
    return `the access point of ${network} does not answer; its signal may be too weak`;
  }

  /** Rejects where the card or wpa_supplicant cannot do what the profile says. */
  begin(): Promise<void> {
    this.radio.user = this;
    const sending = this.#send();
    this.#sending = sending.catch(() => {});
    return sending;
  }

  /** Takes over the connection that an earlier process has left. */
  adopt(): void {
    this.radio.user = this;
    this.isConnected = true;
  }

  refuseKey(why: string): void {
    const key = secretNameOf(this.profile) ?? '';
    const text = `the password for '${ssidText(this.profile.wifi?.ssid)}' ${why}; check wifi-security.${key}`;
    this.#refuse({ text, secret: { setting: 'wifi-security', key } });
  }

  /** Makes no attempts while `question` is open, since a server may lock an account after a few refusals. */
  async pauseFor<T>(question: Promise<T>): Promise<T> {
    const { clock } = this.host.platform;
    let isPaused = false;
    const tell = (command: string): void => {
      // A wpa_supplicant that has died is given the network anew.
      if (this.radio.user === this && this.radio.isReady) this.radio.supplicant.request(command).catch(() => {});
    };
    const cancel = clock.at(clock.now() + PAUSE_AFTER, () => {
      isPaused = !this.isConnected;
      if (isPaused) tell('DISABLE_NETWORK all');
    });
    const answer = await question.finally(cancel);
    if (isPaused && answer === undefined) tell('ENABLE_NETWORK all');
    return answer;
  }

  async end(): Promise<void> {
    const { radio } = this;
    await this.#sending;
    // The user may be an earlier attempt of the same activation.
    if (!radio.user) return;
    this.isConnected = false;
    // A wpa_supplicant that cannot answer has no network either.
    if (radio.isReady) await radio.supplicant.request('REMOVE_NETWORK all').catch(() => {});
    radio.release();
  }

  restarted(): void {
    this.#disconnected();
    this.begin().catch((error: unknown) => this.#refuse({ text: messageOf(error) }));
  }

  hear(event: string): void {
    const { profile } = this;
    const outcome = this.#eap?.hear(event);
    const network = `'${ssidText(profile.wifi?.ssid)}'`;
    const [, status] = /^CTRL-EVENT-(?:ASSOC|AUTH)-REJECT .*status_code=(\d+)/.exec(event) ?? [];
    if (status) this.#rejection = [`status ${status}`, STATUS_MEANINGS[status] ?? []].flat().join(': ');

    if (outcome?.type === 'failure') {
      const secret = outcome.secret === undefined ? undefined : ({ setting: '802-1x', key: outcome.secret } as const);
      this.#refuse({ text: `cannot log in to ${network}: ${outcome.text}`, secret });
    } else if (secretNameOf(profile) && WRONG_KEY.test(event)) this.refuseKey('was rejected');
    else if (event.startsWith('Associated with')) {
      this.#hasAssociated = true;
      this.#rejection = undefined;
    } else if (event.startsWith('CTRL-EVENT-CONNECTED')) this.#connected(event);
    else if (/^(CTRL-EVENT-DISCONNECTED|AP-DISABLED|MESH-GROUP-REMOVED)/.test(event)) this.#disconnected();
    if (outcome?.type === 'success' && this.isConnected) this.refusal = undefined;
  }

  #connected(event: string): void {
    const { radio, profile, host } = this;
    const [, bssid = ''] = /Connection to (\S+)/.exec(event) ?? [];
    const verb = startsNetwork(profile) ? 'has started' : this.isConnected ? 'has roamed within' : 'has joined';
    const place = startsNetwork(profile) ? '' : ` at ${bssid}`;
    const level = this.isConnected ? 'info' : 'debug';
    host.log(level, 'WIFI', `${radio.link.name}: ${verb} '${ssidText(profile.wifi?.ssid)}'${place}`);
    this.isConnected = true;
    this.refusal = undefined;
    host.changed();
  }

  #disconnected(): void {
    if (!this.isConnected) return;
    this.isConnected = false;
    this.#hasAssociated = false;
    this.since = this.host.platform.clock.now();
    this.host.changed();
  }

  #refuse(refusal: Refusal): void {
    this.refusal = refusal;
    this.host.changed();
  }

  async #send(): Promise<void> {
    const { radio, profile } = this;
    const { supplicant } = radio;
    const fields = {
      ...networkFields(profile, radio.capabilities, radio.accessPoints),
      ...(this.#eap && {
        ...eapFields(profile, this.host.platform.files, radio.link.name),
        proactive_key_caching: '1',
      }),
      id_str: text(this.label),
    };
    await supplicant.request('REMOVE_NETWORK all');
    if (profile.wifi?.mode === 'ap')
      await supplicant.command(`SET ap_isolate ${Number(profile.wifi['ap-isolation'] === 1)}`);
    await supplicant.command(`SELECT_NETWORK ${await addNetwork(supplicant, fields)}`);
  }
}
