import type { Profile } from '../../../src/profile/profile.ts';
import { isLacking, isNotStored } from '../../../src/supplicant/secrets.ts';
import { wifiProblems } from '../../../src/wifi/problems.ts';
import { secretNameOf } from '../../../src/wifi/security.ts';
import type { Finding } from './subject.ts';

/** What would keep a Wi-Fi profile from joining its network. The `802-1x` setting has a check of its own. */
export function* checkWifi(profile: Profile, hasNetworkRoot: boolean): Generator<Omit<Finding, 'about'>> {
  yield* wifiProblems(profile);
  const key = secretNameOf(profile);
  if (key && isLacking(profile, 'wifi-security', key) && !isNotStored(profile, 'wifi-security', key)) {
    const fix = `add ${key}=, or set ${key.replace(/\d$/, '')}-flags=2 to be asked for it`;
    yield { property: `wifi-security.${key}`, message: 'it is missing', fix };
  }
  if (profile['wifi-security']?.['key-mgmt'] === 'none') {
    const fix = 'use wpa-psk or sae, or remove [wifi-security] for an open network';
    yield { property: 'wifi-security.key-mgmt', message: 'none means WEP, which anyone can break', fix, doubt: true };
  }
  const { mode = 'infrastructure' } = profile.wifi ?? {};
  if (profile.connection['port-type'] === 'bridge' && (mode === 'infrastructure' || mode === 'adhoc')) {
    const message = `a card in ${mode} mode cannot be a port of a bridge`;
    yield { property: 'connection.controller', message, fix: 'route between the links, or set wifi.mode=ap' };
  }
  if (hasNetworkRoot) {
    const message = 'the root file system is on the network, and Wi-Fi stops when wpa_supplicant ends at switch-root';
    yield { property: 'connection.type', message, fix: 'reach the root over another link', doubt: true };
  }
}
