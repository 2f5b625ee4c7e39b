/** Which access points a profile can join, and what to say where there is none. */
import { nearest } from '../base/text.ts';
import type { DraftProfile, Values } from '../profile/profile.ts';
import { type AccessPoint, SECURITY, ssidText } from './access-point.ts';
import { BAND_NAMES, bandOf, fixedFrequency } from './channels.ts';

const MAX_LISTED = 6;

/** Whether the profile makes a network where there is none, as opposed to joining an access point. */
export const startsNetwork = ({ wifi }: DraftProfile): boolean => (wifi?.mode ?? 'infrastructure') !== 'infrastructure';

/** The value of `wifi-security.key-mgmt` that suits the access point. Undefined for an open one. */
export function keyManagementOf({ wpa, rsn, isEncrypted }: AccessPoint): Values<'wifi-security'>['key-mgmt'] {
  const flags = wpa | rsn;
  if (flags & SECURITY.psk) return 'wpa-psk';
  if (flags & SECURITY.sae) return 'sae';
  if (flags & SECURITY.eap) return 'wpa-eap';
  if (flags & SECURITY.suiteB) return 'wpa-eap-suite-b-192';
  if (flags & (SECURITY.owe | SECURITY.oweTransition)) return 'owe';
  return isEncrypted ? 'none' : undefined;
}

function fitsSecurity({ 'wifi-security': security }: DraftProfile, { wpa, rsn, isEncrypted }: AccessPoint): boolean {
  const keyManagement = security?.['key-mgmt'];
  if (!security || !keyManagement) return !isEncrypted;
  if (keyManagement === 'none' || keyManagement === 'ieee8021x') return isEncrypted && (wpa | rsn) === 0;
  const allows = (protocol: string): boolean => !security.proto?.length || security.proto.includes(protocol);
  const offered = (allows('wpa') ? wpa : 0) | (allows('rsn') ? rsn : 0);
  const wanted: Record<string, number> = {
    'wpa-psk': SECURITY.psk | SECURITY.sae,
    sae: SECURITY.sae,
    'wpa-eap': SECURITY.eap,
    'wpa-eap-suite-b-192': SECURITY.suiteB,
    owe: SECURITY.owe | SECURITY.oweTransition,
  };
  const hasCipher = (names: readonly string[] = [], shift = 0): boolean =>
    names.length === 0 || names.some((name) => offered & (SECURITY[name as 'ccmp'] << shift));
  return (offered & (wanted[keyManagement] ?? 0)) !== 0 && hasCipher(security.pairwise) && hasCipher(security.group, 4);
}

/** Why the profile cannot join an access point of its own network. It follows "the network is in range, but". */
function mismatch(profile: DraftProfile, accessPoint: AccessPoint): string | undefined {
  const { wifi = {} } = profile;
  const { bssid, frequency, mode } = accessPoint;
  if (mode !== (wifi.mode ?? 'infrastructure')) return `its mode is ${mode}; set wifi.mode to that`;
  if (wifi.bssid && wifi.bssid !== bssid) return `from ${bssid}, not ${wifi.bssid}; change or remove wifi.bssid`;
  if (wifi.band && wifi.band !== bandOf(frequency))
    return `in the ${BAND_NAMES[bandOf(frequency)]} band; change or remove wifi.band`;
  if ((fixedFrequency(wifi) ?? frequency) !== frequency) return `on ${frequency} MHz; change or remove wifi.channel`;
  if (fitsSecurity(profile, accessPoint)) return undefined;
  const offered = keyManagementOf(accessPoint);
  if (offered === undefined) return 'it is open, and the profile asks for encryption; it may be an impostor';
  return offered === profile['wifi-security']?.['key-mgmt']
    ? 'not with the protocol or ciphers of the profile; remove wifi-security.proto, pairwise and group'
    : `with other security than the profile's; set wifi-security.key-mgmt=${offered}`;
}

export const canJoin = (profile: DraftProfile, accessPoint: AccessPoint): boolean =>
  accessPoint.ssid === profile.wifi?.ssid && mismatch(profile, accessPoint) === undefined;

export const isInRange = (profile: DraftProfile, accessPoints: readonly AccessPoint[]): boolean =>
  startsNetwork(profile) || accessPoints.some((accessPoint) => canJoin(profile, accessPoint));

/** For a profile that can join none of these. */
export function explainAbsence(profile: DraftProfile, accessPoints: readonly AccessPoint[]): string {
  const name = ssidText(profile.wifi?.ssid);
  const strongestFirst = accessPoints.toSorted((a, b) => b.strength - a.strength);
  const namesake = strongestFirst.find(({ ssid }) => ssid === profile.wifi?.ssid);
  if (namesake) return `the network '${name}' is in range, but ${mismatch(profile, namesake)}`;

  const names = [...new Set(strongestFirst.map(({ ssid }) => ssidText(ssid)))].filter(Boolean);
  const guess = nearest(name, names);
  const listed = names.slice(0, MAX_LISTED).map((other) => `'${other}'`);
  const mayBeHidden = !profile.wifi?.hidden && accessPoints.some(({ ssid }) => ssid === '');
  const hints = [
    guess !== undefined && `did you mean '${guess}'?`,
    listed.length > 0 && `the card sees ${listed.join(', ')}${names.length > MAX_LISTED ? ' and more' : ''}`,
    accessPoints.length === 0 && 'the card sees no network at all, so check its antenna and the access point',
    mayBeHidden && 'if it hides its name, set wifi.hidden=true',
  ];
  return [`the network '${name}' is not in range`, ...hints.filter(Boolean)].join('; ').replace('?;', '?');
}
