import { messageOf } from '../../base/errors.ts';
import { seconds } from '../../base/time.ts';
import { type Profile, settingsOf, valuesOf } from '../../profile/profile.ts';
import { busNameOf, findProperty, type SettingName } from '../../profile/schema/index.ts';
import { agentOwnedSecrets } from '../../profile/secrets.ts';
import type { SecretQuestion, SecretRequest, SecretSource, Secrets } from '../../supplicant/secrets.ts';
import type { DaemonServices, SettingsEntry } from '../services.ts';
import { saveOnceAccepted, withSecrets } from './answered-secrets.ts';
import type { Call } from './bus/interface.ts';
import { askBus, BusError, type Connection } from './bus/message.ts';
import { MANAGER_PATH, NM } from './names.ts';
import { orPushButton } from './push-button.ts';
import { decodeSettings } from './settings/decode.ts';
import { type BusSettings, encodeProfile, encodeSecrets } from './settings/encode.ts';
import { checkVisible } from './visibility.ts';

/** `NMSecretAgentGetSecretsFlags`. */
const FLAGS = { allowInteraction: 0x1, requestNew: 0x2, userRequested: 0x4 };
const USER_CANCELED = `${NM}.SecretAgent.UserCanceled`;
/** The time that a person gets to type a password. */
const ANSWER_TIMEOUT = seconds(120);
/** nmcli registers an agent for each activation. Those that have left are looked for once there are this many. */
const SWEEP_THRESHOLD = 32;

interface Agent {
  readonly identifier: string;
  /** The call that registered it, which tells who it is and what it may do. */
  readonly owner: Call;
  /** It can pass on which secret a VPN plug-in asks for. */
  readonly takesVpnHints: boolean;
}

/** One question, which goes from agent to agent. */
interface Question {
  readonly entry: SettingsEntry;
  readonly setting: SettingName;
  readonly hints: readonly string[];
  readonly flags: number;
  /** Resolves when the answer is no longer wanted. */
  readonly withdrawn?: Promise<void>;
}

const pathOf = ({ number }: SettingsEntry): string => `${MANAGER_PATH}/Settings/${number}`;

/** An agent may change nothing but the setting's secrets and the name that goes with a password. */
function secretsIn(reply: BusSettings, setting: SettingName): Secrets {
  const given = Object.entries(reply[busNameOf(setting)] ?? {}).filter(
    ([name]) => findProperty(setting, name)?.row.secret || (setting === '802-1x' && name === 'identity'),
  );
  const values = valuesOf(decodeSettings({ [setting]: Object.fromEntries(given) }), setting) ?? {};
  // A VPN's secrets are one table.
  return (values.secrets ?? values) as Secrets;
}

/** The programs on the bus that can ask a person for a secret, or keep it for one: nmcli, nmtui and desktop applets. */
export class SecretAgents implements SecretSource {
  /** By unique name, oldest first. */
  readonly #agents = new Map<string, Agent>();
  /** By UUID: the client that last activated the profile. */
  readonly #requesters = new Map<string, string>();
  /** Whoever has cancelled a question is not asked again for an automatic activation of the same profile. */
  #declined = new WeakSet<Profile>();

  constructor(
    private readonly connection: Connection,
    private readonly services: DaemonServices,
  ) {}

  /** An agent that has left but is still listed only makes a plug-in ask for all its secrets beforehand. */
  get takeVpnHints(): boolean {
    return [...this.#agents.values()].every(({ takesVpnHints }) => takesVpnHints);
  }

  register(identifier: string, owner: Call, takesVpnHints: boolean): void {
    this.#agents.delete(owner.sender);
    this.#agents.set(owner.sender, { identifier, owner, takesVpnHints });
    this.#declined = new WeakSet();
    if (this.#agents.size % SWEEP_THRESHOLD === 0) this.#sweep().catch((error: unknown) => this.#debug(error));
  }

  unregister(sender: string): void {
    this.#agents.delete(sender);
  }

  noteRequester(uuid: string, sender: string): void {
    this.#requesters.set(uuid, sender);
  }

  ask(request: SecretRequest): SecretQuestion {
    let cancel = (): void => {};
    const withdrawn = new Promise<void>((resolve) => {
      cancel = resolve;
    });
    const answer = this.#askInTurn(request, withdrawn).catch((error: unknown) => this.#debug(error));
    return orPushButton(this.services, request, { answer, cancel });
  }

  /** The profile with what the caller's own agents keep for a setting. Nobody is prompted. */
  async withKeptSecrets(entry: SettingsEntry, setting: SettingName, caller: Call): Promise<Profile> {
    const { profile } = entry;
    const values = { ...valuesOf(profile, setting), ...(setting === 'vpn' && profile.vpn?.data) };
    const isAgentOwned = ([name, flags]: [string, unknown]): boolean => name.endsWith('-flags') && Number(flags) === 1;
    for (const agent of Object.entries(values).some(isAgentOwned) ? await this.#agentsOf(caller) : []) {
      const secrets = await this.#askAgent(agent, { entry, setting, hints: [], flags: 0 });
      if (typeof secrets === 'object') return withSecrets(profile, setting, secrets);
    }
    return profile;
  }

  /** Hands the secrets that are flagged as agent-owned to the agents of whoever has just set them. */
  handOver(entry: SettingsEntry, caller: Call): void {
    const owned = agentOwnedSecrets(entry.profile);
    const whole = { ...encodeProfile(entry.profile) };
    let hasSecrets = false;
    for (const setting of settingsOf(owned)) {
      const name = busNameOf(setting);
      // WireGuard's list of peers would replace the whole one.
      const { peers: _, ...secrets } = encodeSecrets(owned, setting)[name] ?? {};
      hasSecrets ||= Object.keys(secrets).length > 0;
      whole[name] = { ...whole[name], ...secrets };
    }
    if (hasSecrets) this.#tell(caller, 'SaveSecrets', whole, entry);
  }

  /** For a profile that is deleted, or whose secrets are cleared. */
  forget(entry: SettingsEntry, caller: Call): void {
    this.#requesters.delete(entry.profile.connection.uuid);
    if (this.#agents.size > 0) this.#tell(caller, 'DeleteSecrets', encodeProfile(entry.profile), entry);
  }

  #tell(caller: Call, member: string, settings: BusSettings, entry: SettingsEntry): void {
    const tell = (agent: Agent): Promise<unknown> => this.#call(agent, member, 'a{sa{sv}}o', settings, pathOf(entry));
    this.#agentsOf(caller)
      .then((agents) => Promise.all(agents.map(tell)))
      .catch((error: unknown) => this.#debug(error));
  }

  #call({ owner }: Agent, member: string, signature: string, ...body: unknown[]): Promise<unknown[]> {
    const address = { path: `${MANAGER_PATH}/SecretAgent`, interface: `${NM}.SecretAgent`, member };
    return this.connection.call(owner.sender, { ...address, signature, body });
  }

  #debug(error: unknown): undefined {
    this.services.log('debug', 'AGENTS', messageOf(error));
  }

  async #sweep(): Promise<void> {
    const known = [...this.#agents.keys()];
    const present = new Set(await askBus<string[]>(this.connection, 'ListNames'));
    for (const sender of known) if (!present.has(sender)) this.#agents.delete(sender);
  }

  /** Newest first, each with its user's id. */
  async #present(): Promise<{ agent: Agent; uid: number }[]> {
    if (this.#agents.size > 0) await this.#sweep();
    const identify = (agent: Agent): Promise<{ agent: Agent; uid: number }[]> =>
      agent.owner.uid().then(
        (uid) => [{ agent, uid }],
        () => [],
      );
    return (await Promise.all([...this.#agents.values()].reverse().map(identify))).flat();
  }

  async #agentsOf(caller: Call): Promise<Agent[]> {
    const own = await caller.uid();
    return (await this.#present()).flatMap(({ agent, uid }) => (uid === own ? agent : []));
  }

  /** Any user may register an agent, but only one who could activate the profile hears of it. */
  async #mayAnswer({ owner }: Agent, profile: Profile): Promise<boolean> {
    try {
      await checkVisible(this.services.platform.files, profile, owner);
      return (await owner.verdict(`${NM}.network-control`)) === 'yes';
    } catch {
      return false;
    }
  }

  async #askInTurn(request: SecretRequest, withdrawn: Promise<void>): Promise<Secrets | undefined> {
    const { profile, setting, keys: hints, isRetry, manual, mayPrompt = true } = request;
    const { uuid } = profile.connection;
    const entry = this.services.settings.find(uuid);
    if (!entry || (!manual && this.#declined.has(entry.profile))) return undefined;
    const flags =
      (mayPrompt ? FLAGS.allowInteraction : 0) | (isRetry ? FLAGS.requestNew : 0) | (manual ? FLAGS.userRequested : 0);
    const isRequester = ({ owner }: Agent): boolean => manual && owner.sender === this.#requesters.get(uuid);
    const agents = (await this.#present()).map(({ agent }) => agent);
    for (const agent of agents.sort((a, b) => Number(isRequester(b)) - Number(isRequester(a)))) {
      // The requester has passed polkit for this activation, perhaps with a password that is not asked for twice.
      if (!isRequester(agent) && !(await this.#mayAnswer(agent, profile))) continue;
      // The agent may leave as soon as it has answered, and then polkit can no longer tell who it was.
      const maySave = (await agent.owner.verdict(`${NM}.settings.modify.system`).catch(() => 'no')) === 'yes';
      const secrets = await this.#askAgent(agent, { entry, setting, hints, flags, withdrawn });
      if (secrets === 'passed') continue;
      if (secrets === 'declined') this.#declined.add(entry.profile);
      if (typeof secrets === 'string') return undefined;
      if (maySave) saveOnceAccepted(this.services, request, secrets);
      return secrets;
    }
    return undefined;
  }

  /** The agent is shown the profile without its secrets. */
  async #askAgent(agent: Agent, question: Question): Promise<Secrets | 'passed' | 'declined' | 'withdrawn'> {
    const { entry, setting, hints, flags, withdrawn } = question;
    const { platform, log } = this.services;
    const [path, name] = [pathOf(entry), busNameOf(setting)];
    log('debug', 'AGENTS', `${agent.identifier} is asked for the ${name} secrets of '${entry.profile.connection.id}'`);
    let cancelTimeout = (): void => {};
    try {
      const outcome = await Promise.race([
        this.#call(agent, 'GetSecrets', 'a{sa{sv}}osasu', encodeProfile(entry.profile), path, name, hints, flags),
        ...(withdrawn ? [withdrawn.then(() => 'withdrawn' as const)] : []),
        new Promise<'passed'>((resolve) => {
          cancelTimeout = platform.clock.at(platform.clock.now() + ANSWER_TIMEOUT, () => resolve('passed'));
        }),
      ]);
      if (typeof outcome === 'string') {
        this.#call(agent, 'CancelGetSecrets', 'os', path, name).catch((error: unknown) => this.#debug(error));
        return outcome;
      }
      const secrets = secretsIn((outcome[0] ?? {}) as BusSettings, setting);
      return Object.keys(secrets).length > 0 ? secrets : 'passed';
    } catch (error) {
      // The text of an error could quote a secret, so only its name is logged.
      const errorName = error instanceof BusError ? error.errorName : 'a malformed reply';
      log('debug', 'AGENTS', `${agent.identifier} has no secrets: ${errorName}`);
      return errorName === USER_CANCELED ? 'declined' : 'passed';
    } finally {
      cancelTimeout();
    }
  }
}
