import { formatKeyfile, type Pair } from '../keyfile/format.ts';
import { escapeValue } from '../keyfile/values.ts';
import { formatPrefix } from '../net/ip.ts';
import type { Address, Route, RoutingRule } from '../net/ip-config.ts';
import { type Profile, settingsOf, valuesOf, type WireguardPeer } from './profile.ts';
import { findProperty, type Property, propertiesOf, type SettingName, settingOf } from './schema/index.ts';
import type { Table } from './schema/row.ts';
import { withStorableSecrets } from './secrets.ts';
import { escapeBytes, escapeKey } from './syntax/bytes.ts';
import { formatPeer, PEER_SECTION } from './syntax/peer.ts';
import { formatRoute, formatRouteAttributes } from './syntax/route.ts';
import { formatRoutingRule } from './syntax/rule.ts';
import { formatValue } from './syntax/value.ts';

const LEADING_KEYS = ['id', 'uuid', 'type'];
const TRAILING_SETTINGS = ['ipv4', 'ipv6', 'proxy', 'tc', 'user'];

const byText = (a: string, b: string): number => Number(a > b) - Number(a < b);

function sectionRank(setting: SettingName): number {
  if (setting === 'connection') return 0;
  if (setting === 'ethernet' || setting === 'infiniband') return 1;
  return settingOf(setting).role === 'type' ? 2 : 4 + TRAILING_SETTINGS.indexOf(setting);
}

const orders = new Map<SettingName, readonly Property[]>();

function orderedProperties(setting: SettingName): readonly Property[] {
  const rank = ({ name }: Property): number =>
    setting === 'connection' && LEADING_KEYS.includes(name) ? LEADING_KEYS.indexOf(name) : LEADING_KEYS.length;
  const order =
    orders.get(setting) ?? [...propertiesOf(setting)].sort((a, b) => rank(a) - rank(b) || byText(a.name, b.name));
  orders.set(setting, order);
  return order;
}

function mapPairs({ setting, row }: Property, table: Table): Pair[] {
  const prefix = row.map?.prefix;
  // Prefixed keys keep their order, which matters to traffic control.
  const names = prefix ? Object.keys(table) : Object.keys(table).sort(byText);
  return names.map((name) => {
    const key = (prefix ?? '') + escapeKey(name);
    const taken = !row.map?.section && findProperty(setting, key)?.row.map === undefined && findProperty(setting, key);
    return [taken ? escapeBytes(key) : key, escapeValue(table[name] ?? '')];
  });
}

function routePairs(route: Route, at: number): Pair[] {
  const pair: Pair = [`route${at + 1}`, formatRoute(route)];
  const options = formatRouteAttributes(route.attributes ?? {});
  return options === '' ? [pair] : [pair, [`route${at + 1}_options`, options]];
}

function pairsOf(property: Property, value: unknown, addressGateway: string | undefined): Pair[] {
  const { name, row } = property;
  if (name === 'gateway' && addressGateway !== undefined) return [];
  switch (row.kind) {
    case 'addresses':
      return (value as Address[]).map((address, at) => [
        `address${at + 1}`,
        formatPrefix(address) + (at === 0 && addressGateway ? `,${addressGateway}` : ''),
      ]);
    case 'routes':
      return (value as Route[]).flatMap(routePairs);
    case 'routing-rules':
      return (value as RoutingRule[]).map((rule, at) => [
        `routing-rule${at + 1}`,
        escapeValue(formatRoutingRule(rule)),
      ]);
    case 'map':
      return mapPairs(property, value as Table);
    case 'in-team-config':
      return [];
    default: {
      const isDefault = Array.isArray(value) ? value.length === 0 && row.default : value === row.default;
      return isDefault && !row.alwaysWritten && !row.threeState
        ? []
        : [[row.alias ?? name, formatValue(property, value)]];
    }
  }
}

/**
 * The keyfile, in spellings that NetworkManager 1.42 and its newest releases both read. Defaults are left out, and
 * so are secrets whose flags forbid saving them. NetworkManager 1.42 writes the gateway after the first address, and
 * newer releases give it a key of its own.
 */
export function writeProfile(whole: Profile, gatewayForm: 'after-address' | 'own-key' = 'own-key'): string {
  const profile = withStorableSecrets(whole);
  const sections = new Map<string, Pair[]>();
  const add = (section: string, pairs: readonly Pair[]): void => {
    const existing = sections.get(section) ?? [];
    for (const pair of pairs) existing.push(pair);
    sections.set(section, existing);
  };

  for (const setting of settingsOf(profile).sort((a, b) => sectionRank(a) - sectionRank(b) || byText(a, b))) {
    add(setting, []);
    const ip = gatewayForm === 'after-address' && (setting === 'ipv4' || setting === 'ipv6') ? profile[setting] : {};
    const addressGateway = ip?.addresses?.length ? ip.gateway : undefined;
    const values = valuesOf(profile, setting) ?? {};
    for (const property of orderedProperties(setting)) {
      const { name, row } = property;
      const value = values[name] ?? (row.alwaysWritten ? row.default : undefined);
      if (value === undefined) continue;
      if (row.kind !== 'wireguard-peers') add(row.map?.section ?? setting, pairsOf(property, value, addressGateway));
      else for (const peer of value as WireguardPeer[]) add(PEER_SECTION + peer['public-key'], formatPeer(peer));
    }
  }
  for (const { section, key, value } of profile.unknown ?? []) add(section, [[key, value]]);
  return formatKeyfile(sections);
}
