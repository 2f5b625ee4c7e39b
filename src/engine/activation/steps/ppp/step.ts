import { messageOf } from '../../../../base/errors.ts';
import { type Duration, type Instant, seconds } from '../../../../base/time.ts';
import { defaultPrefix } from '../../../../net/ip.ts';
import { NO_IP_CONFIG } from '../../../../net/ip-config.ts';
import type { Link } from '../../../../net/link.ts';
import { DIAL_TIMEOUT } from '../../../../ppp/options.ts';
import { Pppd } from '../../../../ppp/pppd.ts';
import { explain, type Negotiated, type PppFailure } from '../../../../ppp/pppd-log.ts';
import { type Profile, valuesOf } from '../../../../profile/profile.ts';
import { isLacking, logInAttempts } from '../../../../supplicant/secrets.ts';
import type { Device, Ending } from '../../../device/device.ts';
import { isVirtual } from '../../../links/index.ts';
import { type Progress, READY, waiting } from '../../../progress.ts';
import { earliestAfter } from '../../../scheduler.ts';
import type { Step, StepHost } from '../../step.ts';
import { SecretPrompt } from '../secrets.ts';

const BACK_OFF = { first: seconds(1), longest: seconds(30), afterRefusal: seconds(60) };
/** A session that lasts this long ends the back-off. */
const STABLE_TIME = seconds(60);

/** pppd logs up to two name servers just after the address, and nothing to say that there are no more. */
const NAME_SERVER_WAIT = 200;

const REASONS = { start: 'ppp-start-failed', 'log-in': 'no-secrets', network: 'ppp-failed' } as const;

/** What an activation passes on to the one that dials after it. */
interface History {
  /** When the present series of attempts began. */
  since: Instant;
  backOff: Duration;
  notBefore: Instant;
  /** The last password that somebody typed and the peer accepted. Nobody may be there to type it again. */
  password?: string;
  failure?: PppFailure;
}

const histories = new WeakMap<Profile, History>();

/**
 * Runs pppd until it has a session, and gives the PPP link and its addresses to the IP layer. It fails the activation
 * when the session ends, and policy then starts the next. A subclass supplies what carries the session.
 */
export abstract class PppStep implements Step {
  /** Somebody has to dial again when the session is dropped. */
  readonly mustStay = true;
  protected abstract readonly protocol: string;
  /** The setting that has `username` and `password`. */
  protected abstract readonly setting: 'pppoe';
  readonly prompt: SecretPrompt;
  readonly #history: History;
  #pppd: Pppd | undefined;
  #linkIndex = 0;
  #deadline: Instant = Infinity;
  #upSince: Instant | undefined;
  #given: Negotiated | undefined;
  #nameServersDue: Instant = Infinity;
  #hadAddress = false;
  /** Why the session ended. */
  #loss: string | undefined;

  constructor(readonly host: StepHost) {
    const { profile } = host.connection;
    this.prompt = new SecretPrompt(host);
    this.#history = histories.get(profile) ?? { since: this.host.context.now(), backOff: 0, notBefore: 0 };
    histories.set(profile, this.#history);
  }

  /** The device that carries the session. */
  protected abstract get carrier(): Device | undefined;
  /** Readies that device, and resolves to the options for pppd. An error is a fault of the profile. */
  protected abstract prepare(carrier: Device): Promise<string[]>;
  /** Says why pppd has not reached its peer, if it has not. */
  protected abstract explainCarrier(log: readonly string[]): PppFailure | undefined;

  get progress(): Progress {
    const { protocol } = this;
    const loss = this.#loss;
    if (loss)
      return { state: 'failed', problem: () => `${protocol}: ${loss}`, temporary: true, reason: 'ppp-disconnect' };
    if (this.#upSince !== undefined) return READY;
    if (this.prompt.isOpen) return waiting(() => `waits for its ${protocol} password`);
    const { failure } = this.#history;
    const stage = failure?.stage ?? 'network';
    const problem = (): string => `${protocol}: ${(failure ?? this.#explain()).text}`;
    if (stage === 'network' && this.host.context.now() < this.#deadline) return waiting(problem);
    return { state: 'failed', problem, temporary: stage === 'network', reason: REASONS[stage] };
  }

  async run(): Promise<void> {
    const { context, connection, sleepUntil } = this.host;
    const history = this.#history;
    // A boot gets its verdict in time even if every session is dropped at once.
    this.#deadline =
      (context.booting ? history.since : Math.max(this.host.context.now(), history.notBefore)) + DIAL_TIMEOUT;
    if (history.failure?.stage !== 'network') history.failure = undefined;
    let password = history.password ?? this.#credentials.password;
    const isAdopted = await this.#adopt();
    for (let refusals = 0; !isAdopted; ) {
      if (password === undefined && isLacking(connection.effective, this.setting, 'password'))
        password = await this.#insistOnPassword();
      await sleepUntil(history.notBefore);
      const failure = await this.#dial(password ?? '');
      if (!failure) break;
      const mayAsk = failure.stage === 'log-in' && ++refusals < logInAttempts(connection.effective);
      const other = mayAsk ? await this.#ask(true) : undefined;
      if (other === undefined) this.#backOff(failure);
      else password = other;
    }
    if (password !== this.#credentials.password) history.password = password;
    history.failure = undefined;
    this.#upSince = this.host.context.now();
    context.wake();
  }

  tick(now: Instant): Instant {
    const pppd = this.#pppd;
    if (this.#upSince === undefined || !pppd) return earliestAfter(now, [this.#deadline]);
    if (this.#loss) return Infinity;
    const { kernel } = this.host.context.platform;
    const { negotiated } = pppd;
    if (negotiated.address !== undefined) this.#nameServersDue = Math.min(this.#nameServersDue, now + NAME_SERVER_WAIT);
    if (!negotiated.address || negotiated.nameServers?.length === 2 || now >= this.#nameServersDue)
      this.#give(negotiated);
    // An adopted pppd has no log, so only its address shows that it has begun to negotiate anew.
    const hasAddress = kernel.addresses(this.#linkIndex).some(({ address }) => address === negotiated.address);
    if (pppd.isOver || !kernel.links.has(this.#linkIndex) || (this.#hadAddress && !hasAddress)) {
      this.#loss = pppd.isOver ? this.#explain().text : 'the session has ended, or pppd has died';
      if (now >= this.#upSince + STABLE_TIME) Object.assign(this.#history, { since: now, backOff: 0 });
      this.#backOff({ stage: 'network', text: this.#loss });
    }
    this.#hadAddress = hasAddress;
    return earliestAfter(now, [this.#nameServersDue]);
  }

  async undo({ reason, problem, keep }: Ending): Promise<void> {
    // A user who makes the device unmanaged may be logged in over the session.
    if (reason === 'now-unmanaged' && keep) return this.leave();
    if (problem === undefined && reason !== 'carrier') histories.delete(this.host.connection.profile);
    await this.#pppd?.stop();
  }

  async leave(): Promise<void> {
    if (this.#upSince === undefined || this.#loss) await this.#pppd?.stop();
    else this.#pppd?.leave();
  }

  get #credentials(): { readonly username?: string; readonly password?: string } {
    return valuesOf(this.host.connection.effective, this.setting) ?? {};
  }

  get #link(): Link | undefined {
    return this.host.context.platform.kernel.linkNamed(this.#pppd?.negotiated.link ?? '');
  }

  #explain(): PppFailure {
    const { log = [], exit } = this.#pppd ?? {};
    const hasReachedPeer = this.#pppd?.negotiated.link !== undefined || exit?.signal !== undefined;
    const ofCarrier = hasReachedPeer ? undefined : this.explainCarrier(log);
    return ofCarrier ?? explain(log, exit, this.#credentials.username ?? '');
  }

  #backOff(failure: PppFailure): void {
    const history = this.#history;
    history.failure = failure;
    history.backOff = Math.min(history.backOff * 2 || BACK_OFF.first, BACK_OFF.longest);
    // A provider may lock an account after many wrong passwords. The daemon's own pauses see to that.
    const isPaced = this.host.context.behavior.restartsFailedActivations;
    const pause = failure.stage === 'network' ? history.backOff : isPaced ? 0 : BACK_OFF.afterRefusal;
    history.notBefore = this.host.context.now() + pause;
    this.host.changed();
  }

  async #ask(isRetry: boolean): Promise<string | undefined> {
    const { connection, untilDone } = this.host;
    const answered = await untilDone(this.prompt.ask(connection.effective, this.setting, ['password'], isRetry));
    this.#deadline = this.host.context.now() + DIAL_TIMEOUT;
    return answered?.[this.setting]?.password;
  }

  /** After a question that nobody answered, plugging the cable in anew brings the question back. */
  async #insistOnPassword(): Promise<string> {
    const { until, changed } = this.host;
    for (;;) {
      const password = await this.#ask(false);
      const text = `${this.setting}.password is missing, and nobody gave it; store it in the profile`;
      this.#history.failure = password === undefined ? { stage: 'log-in', text } : undefined;
      if (password !== undefined) return password;
      changed();
      await until(() => !this.carrier?.link.carrier);
      await until(() => Boolean(this.carrier?.link.carrier));
    }
  }

  #newPppd(): Pppd {
    const { context, connection } = this.host;
    this.#pppd = new Pppd(context.platform, connection.name, (line) => {
      if (line) context.log('debug', 'PPP', `${connection.name}: pppd: ${line}`);
      context.wake();
    });
    return this.#pppd;
  }

  async #options(): Promise<string> {
    const lacks = (): string => 'has lost the link that it dials on';
    while (!this.carrier) await this.host.until(() => this.carrier !== undefined, lacks);
    return (await this.prepare(this.carrier)).join('\n');
  }

  /** Goes on with the session that an earlier process left up, if the profile would dial the same one. */
  async #adopt(): Promise<boolean> {
    const options = await this.#options();
    const pppd = this.#newPppd();
    const link = (await pppd.adopt()) && pppd.options === options && pppd.hasConnected ? this.#link : undefined;
    if (link) await this.#useLink(link, true);
    else await this.#hangUp(pppd);
    return link !== undefined;
  }

  /** Makes one attempt, and resolves to its failure if it brought no session. */
  async #dial(password: string): Promise<PppFailure | undefined> {
    const { context, connection, until } = this.host;
    const options = await this.#options();
    const { name, profile } = connection;
    const text = `${name} exists already; end its pppd, or choose another connection.interface-name`;
    if (isVirtual(profile) && context.platform.kernel.linkNamed(name)) return { stage: 'start', text };
    // The activation may have ended meanwhile, and nobody would stop a pppd that is started after that.
    await until(() => true);
    const pppd = this.#newPppd();
    let failure = await pppd.start(options, password).then(
      () => undefined,
      (error): PppFailure => ({ stage: 'start', text: messageOf(error) }),
    );
    if (!failure) {
      await until(() => pppd.exit !== undefined || this.#link !== undefined);
      const link = this.#link;
      // The link is taken before it comes up, so that the kernel does not configure it and it never looks external.
      if (link && !pppd.exit) await this.#useLink(link, false);
      await until(() => pppd.exit !== undefined || pppd.hasConnected);
      if (!pppd.exit) return undefined;
      failure = this.#explain();
    }
    await this.#hangUp(pppd);
    return failure;
  }

  /** Ends pppd, and waits until the kernel has told us that its link is gone. */
  async #hangUp(pppd: Pppd): Promise<void> {
    const { context, until } = this.host;
    const index = pppd.negotiated.link === undefined || pppd.exit ? this.#linkIndex : this.#link?.index;
    this.host.ip.stack = undefined;
    await pppd.stop();
    await until(() => !context.platform.kernel.links.has(index ?? 0));
  }

  async #useLink(link: Link, isAdopted: boolean): Promise<void> {
    const { engine, connection, ip, bind } = this.host;
    const device = bind(link.index, true);
    const earlier = isAdopted ? engine.earlierReport(connection.device ?? device) : undefined;
    this.#linkIndex = link.index;
    this.#given = undefined;
    ip.ppp = {};
    await ip.prepare(device, earlier);
  }

  /** IPCP and IPV6CP come up one by one, and either may never do. */
  #give(negotiated: Negotiated): void {
    if (negotiated === this.#given) return;
    const { ip } = this.host;
    const { address, peer, nameServers = [], linkLocal } = negotiated;
    const routes = [{ destination: defaultPrefix(4), gateway: peer }];
    const addresses = address && peer ? [{ address, length: 32, peer }] : undefined;
    this.#given = negotiated;
    ip.ppp = { ipv4: addresses && { ...NO_IP_CONFIG, addresses, routes, nameServers }, linkLocal };
    for (const run of ip.stack?.running ?? []) run.invalidate();
  }
}
