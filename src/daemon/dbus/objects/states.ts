import type { ActivationView, DeviceState, StateReason } from '../../../engine/api.ts';
import type { ConnectivityState } from '../../services.ts';

/** `NMDeviceState`. */
export const DEVICE_STATES: Readonly<Record<DeviceState, number>> = {
  unmanaged: 10,
  unavailable: 20,
  disconnected: 30,
  prepare: 40,
  config: 50,
  'need-auth': 60,
  'ip-config': 70,
  'ip-check': 80,
  secondaries: 90,
  activated: 100,
  deactivating: 110,
  failed: 120,
};

/** `NMDeviceStateReason`. */
export const DEVICE_REASONS: Readonly<Record<StateReason, number>> = {
  none: 0,
  'now-managed': 2,
  'now-unmanaged': 3,
  'config-failed': 4,
  'ip-config-unavailable': 5,
  'ip-config-expired': 6,
  'no-secrets': 7,
  'supplicant-disconnect': 8,
  'supplicant-failed': 10,
  'supplicant-timeout': 11,
  'ppp-start-failed': 12,
  'ppp-disconnect': 13,
  'ppp-failed': 14,
  removed: 36,
  sleeping: 37,
  'connection-removed': 38,
  'user-requested': 39,
  carrier: 40,
  'connection-assumed': 41,
  'supplicant-available': 42,
  'dependency-failed': 50,
  'ssid-not-found': 53,
  'secondary-connection-failed': 54,
  'dcb-fcoe-failed': 55,
  'new-activation': 60,
  'ip-address-duplicate': 64,
  'sriov-configuration-failed': 66,
};

/** `NMActiveConnectionState`. */
export const ACTIVATION_STATES: Readonly<Record<ActivationView['state'], number>> = {
  activating: 1,
  activated: 2,
  deactivating: 3,
  deactivated: 4,
};

const PPP_REASONS = { 'ppp-failed': 6, 'ppp-start-failed': 8, 'no-secrets': 9 };

/** `NMActiveConnectionStateReason`. For "device disconnected", clients go on to show the device's own reason. */
export function activationReason({ state, reason, device }: ActivationView): number {
  if (state === 'activating' || state === 'activated') return 1;
  const own: Partial<Record<StateReason, number>> = {
    'user-requested': 2,
    'connection-removed': 11,
    'dependency-failed': 12,
    removed: 14,
  };
  // A PPP link comes and goes with its session, so there may be no device to give the reason.
  if (device?.facts.type === 'ppp' || !device) Object.assign(own, PPP_REASONS);
  return own[reason] ?? (device ? 3 : 13);
}

/** `NMConnectivityState`. */
export const CONNECTIVITY_STATES: Readonly<Record<ConnectivityState, number>> = {
  unknown: 0,
  none: 1,
  portal: 2,
  limited: 3,
  full: 4,
};

const METERED = { unknown: 0, guessYes: 3, guessNo: 4 };

/** `NMMetered`: what the profile in force says, else a guess from the lease. */
export function meteredOf(activation: ActivationView | undefined): number {
  if (!activation || activation.state === 'deactivating' || activation.state === 'deactivated') return METERED.unknown;
  return activation.profile.connection.metered ?? (activation.hasMeteredLease ? METERED.guessYes : METERED.guessNo);
}
