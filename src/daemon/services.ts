import type { Log } from '../base/log.ts';
import type { Cancel } from '../base/time.ts';
import type { Config } from '../config/config.ts';
import type { GlobalDns } from '../config/global-dns.ts';
import type { ManagerState } from '../config/state-files.ts';
import type { DnsFacts } from '../dns/manager.ts';
import type { DeviceView, ProfileEntry } from '../engine/api.ts';
import type { Engine } from '../engine/engine.ts';
import type { AuditRecord } from '../logging/audit.ts';
import type { Logger } from '../logging/logger.ts';
import type { Family } from '../net/ip.ts';
import type { Platform } from '../platform-api.ts';
import type { Profile } from '../profile/profile.ts';
import type { SecretSource } from '../supplicant/secrets.ts';
import type { VpnManager } from './vpn/manager.ts';

/** A stored profile. Each change makes a new object with the same `number`. */
export interface SettingsEntry extends ProfileEntry {
  /** From 1, and never used for another profile: the end of its D-Bus path. */
  readonly number: number;
  /** It lives in /run, so a reboot loses it. */
  readonly unsaved: boolean;
  /** The automatic profile of a wired card, which nobody has changed yet. */
  readonly generated: boolean;
  /** It is deleted once it is no longer active. */
  readonly volatile: boolean;
  /** It hides a file in /etc that is not deleted with it. */
  readonly detached?: boolean;
}

/**
 * `disk`: in /etc. `memory`: in /run, in front of any file in /etc, which is deleted with the profile. `detached`:
 * the same, but that file is never deleted. `memory-only`: in /run, and the file in /etc is deleted now. `volatile`: as
 * `memory-only`, until it is deactivated. `keep`: as it is now.
 */
export type Persistence = 'disk' | 'memory' | 'detached' | 'memory-only' | 'volatile' | 'keep';

export interface UpdateOptions {
  /** The profile, which has to be in memory, is deleted once it is no longer active. */
  readonly volatile?: boolean;
  /** Not even `metered` and `zone` reach an active device. */
  readonly noReapply?: boolean;
}

/**
 * The engine hears of each change before the call returns. Profiles given must be normalised and valid. A file that
 * cannot be written throws a `SystemError`; a UUID that is taken (`add`) or unknown throws a `UsageError`.
 */
export interface Settings {
  /** By `number`. */
  readonly entries: readonly SettingsEntry[];
  find(uuid: string): SettingsEntry | undefined;
  /** A `number` for a profile that clients see before it is stored, to be given to `add`. */
  reserveNumber(): number;
  add(profile: Profile, persistence: Persistence, number?: number): SettingsEntry;
  /** Replaces the profile that has this one's UUID. */
  update(profile: Profile, persistence: Persistence, options?: UpdateOptions): SettingsEntry;
  delete(uuid: string): void;
  /** Rereads every file. */
  reload(): void;
  /** Rereads these files only, and returns the paths that hold no usable profile. */
  load(paths: readonly string[]): string[];
  /** When it was last active, in seconds since 1970; 0 for never. */
  timestamp(uuid: string): number;
}

export type ConnectivityState = 'unknown' | 'none' | 'portal' | 'limited' | 'full';

export interface Connectivity {
  /** The best of any device. Without checks, a default route counts as `full`. */
  readonly state: ConnectivityState;
  of(device: DeviceView, family: Family): ConnectivityState;
  /** Checks every device now, and resolves to the new `state`. */
  check(): Promise<ConnectivityState>;
  /** Outlives the daemon, and shows in `config.connectivity.enabled`. */
  setEnabled(enabled: boolean): void;
}

/** NetworkManager's `NMState`. */
export type OverallState =
  | 'asleep'
  | 'disconnected'
  | 'disconnecting'
  | 'connecting'
  | 'connected-local'
  | 'connected-site'
  | 'connected-global';

/** The flags of the D-Bus call `Reload`. SIGHUP is all three. */
export interface ReloadScope {
  readonly configuration?: boolean;
  /** Write resolv.conf again. */
  readonly dnsFile?: boolean;
  /** Also restart the DNS back end. */
  readonly dnsBackend?: boolean;
}

export type DaemonEvent =
  | { readonly type: 'profile-added' | 'profile-removed'; readonly entry: SettingsEntry }
  | {
      readonly type: 'profile-updated';
      readonly entry: SettingsEntry;
      readonly previous: SettingsEntry;
      readonly noReapply?: boolean;
    }
  /** Anything that `DaemonServices` shows may have changed. It also follows each `changed` of the engine. */
  | { readonly type: 'changed' };

/** What the daemon offers to its D-Bus service. Properties are live. A bad argument throws a `UsageError`. */
export interface DaemonServices {
  readonly engine: Engine;
  readonly platform: Platform;
  readonly log: Log;
  readonly logger: Pick<Logger, 'level' | 'domains' | 'set'>;
  readonly config: Config;
  readonly settings: Settings;
  readonly connectivity: Connectivity;
  readonly vpns: VpnManager;
  readonly state: OverallState;
  readonly switches: ManagerState;
  /** After `sleep(true)`. */
  readonly sleeping: boolean;
  readonly dns: DnsFacts;
  /** From /etc/hostname; empty where there is none. */
  readonly staticHostname: string;
  /** Whom activations ask for secrets. The D-Bus service sets this while it is on the bus. */
  secretSource: SecretSource | undefined;

  subscribe(listener: (event: DaemonEvent) => void): Cancel;
  /** Resolves when it has taken effect. An unusable configuration rejects, and the old one stays. */
  reload(scope: ReloadScope): Promise<void>;
  /** Outlives the daemon. */
  setSwitches(change: Partial<ManagerState>): void;
  /** As switching networking off, but not remembered. */
  sleep(sleeping: boolean): void;
  /** Empty settings remove them. They show in `config.globalDns`. */
  setGlobalDns(settings: GlobalDns): void;
  /** An empty name removes it. */
  saveHostname(name: string): void;
  /** Nothing above writes its own audit line: the caller does, as it knows who asked. */
  audit(record: AuditRecord): void;
}
