import { formatDiagnostic } from '../base/diagnostic.ts';
import { messageOf } from '../base/errors.ts';
import type { Log } from '../base/log.ts';
import { type Cancel, seconds } from '../base/time.ts';
import { recordNoAutoDefault, setConnectivityEnabled, setGlobalDns } from '../config/changes.ts';
import type { Config } from '../config/config.ts';
import type { GlobalDns } from '../config/global-dns.ts';
import { type ManagerState, readManagerState, writeManagerState } from '../config/state-files.ts';
import { Dispatcher, type DispatcherEvent } from '../dispatcher/dispatcher.ts';
import type { Processes } from '../dns/backend.ts';
import { type DnsFacts, DnsManager } from '../dns/manager.ts';
import type { EngineEvent, EngineOptions } from '../engine/api.ts';
import type { DaemonEngine, Engine } from '../engine/engine.ts';
import { type AuditRecord, audit, kernelAuditText } from '../logging/audit.ts';
import type { Logger } from '../logging/logger.ts';
import type { Platform } from '../platform-api.ts';
import { type ForeignStore, PROFILE_FOLDERS } from '../profile/store.ts';
import { isUuidInUse } from '../state/former-uuids.ts';
import type { SecretSource } from '../supplicant/secrets.ts';
import { ConnectivityMonitor } from './connectivity/monitor.ts';
import type { FetchPage } from './connectivity/request.ts';
import { logDeviceEvent } from './device-log.ts';
import { overallState } from './overall-state.ts';
import { Housekeeping, isAutomaticFor } from './profiles/housekeeping.ts';
import { type ChangeCause, type ProfileEvent, ProfileStore } from './profiles/store.ts';
import { Timestamps } from './profiles/timestamps.ts';
import type {
  Connectivity,
  ConnectivityState,
  DaemonEvent,
  DaemonServices,
  OverallState,
  ReloadScope,
} from './services.ts';
import { readStaticHostname, saveStaticHostname } from './static-hostname.ts';
import { VpnManager } from './vpn/manager.ts';
import { MergedDns } from './vpn/merged-dns.ts';

export interface DaemonOptions extends Pick<EngineOptions, 'platform' | 'config' | 'hints' | 'kernelArguments'> {
  readonly logger: Logger;
  readonly processes: Processes;
  readonly fetchPage: FetchPage;
  readonly sendAuditRecord: (text: string) => void;
  readonly foreignStore?: ForeignStore;
  readonly startEngine: (options: EngineOptions) => DaemonEngine;
  /** `DBUS_SYSTEM_BUS_ADDRESS`, which VPN plug-ins need too. */
  readonly busAddress?: string;
  /** Throws a `UsageError` where the files are unusable. */
  readonly rereadConfig: () => Config;
}

const PROFILE_OBJECTS = '/org/freedesktop/NetworkManager/Settings';

/** For the scripts that are running or waiting when the daemon stops. */
const SCRIPT_PATIENCE = seconds(3);

/** Joins the engine to the profiles, VPNs, DNS, dispatcher scripts and connectivity checks. */
export class Daemon implements DaemonServices {
  readonly platform: Platform;
  readonly logger: Logger;
  readonly log: Log;
  readonly engine: Engine;
  readonly settings: ProfileStore;
  readonly connectivity: Connectivity;
  readonly vpns: VpnManager;
  config: Config;
  switches: ManagerState;
  staticHostname: string;
  sleeping = false;
  secretSource: SecretSource | undefined;

  readonly #sendAuditRecord: DaemonOptions['sendAuditRecord'];
  readonly #rereadConfig: () => Config;
  readonly #dns: DnsManager;
  readonly #dispatcher: Dispatcher;
  readonly #monitor: ConnectivityMonitor;
  readonly #housekeeping: Housekeeping;
  readonly #unsubscribe: Cancel;
  readonly #listeners = new Set<(event: DaemonEvent) => void>();
  #announcedConnectivity: ConnectivityState = 'none';
  #isStarting = true;

  constructor({
    logger,
    processes,
    fetchPage,
    sendAuditRecord,
    startEngine,
    rereadConfig,
    foreignStore,
    busAddress,
    ...start
  }: DaemonOptions) {
    const { platform, kernelArguments } = start;
    const { files, host, clock } = platform;
    const { log } = logger;
    const config = (): Config => this.config;
    this.platform = platform;
    this.logger = logger;
    this.log = log;
    this.config = start.config;
    this.#rereadConfig = rereadConfig;
    this.#sendAuditRecord = sendAuditRecord;
    this.staticHostname = readStaticHostname(files);
    const { state, diagnostics } = readManagerState(files, this.config.source.stateFile);
    for (const diagnostic of diagnostics) log('warning', 'CORE', formatDiagnostic(diagnostic));
    if (!state.networkingEnabled) log('warning', 'CORE', `${this.config.source.stateFile} switches networking off`);
    this.switches = state;

    const timestamps = new Timestamps(platform, log);
    const folders = { ...PROFILE_FOLDERS, etc: this.config.keyfile.path };
    const store = new ProfileStore({
      files,
      log,
      folders,
      timestamps,
      foreignStore,
      isUuidInUse: (uuid): boolean => isUuidInUse(files, this.config, uuid),
      migratesIfcfg: this.config.main.migrateIfcfgRh,
      renamesFiles: (): boolean => this.config.keyfile.rename,
      onChange: this.#profilesChanged,
    });
    this.settings = store;
    this.#dispatcher = new Dispatcher({ files, host, log, timeLimit: () => this.config.main.dispatcherTimeout });
    this.#dns = new DnsManager({ files, host, clock, processes, log, onChange: this.#dnsChanged }, this.config);
    const dns = new MergedDns(this.#dns);
    const engine = startEngine({
      ...start,
      log,
      mode: 'daemon',
      stays: true,
      profiles: store.entries,
      enabled: state.networkingEnabled,
      wifiEnabled: state.wirelessEnabled,
      secrets: {
        ask: (request) => this.secretSource?.ask(request) ?? { answer: Promise.resolve(undefined), cancel() {} },
      },
      dns,
      startSecondaries: (activation, manual) => this.vpns.startSecondaries(activation, manual),
      dispatch: (event) => this.#dispatch(event),
      hasScripts: (action) => this.#dispatcher.hasScripts(action),
      storeDefault: (profile) => store.addGenerated(profile),
    });
    this.engine = engine;
    const vpns = new VpnManager({
      ...{ engine, logger, dns, busAddress },
      settings: store,
      dispatch: (event) => this.#dispatch(event),
      changed: () => this.#emit({ type: 'changed' }),
    });
    this.vpns = vpns;
    this.#housekeeping = new Housekeeping({ engine, vpns, store, timestamps, clock, log, config, kernelArguments });
    const dnsSettled = (): Promise<void> => this.#dns.settled();
    const onChange = (): void => this.#changed();
    const monitor = new ConnectivityMonitor({ engine, platform, log, config, fetchPage, dnsSettled, onChange });
    this.#monitor = monitor;
    this.connectivity = {
      get state(): ConnectivityState {
        return monitor.state;
      },
      of: (device, family) => monitor.of(device, family),
      check: () => monitor.checkNow().then(() => monitor.state),
      setEnabled: (enabled) => this.#adopt(setConnectivityEnabled(files, this.config, enabled)),
    };
    this.#unsubscribe = engine.subscribe((event) => this.#hear(event));
    vpns.resume();
  }

  get state(): OverallState {
    return this.#isEnabled ? overallState(this.engine, this.#monitor) : 'asleep';
  }

  get dns(): DnsFacts {
    return this.#dns.facts;
  }

  subscribe(listener: (event: DaemonEvent) => void): Cancel {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  async reload({ configuration, dnsFile, dnsBackend }: ReloadScope): Promise<void> {
    if (configuration) this.#adopt(this.#rereadConfig());
    if (dnsFile || dnsBackend) this.#dns.rewrite({ restart: dnsBackend });
    await this.#dns.settled();
    this.refreshHostname();
  }

  setSwitches(change: Partial<ManagerState>): void {
    this.switches = { ...this.switches, ...change };
    // With a read-only /var, networking must still be able to come back on.
    this.#remember(() => writeManagerState(this.platform.files, this.config.source.stateFile, this.switches));
    if (change.networkingEnabled !== undefined) this.engine.setEnabled(this.#isEnabled);
    if (change.wirelessEnabled !== undefined) this.engine.setWifiEnabled(change.wirelessEnabled);
    this.#changed();
  }

  sleep(sleeping: boolean): void {
    this.sleeping = sleeping;
    this.engine.setEnabled(this.#isEnabled);
    this.#changed();
  }

  setGlobalDns(settings: GlobalDns): void {
    this.#adopt(setGlobalDns(this.platform.files, this.config, settings));
  }

  saveHostname(name: string): void {
    saveStaticHostname(this.platform.files, name);
    this.refreshHostname();
  }

  /** After /etc/hostname may have changed. */
  refreshHostname(): void {
    this.staticHostname = readStaticHostname(this.platform.files);
    this.engine.refreshHostname();
    this.#changed();
  }

  audit(record: AuditRecord): void {
    audit(this.log, record);
    if (this.config.logging.audit) this.#sendAuditRecord(kernelAuditText(record));
  }

  /** Leaves the network as it is. */
  async stop(): Promise<void> {
    const { clock } = this.platform;
    this.#unsubscribe();
    this.#monitor.stop();
    this.#housekeeping.stop();
    await this.engine.leave();
    await this.#dns.stop();
    await new Promise<void>((resolve) => {
      const cancel = clock.at(clock.now() + SCRIPT_PATIENCE, resolve);
      void this.#dispatcher.settled().then(cancel).then(resolve);
    });
  }

  get #isEnabled(): boolean {
    return this.switches.networkingEnabled && !this.sleeping;
  }

  #remember(write: () => void): void {
    try {
      write();
    } catch (error) {
      this.log('warning', 'CORE', `${messageOf(error)}; a restart will forget this change`);
    }
  }

  #adopt(config: Config): void {
    this.config = config;
    this.engine.setConfig(config);
    this.#dns.reconfigure(config);
    this.#monitor.update();
    this.#changed();
  }

  #hear(event: EngineEvent): void {
    const isOfTunnel = 'device' in event && this.vpns.isTunnel(event.device);
    if (!isOfTunnel) logDeviceEvent(this.log, event);
    this.#housekeeping.hear(event);
    this.vpns.hear(event);
    if (event.type !== 'changed') return;
    if (this.#isStarting && this.engine.startupComplete) {
      this.#isStarting = false;
      void this.#dns.settled().then(() => this.log('info', 'CORE', 'start-up is complete'));
    }
    this.#monitor.update();
    this.#changed();
  }

  #emit(event: DaemonEvent): void {
    for (const listener of [...this.#listeners]) listener(event);
  }

  #changed(): void {
    const connectivity = this.#monitor.state;
    if (connectivity !== this.#announcedConnectivity) {
      this.#announcedConnectivity = connectivity;
      void this.#dispatch({ action: 'connectivity-change', connectivity });
    }
    this.#emit({ type: 'changed' });
  }

  async #dispatch(event: DispatcherEvent): Promise<void> {
    const number = 'profile' in event && this.settings.find(event.profile.connection.uuid)?.number;
    // A script may well look a name up.
    await this.#dns.settled();
    return this.#dispatcher.dispatch(number ? { ...event, profilePath: `${PROFILE_OBJECTS}/${number}` } : event);
  }

  readonly #dnsChanged = (): void => {
    void this.#dispatch({ action: 'dns-change' });
    this.#changed();
  };

  readonly #profilesChanged = (events: readonly ProfileEvent[], cause: ChangeCause): void => {
    if (cause === 'user') for (const event of events) this.#retireAutomatic(event);
    for (const event of events) this.#emit(event);
    // The engine is in the middle of making that one, and knows.
    if (cause === 'engine' || events.length === 0) return;
    this.engine.setProfiles(this.settings.entries);
    this.vpns.profilesChanged();
    for (const event of cause === 'user' ? events : []) {
      if (event.type === 'profile-updated' && !event.noReapply)
        this.engine.applyImmediateProperties(event.entry.profile.connection.uuid);
    }
    this.#changed();
  };

  /** Whoever deletes or edits a card's automatic profile does not want another in its place. */
  #retireAutomatic(event: ProfileEvent): void {
    if (event.type === 'profile-added') return;
    const before = event.type === 'profile-updated' ? event.previous : event.entry;
    const device = [...this.engine.devices.values()].find((one) => isAutomaticFor(before, one));
    if (!device) return;
    this.#remember(() => {
      this.config = recordNoAutoDefault(this.platform.files, this.config, device.link);
      this.engine.setConfig(this.config);
    });
  }
}
