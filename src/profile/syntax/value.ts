import { escapeValue, joinList, parseBoolean, parseInteger, splitList, unescapeValue } from '../../keyfile/values.ts';
import { type Family, parseIp } from '../../net/ip.ts';
import { alternatives, type Complain, quoted, suggestion } from '../complaint.ts';
import type { BridgeVlan, PriorityMapping } from '../parts.ts';
import type { Property, SettingName } from '../schema/index.ts';
import type { Row } from '../schema/row.ts';
import { formatBytes, parseBytes, parseStoredMac } from './bytes.ts';
import { parseNameServer } from './name-server.ts';
import { formatBridgeVlan, formatPriorityMapping, parseBridgeVlan, parsePriorityMapping } from './vlans.ts';

export const LIST_SEPARATORS = ';, ';

export const familyOfSetting = (setting: SettingName): Family | undefined =>
  setting === 'ipv4' ? 4 : setting === 'ipv6' ? 6 : undefined;

/** What a value, or each item of a list, has to be. */
export function expectedOf({ setting, row }: Property): string {
  const address = `an IP${setting === 'ipv4' ? 'v4' : setting === 'ipv6' ? 'v6' : ''} address`;
  const named = Object.entries(row.names ?? {}).map(([name, value]) => `${value} (${name})`);
  const mac = `${row.octets?.[0] ?? 6} octets in hexadecimal, with colons`;
  switch (row.kind) {
    case 'boolean':
      return 'true or false';
    case 'integer':
    case 'integers':
      return `a number from ${row.range?.join(' to ')}`;
    case 'enum':
      return alternatives(named);
    case 'flags':
      return `0 or a sum of ${named.join(', ')}`;
    case 'ip':
      return address;
    case 'name-servers':
      return `${address}, or a dns+udp:// or dns+tls:// URI with one`;
    case 'mac':
    case 'macs':
      return mac;
    case 'cloned-mac':
      return `${row.choices?.join(', ')}, or ${mac}`;
    case 'priority-map':
      return 'FROM:TO, with an 802.1p priority of at most 7';
    case 'bridge-vlans':
      return 'ID or FIRST-LAST from 1 to 4094, then untagged or, for one ID, pvid';
    default:
      return row.choices ? alternatives(row.choices) : (row.expected ?? 'text');
  }
}

export function allowsNumber(row: Row, value: number): boolean {
  if (!Number.isSafeInteger(value)) return false;
  if (row.range) return value >= row.range[0] && value <= row.range[1];
  const known = Object.values(row.names ?? {});
  if (row.kind === 'enum') return value === row.default || known.includes(value);
  return known.reduce((sum, bit) => sum | (bit & value), 0) === value;
}

function numberNamed(row: Row, word: string): number | undefined {
  const names = row.names ?? {};
  const lower = word.toLowerCase();
  if (Object.hasOwn(names, lower)) return names[lower];
  const truth = parseBoolean(word);
  return truth === undefined ? undefined : names[truth ? 'yes' : 'no'];
}

function parseNumber(row: Row, text: string, complain: Complain): number | undefined {
  // NetworkManager reads these with strtol(3), so a leading zero means octal.
  const octal = /^0\d+$/.test(text);
  if (octal && /[89]/.test(text)) return undefined;
  let value = octal ? Number.parseInt(text, 8) : parseInteger(text);
  if (octal && value !== Number(text))
    complain(`a leading zero makes ${quoted(text)} octal, which is ${value}`, 'remove the zero if you meant decimal');
  if (value === undefined && row.kind === 'enum') value = numberNamed(row, text);
  if (value === undefined && row.kind === 'flags') {
    const bits = splitList(text, ';,| ').map((word) => numberNamed(row, word) ?? Number.NaN);
    value = [...new Set(bits)].reduce((sum, bit) => sum + bit, 0);
  }
  return value !== undefined && allowsNumber(row, value) ? value : undefined;
}

const choiceOf = (row: Row, text: string): string | undefined =>
  row.choices?.find((choice) => choice.toLowerCase() === text.toLowerCase());

/** One value, or one item of a list. */
function parseItem({ setting, name, row }: Property, text: string, complain: Complain): unknown {
  switch (row.kind) {
    case 'boolean':
      return parseBoolean(text);
    case 'integer':
    case 'integers':
    case 'enum':
    case 'flags':
      return parseNumber(row, text, complain);
    case 'ip':
      return parseIp(text, familyOfSetting(setting));
    case 'name-servers':
      return parseNameServer(text, familyOfSetting(setting));
    case 'mac':
    case 'macs':
    case 'cloned-mac':
      return choiceOf(row, text) ?? parseStoredMac(text, row.octets);
    case 'bytes':
      return parseBytes(text);
    case 'priority-map':
      return parsePriorityMapping(text, name.startsWith('ingress'));
    case 'bridge-vlans':
      return parseBridgeVlan(text);
    default:
      return row.invalidCosts === 'value' && row.check?.(text) ? undefined : (choiceOf(row, text) ?? text);
  }
}

const LIST_KINDS = new Set(['strings', 'integers', 'macs', 'name-servers', 'priority-map', 'bridge-vlans']);

export const isList = (row: Row): boolean => LIST_KINDS.has(row.kind);

/** Whether a value that cannot be parsed makes the whole profile invalid. Otherwise only its key is ignored. */
export const isStrict = (row: Row): boolean =>
  row.invalidCosts === 'profile' || row.kind === 'ip' || row.kind === 'macs';

/**
 * Reads a property that has one key, from its escaped text. Undefined where it is empty or invalid; a list loses
 * only its invalid items. Strings are not checked here, but by `valueProblem`.
 */
export function parseValue(property: Property, raw: string, complain: Complain): unknown {
  const { row } = property;
  const parse = (text: string): unknown => {
    const value = parseItem(property, text, complain);
    if (value !== undefined) return value;
    const fix = suggestion(text, row.choices ?? Object.keys(row.names ?? {}), `use ${expectedOf(property)}`);
    complain(`${quoted(text)} is not valid${isStrict(row) ? '' : ', and is ignored'}`, fix);
    return undefined;
  };
  if (isList(row))
    return splitList(raw, row.separators ?? (row.kind === 'bridge-vlans' ? ';,' : LIST_SEPARATORS))
      .map(parse)
      .filter((item) => item !== undefined);
  return raw === '' || (row.threeState && raw === '-1') ? undefined : parse(unescapeValue(raw));
}

/** The escaped text of a property that has one key, as NetworkManager spells it. */
export function formatValue({ name, row }: Property, value: unknown): string {
  switch (row.kind) {
    case 'enum':
      return (
        (row.writtenByName && Object.keys(row.names ?? {}).find((key) => row.names?.[key] === value)) || `${value}`
      );
    case 'mac':
    case 'cloned-mac':
      return choiceOf(row, `${value}`) ?? escapeValue(`${value}`.toUpperCase());
    case 'macs':
      return joinList((value as string[]).map((mac) => mac.toUpperCase()));
    case 'bytes':
      return escapeValue(formatBytes(`${value}`, name === 'ssid'));
    case 'priority-map':
      return joinList((value as PriorityMapping[]).map(formatPriorityMapping));
    case 'bridge-vlans':
      return (value as BridgeVlan[]).map(formatBridgeVlan).join(',');
    default:
      return Array.isArray(value) ? joinList(value.map(String)) : escapeValue(`${value}`);
  }
}
