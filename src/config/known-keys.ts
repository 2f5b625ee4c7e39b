import { nearest } from '../base/text.ts';
import { findProperty, findSetting, type Property, propertiesOf, SETTING_NAMES } from '../profile/schema/index.ts';
import { ruleKindOf } from './sections.ts';

const RULE_KEYS = 'match-device stop-match';

/** Every key that NetworkManager knows, whether or not it means anything to us, and our own. */
const KEYS: Readonly<Record<string, string>> = {
  main: `assume-ipv6ll-only auth-polkit autoconnect-retries-default configure-and-quit debug dhcp dns firewall-backend
    hostname-mode ignore-carrier iwd-config-path migrate-ifcfg-rh monitor-connection-files no-auto-default plugins
    rc-manager slaves-order systemd-resolved nm-configure.dispatcher-timeout nm-configure.rfc-timers`,
  keyfile: 'hostname path rename unmanaged-devices',
  ifupdown: 'managed',
  logging: 'audit backend domains level',
  connectivity: 'enabled interval response timeout uri',
  'global-dns': 'certification-authority options resolve-mode searches',
  'global-dns-domain-*': 'options servers',
  device: `${RULE_KEYS} allowed-connections carrier-wait-timeout check-connectivity ignore-carrier initrd-connections
    keep-configuration managed sriov-num-vfs wifi.backend wifi.iwd.autoconnect wifi.scan-generate-mac-address-mask
    wifi.scan-rand-mac-address wifi-p2p.device-name`,
  connection: RULE_KEYS,
  '.config': 'enable',
};

export const isKnownSection = (section: string): boolean => familyOf(section) !== undefined;

const keysOf = (family: string): string[] => KEYS[family]?.split(/\s+/) ?? [];

function familyOf(section: string): string | undefined {
  if (Object.hasOwn(KEYS, section)) return section;
  return section.startsWith('global-dns-domain-') ? 'global-dns-domain-*' : ruleKindOf(section);
}

/** The profile property that a `[connection*]` key such as `ipv4.route-metric` gives a default. */
export function defaultableProperty(key: string): Property | undefined {
  const [, prefix = '', name = ''] = /^([^.]+)\.(.+)$/.exec(key) ?? [];
  const setting = findSetting(prefix === 'wifi-sec' ? 'wifi-security' : prefix);
  const property = setting && findProperty(setting, name);
  return property?.row.defaultable ? property : undefined;
}

const defaultableKeys = (): string[] =>
  SETTING_NAMES.flatMap(propertiesOf)
    .filter(({ row }) => row.defaultable)
    .map(({ setting, name }) => `${setting}.${name}`);

export function isKnownKey(section: string, key: string): boolean {
  const family = familyOf(section);
  if (family === undefined) return false;
  return keysOf(family).includes(key) || (family === 'connection' && defaultableProperty(key) !== undefined);
}

export function adviceForUnknownKey(section: string, key: string): string {
  const family = familyOf(section);
  const meantSection = family === undefined ? nearest(section, Object.keys(KEYS)) : undefined;
  if (meantSection !== undefined) return `did you mean the section [${meantSection}]?`;
  const meant = nearest(key, [...keysOf(family ?? ''), ...(family === 'connection' ? defaultableKeys() : [])]);
  if (meant !== undefined) return `did you mean ${meant}?`;
  const home = Object.keys(KEYS).find((name) => isKnownKey(name, key));
  return home === undefined ? 'remove it' : `it belongs in [${home}]`;
}

/** Which keys take `+=` and `-=`, and in which syntax. */
export function listSyntaxOf(section: string, key: string): 'words' | 'specs' | undefined {
  switch (`${familyOf(section)}.${key}`) {
    case 'main.plugins':
    case 'main.debug':
    case 'logging.domains':
      return 'words';
    case 'main.no-auto-default':
    case 'main.ignore-carrier':
    case 'main.assume-ipv6ll-only':
    case 'keyfile.unmanaged-devices':
    case 'connection.match-device':
    case 'device.match-device':
    case 'device.allowed-connections':
      return 'specs';
    default:
      return undefined;
  }
}
