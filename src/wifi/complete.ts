import { UsageError } from '../base/errors.ts';
import { type DraftProfile, withValues } from '../profile/profile.ts';
import { type AccessPoint, ssidText } from './access-point.ts';
import { keyManagementOf } from './matching.ts';

export interface Completion {
  readonly draft: DraftProfile;
  /** The SSID as text, for a profile that has no name. */
  readonly name: string;
}

/**
 * Fills in what a client has left to the access point that it chose: `nmcli device wifi connect` sends little more
 * than the password. With no access point, as for a hidden network, the secrets that were given decide.
 */
export function completeWifiProfile(given: DraftProfile, accessPoint: AccessPoint | undefined): Completion {
  const { wifi = {}, 'wifi-security': security } = given;
  const ssid = wifi.ssid ?? (accessPoint?.ssid || undefined);
  const mode = wifi.mode ?? accessPoint?.mode ?? 'infrastructure';
  const draft = withValues(given, 'wifi', { ssid, mode });
  if (!ssid) throw new UsageError('802-11-wireless.ssid is missing; give it, or an access point that shows its name');
  const name = ssidText(ssid);
  const implied = given['802-1x'] ? 'wpa-eap' : security?.psk ? 'wpa-psk' : security?.['wep-key0'] ? 'none' : undefined;
  const keyManagement = security?.['key-mgmt'] ?? (accessPoint ? keyManagementOf(accessPoint) : undefined) ?? implied;
  if (keyManagement) return { name, draft: withValues(draft, 'wifi-security', { 'key-mgmt': keyManagement }) };
  return { name, draft: { ...draft, 'wifi-security': undefined } };
}
