import { type Profile, valueOf } from '../profile/profile.ts';
import type { Fields } from './network.ts';

const PSK_MODE = 0;

export const usesPresharedKey = (profile: Profile): boolean =>
  profile.connection.type === 'macsec' && valueOf(profile, 'macsec', 'mode') === PSK_MODE;

export interface MacsecProblem {
  readonly property: string;
  readonly message: string;
  readonly fix: string;
}

/** What keeps a MACsec profile from working. A missing CAK is not among it, as that can be asked for. */
export function macsecProblem(profile: Profile): MacsecProblem | undefined {
  const { 'mka-cak': key, 'mka-ckn': name = '' } = profile.macsec ?? {};
  if (!usesPresharedKey(profile)) {
    const fix = 'add an [802-1x] section, or set mode=0 for a pre-shared key';
    if (!profile['802-1x']) return { property: 'macsec.mode', message: 'EAP needs credentials', fix };
    const isKeyless = valueOf(profile, '802-1x', 'eap').join().toLowerCase() === 'md5';
    return isKeyless
      ? { property: '802-1x.eap', message: 'MD5 gives no key for MACsec', fix: 'use tls, peap or ttls' }
      : undefined;
  }
  if (!/^([0-9a-f]{2}){1,32}$/i.test(name)) {
    const fix = 'use an even number of hexadecimal digits, from 2 to 64';
    return { property: 'macsec.mka-ckn', message: "the key's name is missing or not valid", fix };
  }
  if (!key || /^([0-9a-f]{32}){1,2}$/i.test(key)) return undefined;
  return { property: 'macsec.mka-cak', message: 'the key is not valid', fix: 'use 32 or 64 hexadecimal digits' };
}

/** The network fields for MACsec Key Agreement (MKA). The profile must hold its secrets. */
export function macsecFields(profile: Profile): Fields {
  const problem = macsecProblem(profile);
  if (problem) throw new Error(`${problem.property}: ${problem.message}; ${problem.fix}`);
  const offload = valueOf(profile, 'macsec', 'offload');
  return {
    macsec_policy: '1',
    macsec_port: `${valueOf(profile, 'macsec', 'port')}`,
    macsec_integ_only: valueOf(profile, 'macsec', 'encrypt') ? '0' : '1',
    // wpa_supplicant before 2.11 does not know this field.
    macsec_offload: offload > 0 ? `${offload}` : undefined,
    ...(usesPresharedKey(profile) && {
      key_mgmt: 'NONE',
      mka_cak: profile.macsec?.['mka-cak'],
      mka_ckn: profile.macsec?.['mka-ckn'],
    }),
  };
}
