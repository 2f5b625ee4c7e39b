import { UsageError } from '../base/errors.ts';
import type { LogDomain, LogLevel } from '../base/log.ts';

/** From silent to verbose. */
const LEVELS = ['OFF', 'ERR', 'WARN', 'INFO', 'DEBUG', 'TRACE'] as const;
export type LevelName = (typeof LEVELS)[number];

const RANKS: Readonly<Record<LogLevel, number>> = { error: 1, warning: 2, info: 3, debug: 4, trace: 5 };

/** All of NetworkManager's, so that its settings are accepted even where we have nothing to say. */
const DOMAINS = `PLATFORM RFKILL ETHER WIFI BT MB DHCP4 DHCP6 PPP WIFI_SCAN IP4 IP6 AUTOIP4 DNS VPN SHARING SUPPLICANT \
AGENTS SETTINGS SUSPEND CORE DEVICE OLPC INFINIBAND FIREWALL ADSL BOND VLAN BRIDGE DBUS_PROPS TEAM CONCHECK DCB \
DISPATCH AUDIT SYSTEMD VPN_PLUGIN PROXY`.split(' ');

const DEFAULT_DOMAINS = DOMAINS.filter((domain) => !['DBUS_PROPS', 'WIFI_SCAN', 'VPN_PLUGIN'].includes(domain));

const GROUPS: Readonly<Record<string, readonly string[]>> = {
  ALL: DOMAINS,
  DEFAULT: DEFAULT_DOMAINS,
  DHCP: ['DHCP4', 'DHCP6'],
  IP: ['IP4', 'IP6'],
  HW: ['PLATFORM'],
  NONE: [],
  WIMAX: [],
};

export interface LogFilter {
  readonly level: LevelName;
  /** A domain that is absent is off. */
  readonly domains: ReadonlyMap<string, LevelName>;
}

export const defaultFilter = (level: LevelName = 'INFO'): LogFilter => ({
  level,
  domains: new Map(DEFAULT_DOMAINS.map((domain) => [domain, level])),
});

export const passes = (filter: LogFilter, level: LogLevel, domain: LogDomain): boolean =>
  RANKS[level] <= LEVELS.indexOf(filter.domains.get(domain) ?? 'OFF');

function parseLevel(text: string): LevelName | 'KEEP' {
  const level = [...LEVELS, 'KEEP' as const].find((name) => name === text.trim().toUpperCase());
  if (level === undefined) throw new UsageError(`unknown log level '${text}'; use one of ${LEVELS.join(', ')}`);
  return level;
}

export interface FilterChange {
  readonly filter: LogFilter;
  /** These were passed over. */
  readonly unknownDomains: readonly string[];
}

/**
 * Takes the syntax of `--log-level` and `--log-domains`; an empty text means "as before", and the level `KEEP` spares
 * the domains that are not named. Throws a `UsageError` for an unknown level.
 */
export function changeFilter(current: LogFilter, levelText: string, domainsText: string): FilterChange {
  if (levelText === '' && domainsText === '' && [...current.domains.values()].every((own) => own === current.level)) {
    return { filter: current, unknownDomains: [] };
  }
  const asked = levelText === '' ? current.level : parseLevel(levelText);
  const level = asked === 'KEEP' ? current.level : asked;
  const domains = new Map(asked === 'KEEP' ? current.domains : []);
  const named = domainsText.split(/[,;\s]+/).filter((item) => item !== '');
  const unknownDomains: string[] = [];
  for (const item of named.length > 0 || asked === 'KEEP' ? named : current.domains.keys()) {
    const [written = '', ...override] = item.split(':');
    const name = written.toUpperCase();
    const own = override.length > 0 ? parseLevel(override.join(':')) : level;
    const members = DOMAINS.includes(name) ? [name] : GROUPS[name];
    if (!members) unknownDomains.push(written);
    for (const domain of members ?? []) {
      const next = own === 'KEEP' ? current.domains.get(domain) : own;
      // Under a general OFF the choice of domains is remembered, so that a later level alone turns them on again.
      if (next === undefined || (next === 'OFF' && level !== 'OFF')) domains.delete(domain);
      else domains.set(domain, next);
    }
  }
  return { filter: { level, domains }, unknownDomains };
}

/** As `nmcli general logging` shows them; `changeFilter` reads the text back. */
export const formatDomains = ({ level, domains }: LogFilter): string =>
  DOMAINS.flatMap((domain) => {
    const own = domains.get(domain);
    if (own === undefined || own === 'OFF') return [];
    return own === level ? domain : `${domain}:${own}`;
  }).join(',');
