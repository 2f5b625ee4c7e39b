import type { Profile, Values } from '../profile/profile.ts';
import type { Fields } from '../supplicant/network.ts';
import type { AccessPoint } from './access-point.ts';
import type { Capabilities } from './capabilities.ts';
import { BAND_NAMES, bandOf, fixedFrequency, quietestFrequency } from './channels.ts';
import { canJoin, startsNetwork } from './matching.ts';
import { securityFields } from './security.ts';

/** wpa_supplicant's number for each mode, and its word for the ability. */
const MODES: Readonly<Record<string, readonly [string, string]>> = {
  adhoc: ['1', 'IBSS'],
  ap: ['2', 'AP'],
  mesh: ['5', 'MESH'],
};

/** It looks for a better access point every 30 s while the signal is below -70 dBm, and every 10 minutes otherwise. */
const BACKGROUND_SCAN = '"simple:30:-70:600"';

/** The frequencies of the card that `wifi.band` and `wifi.channel` allow. Undefined where they rule none out. */
function allowedFrequencies(wifi: Values<'wifi'>, { frequencies }: Capabilities): number[] | undefined {
  const { band, channel } = wifi;
  if (!band) return undefined;
  const allowed = frequencies.filter((each) => bandOf(each) === band && (fixedFrequency(wifi) ?? each) === each);
  if (allowed.length > 0) return allowed;
  const what = `${channel ? `channel ${channel} in ` : ''}the ${BAND_NAMES[band]} band`;
  throw new Error(`cannot use ${what}; change wifi.band or wifi.channel, or set the country with 'iw reg set'`);
}

function stationFields(wifi: Values<'wifi'>, capabilities: Capabilities): Fields {
  const frequencies = allowedFrequencies(wifi, capabilities)?.join(' ');
  return {
    ...(wifi.hidden && { scan_ssid: '1' }),
    ...(wifi.bssid ? { bssid: wifi.bssid } : { bgscan: BACKGROUND_SCAN }),
    ...(frequencies && { freq_list: frequencies, scan_freq: frequencies }),
  };
}

function ownNetworkFields(profile: Profile, capabilities: Capabilities, inRange: readonly AccessPoint[]): Fields {
  const { wifi = {} } = profile;
  const { mode = '', band = 'bg', hidden, 'channel-width': width = 0 } = wifi;
  const [number = '', ability = ''] = MODES[mode] ?? [];
  if (!capabilities.modes.includes(ability))
    throw new Error(`its driver or wpa_supplicant cannot do wifi.mode=${mode}; 'iw list' shows the card's modes`);
  allowedFrequencies(wifi, capabilities);
  const inUse = inRange.map(({ frequency }) => frequency);
  // An ad-hoc network or a mesh that is there already is joined on its channel.
  const peer = inRange.find((accessPoint) => canJoin(profile, accessPoint));
  const frequency = String(fixedFrequency(wifi) ?? peer?.frequency ?? quietestFrequency(band, inUse));
  if (mode !== 'ap') return { mode: number, frequency, scan_freq: frequency };
  return {
    mode: number,
    frequency,
    wps_disabled: '1',
    ...(hidden && { ignore_broadcast_ssid: '1' }),
    ...(width >= 40 && { ht40: '1' }),
    ...(width >= 80 && { vht: '1', max_oper_chwidth: '1' }),
  };
}

/** The `wifi` and `wifi-security` settings as one network of wpa_supplicant. Throws where the card cannot do it. */
export function networkFields(profile: Profile, capabilities: Capabilities, inRange: readonly AccessPoint[]): Fields {
  const { wifi = {} } = profile;
  return {
    ssid: wifi.ssid ?? '',
    ...(startsNetwork(profile) ? ownNetworkFields(profile, capabilities, inRange) : stationFields(wifi, capabilities)),
    ...securityFields(profile, capabilities),
  };
}
