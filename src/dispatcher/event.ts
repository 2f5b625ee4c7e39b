import type { IpConfig } from '../net/ip-config.ts';
import type { Profile } from '../profile/profile.ts';

export type DeviceAction = 'pre-up' | 'up' | 'pre-down' | 'down' | 'dhcp4-change' | 'dhcp6-change' | 'reapply';

export type VpnAction = 'vpn-pre-up' | 'vpn-up' | 'vpn-pre-down' | 'vpn-down';

export interface DeviceEvent {
  readonly action: DeviceAction | VpnAction | 'device-add' | 'device-delete';
  readonly device: string;
  /** The link that has the addresses, if that is not the device. */
  readonly ipInterface?: string;
  readonly profile: Profile;
  readonly profileFile?: string;
  /** The profile's D-Bus object. */
  readonly profilePath?: string;
  /** Someone else configured the device. */
  readonly external?: boolean;
  /** As applied, with the routes' metrics filled in. */
  readonly ip4?: IpConfig;
  readonly ip6?: IpConfig;
  /** By the names in the state file, such as `ip_address`. */
  readonly dhcp4?: Readonly<Record<string, string>>;
  readonly dhcp6?: Readonly<Record<string, string>>;
  /** With this, `profile` is the VPN's, and the rest describes the device that it runs over. */
  readonly vpn?: Pick<DeviceEvent, 'ip4' | 'ip6'> & { readonly tunnel?: string; readonly pacUrl?: string };
}

export type DispatcherEvent =
  | DeviceEvent
  | { readonly action: 'hostname' | 'dns-change' }
  | {
      readonly action: 'connectivity-change';
      readonly connectivity: 'unknown' | 'none' | 'portal' | 'limited' | 'full';
    };
