import { messageOf } from '../../base/errors.ts';
import type { LogLevel } from '../../base/log.ts';
import { type Duration, formatDuration, seconds } from '../../base/time.ts';
import type { VpnAction } from '../../dispatcher/event.ts';
import { Ended, Waiter } from '../../engine/activation/waiter.ts';
import type { ActivationView, DeviceView, IpView, ProfileEntry } from '../../engine/api.ts';
import type { Family } from '../../net/ip.ts';
import type { Link } from '../../net/link.ts';
import type { Platform } from '../../platform-api.ts';
import type { Profile } from '../../profile/profile.ts';
import type { SecretQuestion, SecretRequest } from '../../supplicant/secrets.ts';
import type { Connection } from '../dbus/bus/message.ts';
import { VpnEnding } from './ending.ts';
import { setZone } from './firewall-zone.ts';
import type { PluginConfig } from './plugin-config.ts';
import { atMost } from './plugin-service.ts';
import { isChallenge, PluginSession, type SessionStage } from './plugin-session.ts';
import type { VpnPlugin } from './plugins.ts';

const FIRST_PAUSE = seconds(1);
const MAX_PAUSE = seconds(60);
/** A tunnel that has lasted this long starts the pauses anew. */
const STABLE_TIME = seconds(60);
/** How long a VPN that starts with the daemon waits for D-Bus and for a device. */
const START_PATIENCE = seconds(60);
const LINK_PATIENCE = seconds(2);
const FIREWALL_PATIENCE = seconds(10);

export type VpnStage = SessionStage | 'pre-up' | 'activated' | 'deactivating' | 'failed' | 'disconnected';

/** What a VPN asks of the manager. */
export interface VpnHost {
  readonly platform: Platform;
  readonly bus: Connection | undefined;
  readonly agentsTakeHints: boolean;
  readonly pluginEnvironment: Readonly<Record<string, string>>;
  log(level: LogLevel, message: string): void;
  ask(request: SecretRequest): SecretQuestion;
  /** Resolves once scripts have ended. */
  dispatch(action: VpnAction, vpn: VpnConnection): Promise<void>;
  /** Resolves once the kernel and DNS follow every VPN's `config`. Throws where this one got no address. */
  apply(vpn: VpnConnection): Promise<void>;
  ipOf(vpn: VpnConnection, family: Family): IpView | undefined;
  stageChanged(vpn: VpnConnection): void;
}

export interface VpnRequest {
  readonly entry: ProfileEntry;
  /** With the defaults of NetworkManager.conf and the user's name filled in. */
  readonly profile: Profile;
  readonly plugin: VpnPlugin;
  readonly base: DeviceView | undefined;
  readonly manual: boolean;
  /** The VPN was up when the last daemon ended. */
  readonly isResumed?: boolean;
  /** The plug-in is not started before this resolves. */
  readonly after: Promise<unknown>;
}

/** One VPN, from the request until it is down for good. A persistent one runs its plug-in again after a failure. */
export class VpnConnection implements ActivationView {
  readonly id = 0;
  readonly reason = 'none';
  readonly controller = undefined;
  readonly hasMeteredLease = false;
  readonly entry: ProfileEntry;
  readonly plugin: VpnPlugin;
  profile: Profile;
  /** The device that the VPN runs over. A persistent VPN has none while the machine is offline. */
  device: DeviceView | undefined;
  stage: VpnStage = 'prepare';
  /** The stage, or the one before it while that is `deactivating`. */
  lastStage: Exclude<VpnStage, 'deactivating'> = 'prepare';
  /** What is to be in the kernel, and the tunnel that it belongs on. */
  config: PluginConfig | undefined;
  tunnel: Link | undefined;
  /** Why the present attempt is over. */
  ending: VpnEnding | undefined;
  wasUp: boolean;
  /** Resolves to whether the VPN came up. */
  readonly outcome: Promise<boolean>;
  /** Resolves once nothing is left of it. */
  readonly finished: Promise<void>;
  readonly #host: VpnHost;
  readonly #manual: boolean;
  #waiter: Waiter;
  #session: PluginSession | undefined;
  #upSince: number | undefined;
  #pause: Duration = 0;
  #settleOutcome: (isUp: boolean) => void = () => {};
  /** These hear whether the secrets of the present attempt were good. */
  #verdictListeners: ((isAccepted: boolean) => void)[] = [];

  constructor(host: VpnHost, request: VpnRequest) {
    this.#host = host;
    this.entry = request.entry;
    this.profile = request.profile;
    this.plugin = request.plugin;
    this.device = request.base;
    this.wasUp = request.isResumed ?? false;
    this.#manual = request.manual;
    this.#waiter = new Waiter(host.platform.clock, this.wake);
    this.outcome = new Promise((resolve) => {
      this.#settleOutcome = resolve;
    });
    this.finished = this.#run(request.after);
  }

  get uuid(): string {
    return this.profile.connection.uuid;
  }

  get state(): ActivationView['state'] {
    if (this.stage === 'failed' || this.stage === 'disconnected') return 'deactivated';
    return this.stage === 'activated' || this.stage === 'deactivating' ? this.stage : 'activating';
  }

  get problem(): string | undefined {
    return this.ending?.isRequested ? undefined : this.ending?.message;
  }

  /** The link that has the base's addresses, which with PPPoE is not the device's own. */
  get baseLink(): Link | undefined {
    return (this.device?.activation?.ipDevice ?? this.device)?.link;
  }

  get busName(): string | undefined {
    return this.#session?.service.busName;
  }

  /** It is down or on its way there, and will not try again. */
  get isOver(): boolean {
    const { ending } = this;
    return ending !== undefined && (ending.isRequested || ending.needsUser || !this.#isPersistent);
  }

  ip(family: Family): IpView | undefined {
    return this.#host.ipOf(this, family);
  }

  /** Has the conditions that the VPN waits for looked at again. */
  readonly wake = (): void => queueMicrotask(() => this.#waiter.tick(this.#host.platform.clock.now()));

  /** Ends the present attempt. A request also keeps a persistent VPN from the next one. */
  end(ending: VpnEnding): void {
    if (this.isOver || (this.ending && !ending.isRequested)) return;
    this.ending = ending;
    this.#waiter.end();
  }

  /** The device that the VPN ran over is no longer active. */
  loseBase(): void {
    const name = this.device?.link.name;
    const outlastsBase = this.#isPersistent && (!this.#session || (this.config?.canPersist && this.tunnel));
    if (!outlastsBase) this.end(new VpnEnding('device-disconnected', `${name}, which it runs over, has gone down`));
    else this.device = undefined;
  }

  get #isPersistent(): boolean {
    return this.wasUp && Boolean(this.profile.vpn?.persistent);
  }

  #log(level: LogLevel, text: string): void {
    this.#host.log(level, `VPN '${this.profile.connection.id}' ${text}`);
  }

  #enter(stage: VpnStage): void {
    if (stage === this.stage) return;
    this.stage = stage;
    if (stage !== 'deactivating') this.lastStage = stage;
    this.#host.stageChanged(this);
  }

  /** Resolves to whether the condition was met in time. */
  async #untilWithin(limit: Duration, isMet: () => boolean): Promise<boolean> {
    const { clock } = this.#host.platform;
    const deadline = clock.now() + limit;
    const cancel = clock.at(deadline, this.wake);
    await this.#waiter.until(() => isMet() || clock.now() >= deadline).finally(cancel);
    return isMet();
  }

  async #run(after: Promise<unknown>): Promise<void> {
    for (;;) {
      await this.#attempt(after).catch((error: unknown) => {
        if (error instanceof Ended) return;
        this.end(error instanceof VpnEnding ? error : new VpnEnding('ip-config-invalid', messageOf(error)));
      });
      await this.#takeDown();
      if (this.isOver) break;
      if (this.ending?.reason === 'device-disconnected') this.device = undefined;
      this.ending = undefined;
      this.#waiter = new Waiter(this.#host.platform.clock, this.wake);
      this.#host.stageChanged(this);
    }
    const { isRequested, reason } = this.ending ?? {};
    this.#settleOutcome(false);
    this.#enter(
      isRequested || reason === 'device-disconnected' || reason === 'service-stopped' ? 'disconnected' : 'failed',
    );
  }

  /** This ends only by throwing. */
  async #attempt(after: Promise<unknown>): Promise<void> {
    const host = this.#host;
    const { until, untilDone } = this.#waiter;
    await untilDone(after);
    await this.#untilWithin(this.#pause, () => false);
    const canStart = (): boolean => host.bus !== undefined && this.device !== undefined;
    if (this.#isPersistent) await until(canStart);
    else await this.#untilWithin(START_PATIENCE, canStart);
    // The plug-in is about to look the server's name up.
    await untilDone(host.apply(this));
    const { bus } = host;
    if (!bus)
      throw new VpnEnding('service-start-failed', 'plug-ins need D-Bus, which is not there; start dbus.service');
    if (!this.device) throw new VpnEnding('device-disconnected', 'no device is active; bring one up first');
    const session = this.#startSession(bus);
    for (;;) {
      await until(() => session.config !== this.config);
      const { config } = session;
      if (config) await this.#configure(bus, config);
      if (this.stage === 'activated' || session.stage !== 'ip-config') continue;
      this.#enter('pre-up');
      await untilDone(host.dispatch('vpn-pre-up', this));
      this.#succeed();
    }
  }

  #startSession(bus: Connection): PluginSession {
    const host = this.#host;
    const { plugin, profile } = this;
    const session: PluginSession = new PluginSession({
      ...{ bus, plugin, profile, platform: host.platform },
      environment: host.pluginEnvironment,
      isInteractive: host.agentsTakeHints,
      ask: (keys, how) => {
        const isAccepted = new Promise<boolean>((resolve) =>
          keys.some(isChallenge) ? resolve(false) : this.#verdictListeners.push(resolve),
        );
        const device = this.device?.link.name ?? '';
        return host.ask({ profile, device, setting: 'vpn', keys, manual: this.#manual, isAccepted, ...how });
      },
      printed: (line) => this.#log('info', `printed: ${line}`),
      ended: (ending) => this.#session === session && this.end(ending),
      changed: () => {
        const isPastIt = session.stage === 'ip-config' && (this.stage === 'pre-up' || this.stage === 'activated');
        if (!isPastIt && !this.ending) this.#enter(session.stage);
        this.wake();
      },
    });
    this.#session = session;
    return session;
  }

  async #configure(bus: Connection, config: PluginConfig): Promise<void> {
    const { kernel, clock } = this.#host.platform;
    const { untilDone } = this.#waiter;
    const { tunnel: name, mtu } = config;
    // The plug-in's signal may overtake the kernel's.
    if (name !== undefined && !(await this.#untilWithin(LINK_PATIENCE, () => kernel.linkNamed(name) !== undefined)))
      throw new VpnEnding('ip-config-invalid', `the plug-in named the device ${name}, which does not exist`);
    const link = name === undefined ? undefined : kernel.linkNamed(name);
    // Some plug-ins with no tunnel name the device that they run over.
    const tunnel = link?.index === this.baseLink?.index ? undefined : link;
    const { zone } = this.profile.connection;
    const warn = (error: unknown): void => this.#log('warning', `is not fully set up: ${messageOf(error)}`);
    const isNew = tunnel?.index !== this.tunnel?.index;
    this.tunnel = tunnel;
    if (tunnel && zone && isNew)
      await untilDone(atMost(clock, FIREWALL_PATIENCE, setZone(bus, tunnel.name, zone).catch(warn)));
    if (tunnel && mtu !== undefined && mtu !== tunnel.mtu) await kernel.changeLink(tunnel.index, { mtu }).catch(warn);
    if (tunnel && !tunnel.up) await kernel.changeLink(tunnel.index, { up: true });
    this.config = config;
    await untilDone(this.#host.apply(this));
  }

  #succeed(): void {
    this.wasUp = true;
    this.#upSince ??= this.#host.platform.clock.now();
    // The next attempt of a persistent VPN uses the same secrets.
    this.profile = this.#session?.profile ?? this.profile;
    for (const listener of this.#verdictListeners.splice(0)) listener(true);
    this.#log('info', `is active${this.tunnel ? ` on ${this.tunnel.name}` : ''}`);
    this.#enter('activated');
    this.#settleOutcome(true);
    void this.#host.dispatch('vpn-up', this);
  }

  async #takeDown(): Promise<void> {
    const host = this.#host;
    const { clock } = host.platform;
    const [upSince, session, { tunnel }] = [this.#upSince, this.#session, this];
    const isStable = upSince !== undefined && clock.now() - upSince >= STABLE_TIME;
    this.#pause = isStable ? FIRST_PAUSE : Math.min(MAX_PAUSE, Math.max(FIRST_PAUSE, 2 * this.#pause));
    this.#report();
    for (const listener of this.#verdictListeners.splice(0)) listener(false);
    if (!this.isOver) this.#enter('prepare');
    else if (this.ending?.isRequested || upSince !== undefined) this.#enter('deactivating');
    if (upSince !== undefined && this.ending?.isRequested) await host.dispatch('vpn-pre-down', this);
    this.config = undefined;
    this.#upSince = undefined;
    await host.apply(this);
    await session?.stop().catch((error: unknown) => this.#log('warning', `has left a process: ${messageOf(error)}`));
    if (tunnel && host.bus && this.profile.connection.zone)
      await atMost(clock, FIREWALL_PATIENCE, setZone(host.bus, tunnel.name));
    if (upSince !== undefined) void host.dispatch('vpn-down', this);
    this.#session = undefined;
    this.tunnel = undefined;
  }

  #report(): void {
    const { isRequested, reason, message } = this.ending ?? {};
    const retry = this.isOver ? '' : ` (it is tried again in ${formatDuration(this.#pause)})`;
    if (isRequested || reason === 'device-disconnected') this.#log('info', `is taken down: ${message}${retry}`);
    else this.#log('warning', `has failed: ${message}${retry}`);
  }
}
