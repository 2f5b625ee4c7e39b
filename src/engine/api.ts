import type { Log } from '../base/log.ts';
import type { Config } from '../config/config.ts';
import type { ManagedVerdict } from '../config/devices.ts';
import type { DeviceAction, DispatcherEvent } from '../dispatcher/event.ts';
import type { DnsEntry } from '../dns/entries.ts';
import type { Family, Ip } from '../net/ip.ts';
import type { IpConfig } from '../net/ip-config.ts';
import type { DeviceFacts, Link } from '../net/link.ts';
import type { Platform } from '../platform-api.ts';
import type { Profile } from '../profile/profile.ts';
import type { LldpNeighbor } from '../protocol/lldp/frame.ts';
import type { BootHints } from '../state/boot-hints.ts';
import type { LogInFailure } from '../supplicant/failure.ts';
import type { SecretSource } from '../supplicant/secrets.ts';
import type { Radio } from '../wifi/radio.ts';

/** A profile and its file. An entry is never changed in place: a changed profile gets a new one. */
export interface ProfileEntry {
  readonly profile: Profile;
  readonly path?: string;
  /** When it was last active, in seconds since 1970. It stands in for `connection.timestamp`. */
  readonly timestamp?: number;
}

export interface EngineOptions {
  readonly platform: Platform;
  readonly log: Log;
  readonly mode: 'initrd' | 'true' | 'daemon';
  /** Whether this process goes on once the network is ready, to renew leases and hear advertisements. */
  readonly stays: boolean;
  readonly config: Config;
  readonly profiles: readonly ProfileEntry[];
  readonly hints: BootHints;
  readonly kernelArguments: readonly string[];
  /** If this is false, the engine starts with networking switched off. */
  readonly enabled?: boolean;
  /** False starts with Wi-Fi switched off. */
  readonly wifiEnabled?: boolean;
  /** Is asked for the secrets that a profile lacks. Without it, a runner asks on the console. */
  readonly secrets?: SecretSource;
  readonly dns: { update(entries: readonly DnsEntry[]): void; settled(): Promise<void> };
  /** Runs dispatcher scripts. The engine waits for those of `pre-up` and `pre-down`. */
  readonly dispatch?: (event: DispatcherEvent) => Promise<void>;
  /** Says whether an action has any script. If it has none, the engine does not prepare its event. */
  readonly hasScripts?: (action: DeviceAction) => boolean;
  /** Brings up the VPNs in `connection.secondaries`, and rejects if one fails. Without it, the list is ignored. */
  readonly startSecondaries?: (activation: ActivationView, manual: boolean) => Promise<void>;
  /** Keeps the automatic profile of a wired card that no other fits. Without it, none is made. */
  readonly storeDefault?: (profile: Profile, device: DeviceView) => ProfileEntry;
}

/** NetworkManager's device states. */
export type DeviceState =
  | 'unmanaged'
  | 'unavailable'
  | 'disconnected'
  | 'prepare'
  | 'config'
  | 'need-auth'
  | 'ip-config'
  | 'ip-check'
  | 'secondaries'
  | 'activated'
  | 'deactivating'
  | 'failed';

/** NetworkManager's reasons for a change of state. */
export type StateReason =
  | 'none'
  | 'now-managed'
  | 'now-unmanaged'
  | 'config-failed'
  | 'ip-config-unavailable'
  | 'ip-config-expired'
  | 'ip-address-duplicate'
  | LogInFailure
  | 'supplicant-available'
  | 'removed'
  | 'sleeping'
  | 'connection-removed'
  | 'user-requested'
  | 'carrier'
  | 'connection-assumed'
  | 'dependency-failed'
  | 'secondary-connection-failed'
  | 'dcb-fcoe-failed'
  | 'sriov-configuration-failed'
  | 'new-activation';

/** One family as applied, with the routes' metrics filled in. */
export interface IpView extends IpConfig {
  readonly gateway?: Ip;
  /** The lease's options, under NetworkManager's names. */
  readonly dhcp?: Readonly<Record<string, string>>;
}

/** One use of a profile on one device. The object is live: it shows the present state. */
export interface ActivationView {
  /** No other activation of this process has the same id. */
  readonly id: number;
  /** The stored profile as it was when last activated or reapplied. */
  readonly entry: ProfileEntry;
  /** What is in force: `entry`'s profile, or the one given to `reapply`. */
  readonly profile: Profile;
  readonly state: 'activating' | 'activated' | 'deactivating' | 'deactivated';
  /** Why it ended. */
  readonly reason: StateReason;
  /** Where it is stuck or why it failed, as a sentence. */
  readonly problem: string | undefined;
  /** This is undefined until a virtual link has been created. */
  readonly device: DeviceView | undefined;
  /** The PPP link that has the addresses, where the profile dials on a card. */
  readonly ipDevice?: DeviceView;
  readonly controller: ActivationView | undefined;
  /** The DHCP server says that traffic costs money, as a phone's hotspot does. */
  readonly hasMeteredLease: boolean;
  ip(family: Family): IpView | undefined;
}

/** A link and what we do with it. The object is live, and lasts as long as the link. */
export interface DeviceView {
  readonly link: Link;
  readonly facts: DeviceFacts;
  readonly managed: ManagedVerdict;
  /** This is undefined while nothing listens for LLDP on the link. */
  readonly lldpNeighbors?: readonly LldpNeighbor[];
  readonly state: DeviceState;
  readonly reason: StateReason;
  /** Someone else configured it, so it is left alone. Its state is `activated`, with no activation. */
  readonly external: boolean;
  /** We made the link. */
  readonly owned: boolean;
  readonly autoconnect: boolean;
  /** A Wi-Fi card has one while we manage it. */
  readonly radio: Radio | undefined;
  /** The device's activation. An automatic one that still waits for carrier is not shown. */
  readonly activation: ActivationView | undefined;
}

export type EngineEvent =
  | { readonly type: 'device-added' | 'device-removed'; readonly device: DeviceView }
  | { readonly type: 'device-state'; readonly device: DeviceView; readonly previous: DeviceState }
  | { readonly type: 'activation-state'; readonly activation: ActivationView }
  /** The engine has done all that it can for now, and anything in a view may have changed. */
  | { readonly type: 'changed' };

/** A request that cannot be met. Nothing was changed. */
export class EngineError extends Error {
  constructor(
    readonly code:
      | 'unknown-profile'
      | 'unknown-device'
      | 'not-available'
      | 'not-active'
      | 'not-software'
      | 'incompatible'
      | 'disabled',
    message: string,
  ) {
    super(message);
  }
}
