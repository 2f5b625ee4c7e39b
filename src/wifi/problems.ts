import type { Profile } from '../profile/profile.ts';
import { BAND_NAMES, frequencyOf } from './channels.ts';
import { expectedKey, secretNameOf, usesEap } from './security.ts';

export interface WifiProblem {
  /** `setting.property`. */
  readonly property: string;
  readonly message: string;
  readonly fix: string;
}

/** The values of `key-mgmt` that each mode can use. */
const KEY_MANAGEMENTS: Readonly<Record<string, readonly string[]>> = {
  ap: ['wpa-psk', 'sae', 'owe', 'none'],
  adhoc: ['wpa-psk', 'none'],
  mesh: ['sae'],
};
const LISTS = { proto: ['wpa', 'rsn'], pairwise: ['tkip', 'ccmp'], group: ['wep40', 'wep104', 'tkip', 'ccmp'] };

/** What keeps a Wi-Fi profile from working on any card. Such a profile is still loaded, so that it can be mended. */
export function wifiProblems(profile: Profile): WifiProblem[] {
  const { wifi = {}, 'wifi-security': security } = profile;
  const { ssid, band, channel, mode = '' } = wifi;
  const problems: WifiProblem[] = [];
  const report = (property: string, message: string, fix: string): void => {
    problems.push({ property, message, fix });
  };
  if (!ssid) report('wifi.ssid', "the network's name is missing", 'add ssid=NAME to [wifi]');
  if (channel && !band) report('wifi.channel', 'a channel needs a band', 'add band=bg, a or 6GHz');
  if (channel && band && frequencyOf(band, channel) === undefined)
    report('wifi.channel', `the ${BAND_NAMES[band]} band has no channel ${channel}`, 'correct it or wifi.band');
  if (!security) return problems;

  const keyManagement = security['key-mgmt'];
  const possible = KEY_MANAGEMENTS[mode];
  if (keyManagement === undefined)
    report('wifi-security.key-mgmt', 'the kind of security is missing', 'add key-mgmt=wpa-psk, sae, wpa-eap or owe');
  else if (possible && !possible.includes(keyManagement))
    report('wifi-security.key-mgmt', `mode=${mode} cannot use ${keyManagement}`, `use ${possible[0]}`);
  if (usesEap(profile) && !profile['802-1x'])
    report('wifi-security.key-mgmt', `${keyManagement} needs a log-in`, 'add an [802-1x] section');
  for (const [name, allowed] of Object.entries(LISTS)) {
    if (security[name as 'proto']?.some((item) => !allowed.includes(item)))
      report(`wifi-security.${name}`, 'it lists an unknown name', `use ${allowed.join(', ')}`);
  }
  const expected = expectedKey(profile);
  if (expected) report(`wifi-security.${secretNameOf(profile)}`, 'no network can accept this key', `use ${expected}`);
  return problems;
}
