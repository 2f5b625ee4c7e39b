/** The `wifi-security` setting: which secret it needs, and its fields for wpa_supplicant. */
import { md5 } from '@noble/hashes/legacy';
import { toHex, toUtf8 } from '../base/bytes.ts';
import type { Profile, Values } from '../profile/profile.ts';
import { type Fields, text } from '../supplicant/network.ts';
import type { Capabilities } from './capabilities.ts';

type Security = Values<'wifi-security'>;
type SecretName = 'psk' | 'leap-password' | `wep-key${0 | 1 | 2 | 3}`;

/** The values of `pmf` and `fils`. */
const PROTECTION = { disable: 1, required: 3 };
const WEP_PASSPHRASE = 2;
const WEP_KEYS = ['wep-key0', 'wep-key1', 'wep-key2', 'wep-key3'] as const;

const isRawPsk = (psk = ''): boolean => /^[\da-f]{64}$/i.test(psk);
const isLeap = (security: Security): boolean => security['key-mgmt'] === 'ieee8021x' && security['auth-alg'] === 'leap';

/** Whether the log-in is that of the `802-1x` setting. */
export const usesEap = ({ 'wifi-security': security = {} }: Profile): boolean =>
  /^(wpa-eap|ieee8021x)/.test(security['key-mgmt'] ?? '') && !isLeap(security);

/** The property that holds the network's key. Open, OWE and enterprise networks have none. */
export function secretNameOf({ 'wifi-security': security = {} }: Profile): SecretName | undefined {
  const keyManagement = security['key-mgmt'];
  if (keyManagement === 'wpa-psk' || keyManagement === 'sae') return 'psk';
  if (keyManagement === 'none') return WEP_KEYS[security['wep-tx-keyidx'] ?? 0];
  return isLeap(security) ? 'leap-password' : undefined;
}

/** In hexadecimal. Undefined where it has neither form of a key. */
function wepKeyOf(security: Security, key: string): string | undefined {
  const bytes = toUtf8(key);
  if (security['wep-key-type'] === WEP_PASSPHRASE)
    return toHex(md5(Uint8Array.from({ length: 64 }, (_, at) => bytes[at % bytes.length] ?? 0)).subarray(0, 13));
  if (/^([\da-f]{10}|[\da-f]{26})$/i.test(key)) return key;
  return bytes.length === 5 || bytes.length === 13 ? toHex(bytes) : undefined;
}

/** What the key would have to be, where the profile has one that no network could accept. */
export function expectedKey(profile: Profile): string | undefined {
  const { 'wifi-security': security = {} } = profile;
  const name = secretNameOf(profile);
  const key = name && security[name];
  if (!key) return undefined;
  if (security['key-mgmt'] === 'none')
    return wepKeyOf(security, key) ? undefined : '5 or 13 characters, or 10 or 26 hexadecimal digits';
  if (security['key-mgmt'] !== 'wpa-psk' || isRawPsk(key)) return undefined;
  const { length } = toUtf8(key);
  const isPassphrase = length >= 8 && length <= 63 && !/\p{Cc}/u.test(key);
  return isPassphrase ? undefined : '8 to 63 printable characters, or 64 hexadecimal digits';
}

function wepFields(security: Security): Fields {
  const keys = WEP_KEYS.flatMap((name, index) => {
    const key = security[name] && wepKeyOf(security, security[name]);
    return key ? [[`wep_key${index}`, key]] : [];
  });
  const algorithm = security['auth-alg'] === 'shared' ? 'SHARED' : 'OPEN';
  const index = String(security['wep-tx-keyidx'] ?? 0);
  return { key_mgmt: 'NONE', auth_alg: algorithm, wep_tx_keyidx: index, ...Object.fromEntries(keys) };
}

/** The first is what the profile names. The others are offered too, where the card can do them. */
function keyManagementsOf(security: Security, hasPmf: boolean, joins: boolean): string[] {
  const withPmf = (...names: string[]): string[] => (hasPmf && joins ? names : []);
  const roaming = (...names: string[]): string[] => (joins ? names : []);
  switch (security['key-mgmt']) {
    case 'wpa-psk':
      // SAE works on the passphrase itself, so it cannot use a key that has been derived from one.
      return ['WPA-PSK', ...roaming('FT-PSK'), ...withPmf('WPA-PSK-SHA256')].concat(
        isRawPsk(security.psk) ? [] : withPmf('SAE', 'FT-SAE'),
      );
    case 'sae':
      return ['SAE', ...roaming('FT-SAE')];
    case 'owe':
      return ['OWE'];
    case 'wpa-eap-suite-b-192':
      return ['WPA-EAP-SUITE-B-192'];
    default: {
      const fils = security.fils === PROTECTION.disable ? [] : ['FILS-SHA256', 'FILS-SHA384'];
      if (security.fils === PROTECTION.required) return fils;
      return ['WPA-EAP', 'FT-EAP', ...withPmf('WPA-EAP-SHA256', 'FT-EAP-SHA384'), ...fils];
    }
  }
}

function wpaFields(security: Security, capabilities: Capabilities, mode: string): Fields {
  const { 'key-mgmt': keyManagement = '', pmf, psk = '' } = security;
  const joins = mode === 'infrastructure';
  const needsPmf = pmf === PROTECTION.required || /^(sae|owe|wpa-eap-suite-b-192)$/.test(keyManagement);
  const hasPmf = needsPmf || (capabilities.hasPmf && pmf !== PROTECTION.disable && joins);
  const [named = '', ...others] = keyManagementsOf(security, hasPmf, joins);
  if (!capabilities.keyManagement.includes(named))
    throw new Error(`its driver or wpa_supplicant cannot do ${named}; use another wifi-security.key-mgmt`);
  const names = [named, ...others.filter((name) => capabilities.keyManagement.includes(name))];
  const fields: Record<string, string | undefined> = {
    key_mgmt: names.join(' '),
    ieee80211w: needsPmf ? '2' : hasPmf ? '1' : '0',
  };

  // A network of our own would otherwise offer WPA1 and TKIP too.
  const usual = joins ? {} : { proto: ['rsn'], pairwise: ['ccmp'], group: ['ccmp'] };
  for (const name of ['proto', 'pairwise', 'group'] as const) {
    const list = security[name]?.length ? security[name] : usual[name];
    if (list) fields[name] = list.join(' ').toUpperCase();
  }
  if (named === 'WPA-EAP-SUITE-B-192')
    Object.assign(fields, { pairwise: 'GCMP-256', group: 'GCMP-256', group_mgmt: 'BIP-GMAC-256' });
  if (names.some((name) => name.startsWith('FILS'))) fields.erp = '1';
  if (keyManagement === 'sae') fields.sae_password = text(psk);
  // A passphrase has no hexadecimal form. wpa_supplicant takes all up to the last quote as it is.
  if (keyManagement === 'wpa-psk') fields.psk = isRawPsk(psk) ? psk : `"${psk}"`;
  return fields;
}

/** The profile's key has to be there and well-formed. Those of the `802-1x` setting are not included. */
export function securityFields(profile: Profile, capabilities: Capabilities): Fields {
  const { 'wifi-security': security = {}, wifi } = profile;
  const keyManagement = security['key-mgmt'];
  if (keyManagement === undefined) return { key_mgmt: 'NONE' };
  if (keyManagement === 'none') return wepFields(security);
  if (keyManagement !== 'ieee8021x') return wpaFields(security, capabilities, wifi?.mode ?? 'infrastructure');
  if (!isLeap(security)) return { key_mgmt: 'IEEE8021X' };
  const [identity, password] = [text(security['leap-username']), text(security['leap-password'])];
  return { key_mgmt: 'IEEE8021X', auth_alg: 'LEAP', eap: 'LEAP', identity, password };
}
