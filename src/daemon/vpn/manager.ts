import { messageOf } from '../../base/errors.ts';
import type { LogLevel } from '../../base/log.ts';
import { type Cancel, seconds } from '../../base/time.ts';
import { withDefaults } from '../../config/defaults.ts';
import type { DispatcherEvent, VpnAction } from '../../dispatcher/event.ts';
import {
  type ActivationView,
  type DeviceView,
  EngineError,
  type EngineEvent,
  type IpView,
  type ProfileEntry,
} from '../../engine/api.ts';
import { plannedFacts } from '../../engine/device/device.ts';
import type { DaemonEngine } from '../../engine/engine.ts';
import { isDefaultRoute } from '../../engine/ip/desired.ts';
import type { Logger } from '../../logging/logger.ts';
import { FAMILIES, type Family } from '../../net/ip.ts';
import { MAIN_TABLE } from '../../net/ip-config.ts';
import type { Platform } from '../../platform-api.ts';
import { isVpn } from '../../profile/inspect.ts';
import { withValues } from '../../profile/profile.ts';
import type { SecretQuestion, SecretRequest, SecretSource } from '../../supplicant/secrets.ts';
import { type Connection, ownerOf } from '../dbus/bus/message.ts';
import { managerError } from '../dbus/errors.ts';
import { VpnConnection, type VpnHost, type VpnRequest } from './connection.ts';
import { VpnEnding } from './ending.ts';
import type { MergedDns } from './merged-dns.ts';
import { atMost, PLUGIN_OBJECT } from './plugin-service.ts';
import { describeMissingPlugin, findPlugin } from './plugins.ts';
import { VpnRouting } from './routing.ts';
import { recoverState, type SavedVpn, saveState } from './saved-state.ts';

/** For `vpn-pre-down` scripts when the daemon stops, and for a plug-in that a crashed daemon has left. */
const STOP_PATIENCE = seconds(3);

export interface VpnManagerOptions {
  readonly engine: DaemonEngine;
  readonly settings: { find(uuid: string): ProfileEntry | undefined };
  readonly logger: Pick<Logger, 'domains'>;
  readonly dns: MergedDns;
  readonly busAddress: string | undefined;
  dispatch(event: DispatcherEvent): Promise<void>;
  changed(): void;
}

export interface VpnAgents extends SecretSource {
  readonly takeVpnHints: boolean;
}

type Origin = Pick<VpnRequest, 'manual' | 'isResumed'> & { readonly base?: DeviceView; readonly userName?: string };

const canCarry = ({ state }: DeviceView): boolean => state === 'activated' || state === 'secondaries';

/** Starts and ends VPNs, and has them follow the devices and the profiles. */
export class VpnManager implements VpnHost {
  readonly platform: Platform;
  /** The VPNs that are not down yet, oldest first. */
  connections: readonly VpnConnection[] = [];
  bus: Connection | undefined;
  readonly #options: VpnManagerOptions;
  readonly #routing: VpnRouting;
  readonly #listeners = new Set<(vpn: VpnConnection) => void>();
  #agents: VpnAgents | undefined;
  /** The plug-ins of a daemon that crashed, by their names on the bus. */
  #strayPlugins: string[] = [];
  #recovered: Promise<unknown> = Promise.resolve();
  /** What is left for the next daemon. It is set once this one is stopping. */
  #atExit: readonly SavedVpn[] | undefined;
  #markStopping = (): void => {};
  readonly #stopping = new Promise<void>((resolve) => {
    this.#markStopping = resolve;
  });

  constructor(options: VpnManagerOptions) {
    this.#options = options;
    this.platform = options.engine.context.platform;
    this.#routing = new VpnRouting(options.engine, options.engine.context);
  }

  get agentsTakeHints(): boolean {
    return this.#agents?.takeVpnHints ?? true;
  }

  get pluginEnvironment(): Readonly<Record<string, string>> {
    const { logger, busAddress } = this.#options;
    // The level is syslog's. A plug-in that is asked for details may print secrets, so the domain needs a level of its own.
    const level = /VPN_PLUGIN:(DEBUG|TRACE)/.test(logger.domains) ? '6' : '0';
    return {
      NM_VPN_LOG_LEVEL: level,
      NM_VPN_LOG_SYSLOG: '0',
      ...(busAddress && { DBUS_SYSTEM_BUS_ADDRESS: busAddress }),
    };
  }

  isTunnel({ link }: DeviceView): boolean {
    return this.connections.some(({ tunnel }) => tunnel?.index === link.index);
  }

  /** The VPN whose default route wins. */
  primary(family: Family): VpnConnection | undefined {
    const metricOf = (vpn: VpnConnection): number =>
      Math.min(
        ...(this.#routing.desiredOf(vpn, family)?.routes ?? [])
          .filter((route) => isDefaultRoute(route) && (route.attributes?.table ?? MAIN_TABLE) === MAIN_TABLE)
          .map(({ metric }) => metric),
      );
    const routers = this.connections.filter((vpn) => vpn.state === 'activated' && metricOf(vpn) < Infinity);
    return routers.sort((a, b) => metricOf(a) - metricOf(b))[0];
  }

  /** Clears away what the last daemon left, and brings back the VPNs that were up under it. */
  resume(): void {
    const recovered = recoverState(this.#options.engine.context);
    if (!recovered) return;
    this.#recovered = recovered.cleared;
    this.#strayPlugins = recovered.vpns.flatMap(({ busName }) => busName ?? []);
    for (const { uuid, userName } of recovered.vpns.filter(({ wasUp }) => wasUp)) {
      try {
        this.#start(uuid, { manual: false, isResumed: true, userName });
      } catch (error) {
        if (!(error instanceof EngineError)) throw error;
        this.log('warning', `a VPN is not brought back: ${error.message}`);
      }
    }
    this.#save();
  }

  /** The listener hears of each stage that a VPN enters. */
  subscribe(listener: (vpn: VpnConnection) => void): Cancel {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  joinBus(bus: Connection, agents: VpnAgents): void {
    this.bus = bus;
    this.#agents = agents;
    for (const name of this.#strayPlugins.splice(0)) {
      const disconnect = (owner?: string): unknown =>
        owner && bus.call(owner, { ...PLUGIN_OBJECT, member: 'Disconnect' });
      const disconnected = atMost(this.platform.clock, STOP_PATIENCE, ownerOf(bus, name).then(disconnect));
      this.#recovered = Promise.all([this.#recovered, disconnected]);
    }
    for (const vpn of this.connections) vpn.wake();
  }

  leaveBus(): void {
    this.bus = undefined;
    this.#agents = undefined;
    const ending = new VpnEnding('service-stopped', 'D-Bus has gone, and the plug-in cannot work without it');
    for (const vpn of this.connections) if (vpn.busName !== undefined) vpn.end(ending);
  }

  /** Without a `base`, the VPN runs over the device that has the default route. */
  activate(uuid: string, base: DeviceView | undefined, userName: string | undefined): VpnConnection {
    const id = this.#options.settings.find(uuid)?.profile.connection.id;
    if (this.#find(uuid)) throw managerError('ConnectionAlreadyActive', `Connection '${id}' is already active`);
    if (base && !canCarry(base))
      throw managerError('DependencyFailed', `'${id}' cannot run over ${base.link.name}, which is not active`);
    const chosen = base ?? this.#bestBase();
    if (!chosen) throw managerError('UnknownConnection', `'${id}' has nothing to run over; activate a device first`);
    return this.#start(uuid, { manual: true, base: chosen, userName });
  }

  deactivate(vpn: VpnConnection): Promise<void> {
    vpn.end(new VpnEnding('user-disconnected', 'a client asked for it'));
    return vpn.finished;
  }

  /** Resolves once the VPNs in the profile's `connection.secondaries` are up, and rejects if one fails. */
  async startSecondaries({ profile, device: base }: ActivationView, manual: boolean): Promise<void> {
    const bringUp = async (uuid: string): Promise<void> => {
      if (this.#atExit) return;
      const vpn = this.#find(uuid) ?? this.#start(uuid, { manual, base });
      vpn.device ??= base;
      vpn.wake();
      // One that has been up is on its way back by itself.
      if (vpn.wasUp) return;
      // The device must not fail, and lose its addresses, only because the daemon stops.
      if (!(await vpn.outcome) && !this.#atExit)
        throw new Error(`its VPN '${vpn.profile.connection.id}' did not come up: ${vpn.ending?.message}`);
    };
    await Promise.all((profile.connection.secondaries ?? []).map(bringUp));
  }

  hear(event: EngineEvent): void {
    if (this.connections.length === 0) return;
    const { devices } = this.#options.engine;
    for (const vpn of this.connections) {
      const { device } = vpn;
      if (device && !(devices.get(device.link.index) === device && canCarry(device))) vpn.loseBase();
      if (event.type !== 'changed') continue;
      if (!vpn.device) this.#rebase(vpn);
      vpn.wake();
    }
    if (event.type === 'changed') void this.#update();
  }

  profilesChanged(): void {
    for (const vpn of this.connections)
      if (!this.#options.settings.find(vpn.uuid)) vpn.end(new VpnEnding('connection-removed', 'its profile is gone'));
  }

  /** Plug-ins end their tunnels when the daemon leaves the bus, so it takes them down in good order first. */
  async stop(): Promise<void> {
    if (this.connections.length === 0) {
      this.#atExit = [];
      return;
    }
    this.#atExit = this.#saved().map((vpn) => ({ ...vpn, busName: undefined }));
    const cancel = this.platform.clock.at(this.platform.clock.now() + STOP_PATIENCE, this.#markStopping);
    for (const vpn of this.connections) vpn.end(new VpnEnding('user-disconnected', 'the daemon is stopping'));
    await Promise.all(this.connections.map(({ finished }) => finished));
    cancel();
  }

  log(level: LogLevel, message: string): void {
    this.#options.engine.context.log(level, 'VPN', message);
  }

  ask(request: SecretRequest): SecretQuestion {
    return this.#agents?.ask(request) ?? { answer: Promise.resolve(undefined), cancel() {} };
  }

  dispatch(action: VpnAction, vpn: VpnConnection): Promise<void> {
    const { device, profile, entry, tunnel, config } = vpn;
    const [ip4, ip6] = FAMILIES.map((family) => device?.activation?.ip(family));
    const ofBase = {
      device: device?.link.name ?? '',
      ipInterface: vpn.baseLink?.name,
      ip4,
      ip6,
      dhcp4: ip4?.dhcp,
      dhcp6: ip6?.dhcp,
    };
    const ofVpn = { tunnel: tunnel?.name, pacUrl: config?.pacUrl, ip4: vpn.ip(4), ip6: vpn.ip(6) };
    const event = { action, profile, profileFile: entry.path, ...ofBase, vpn: ofVpn };
    return this.#atExit ? Promise.race([this.#options.dispatch(event), this.#stopping]) : this.#options.dispatch(event);
  }

  async apply(vpn: VpnConnection): Promise<void> {
    await this.#recovered;
    await this.#routing.survey(vpn);
    await this.#update();
    this.#options.changed();
    this.#routing.checkAddresses(vpn);
  }

  ipOf(vpn: VpnConnection, family: Family): IpView | undefined {
    const desired = this.#routing.desiredOf(vpn, family);
    return desired && desired.addresses.length + desired.routes.length + desired.nameServers.length > 0
      ? desired
      : undefined;
  }

  stageChanged(vpn: VpnConnection): void {
    if (vpn.state === 'deactivated') this.connections = this.connections.filter((other) => other !== vpn);
    else if (!vpn.ending) vpn.device ??= this.#bestBase();
    this.#save();
    for (const listener of this.#listeners) listener(vpn);
    this.#options.changed();
  }

  #find(uuid: string): VpnConnection | undefined {
    return this.connections.find((vpn) => vpn.uuid === uuid && !vpn.isOver);
  }

  #rebase(vpn: VpnConnection): void {
    vpn.device = this.#bestBase();
    // The new base may be external, with routes that only the kernel knows.
    if (vpn.device && vpn.config) this.apply(vpn).catch((error: unknown) => this.log('warning', messageOf(error)));
  }

  /** Where no device has a default route, the server may be on a LAN. */
  #bestBase(): DeviceView | undefined {
    const { engine } = this.#options;
    const others = [...engine.devices.values()].filter(
      (device) => device.link.kind !== 'tun' && device.link.hardware !== 'loopback' && !this.isTunnel(device),
    );
    return [
      ...FAMILIES.flatMap((family) => engine.primary(family)?.device ?? []),
      ...others.filter(({ activation }) => FAMILIES.some((family) => activation?.ip(family)?.addresses.length)),
      ...others.filter(({ external, link }) => external && link.controller === undefined),
    ].find(canCarry);
  }

  #start(uuid: string, { base, userName, ...origin }: Origin): VpnConnection {
    const { settings, engine } = this.#options;
    const entry = settings.find(uuid);
    if (!entry || !isVpn(entry.profile))
      throw new EngineError('unknown-profile', `there is no VPN profile ${uuid}; check connection.secondaries`);
    const refuse = (why: string): EngineError =>
      new EngineError('not-available', `'${entry.profile.connection.id}' cannot be activated: ${why}`);
    if (this.#atExit) throw refuse('the daemon is stopping');
    const { 'service-type': serviceType = '', 'user-name': ownName } = entry.profile.vpn ?? {};
    const plugin = findPlugin(this.platform.files, serviceType, (message) => this.log('warning', message));
    if (!plugin) throw refuse(describeMissingPlugin(this.platform.files, serviceType));
    const rivals = this.connections.filter(
      (other) => other.uuid === uuid || (!plugin.supportsMultiple && other.plugin.service === plugin.service),
    );
    const rival = rivals.find(({ isOver }) => !isOver)?.profile.connection.id;
    if (rival !== undefined)
      throw refuse(`the plug-in ${plugin.name} runs one VPN at a time; take '${rival}' down first`);
    // The defaults for metrics and tables are meant for devices, and would let traffic pass the VPN by.
    const connectionRules = engine.context.config.connectionRules.map((rule) => ({
      ...rule,
      values: rule.values.filter(({ name }) => !name.startsWith('route-')),
    }));
    const filled = withDefaults(entry.profile, plannedFacts('', 'vpn'), { connectionRules });
    const profile = withValues(filled, 'vpn', { 'user-name': ownName ?? userName });
    const after = Promise.all(rivals.map(({ finished }) => finished));
    const vpn = new VpnConnection(this, { entry, profile, plugin, base, after, ...origin });
    this.connections = [...this.connections, vpn];
    this.stageChanged(vpn);
    return vpn;
  }

  async #update(): Promise<void> {
    const applied = this.#routing.update(this.connections);
    await Promise.all([applied.then(() => this.#save()), this.#options.dns.updateVpns(this.#routing.dnsEntries)]);
  }

  #saved(): SavedVpn[] {
    return this.connections.map(({ uuid, wasUp, isOver, profile, busName }) => {
      return { uuid, wasUp: wasUp && !isOver, userName: profile.vpn?.['user-name'], busName };
    });
  }

  #save(): void {
    const vpns = this.#atExit?.filter(({ wasUp }) => wasUp) ?? this.#saved();
    saveState(this.#options.engine.context, { vpns, installed: this.#routing.installed });
  }
}
