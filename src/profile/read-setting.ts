import type { Entry, Section } from '../keyfile/parse.ts';
import { unescapeValue } from '../keyfile/values.ts';
import { BOND_OPTIONS, bondOptionProblem } from './bond-options.ts';
import { type Complain, suggestion } from './complaint.ts';
import type { WireguardPeer } from './parts.ts';
import { hasOwnKey } from './property.ts';
import { NumberedKeys } from './read-ip.ts';
import type { Reading } from './reading.ts';
import { isWireguardKey } from './schema/checks.ts';
import { findProperty, type Property, propertiesOf, rowsOf, type SettingName } from './schema/index.ts';
import { parseByteList, unescapeKey } from './syntax/bytes.ts';
import { PEER_KEYS, PEER_SECTION, parsePeerKey } from './syntax/peer.ts';
import { familyOfSetting, isStrict, parseValue } from './syntax/value.ts';

/**
 * Makes a certificate's path absolute. A relative one starts at the profile's directory, and must stay right if the
 * profile is saved elsewhere.
 */
function anchored(certificate: string, file: string): string {
  const asItIs = /^(\/|file:\/\/|pkcs11:|data:)/.test(certificate) || parseByteList(certificate) || file[0] !== '/';
  return asItIs ? certificate : file.slice(0, file.lastIndexOf('/') + 1) + certificate;
}

/** Warns of quotes and trailing comments. Other INI formats strip them, but in a keyfile they are part of the value. */
function warnOfHabits({ name, row }: Property, raw: string, complain: Complain): void {
  if (row.secret) return;
  if (/\s#(\s|$)/.test(raw))
    complain('the # and what follows are part of the value', 'give a comment a line of its own');
  else if (/^(["']).*\1$/.test(raw)) complain('the quotes are part of the value', 'remove them');
  else if (raw === '' && name === 'interface-name' && row.kind === 'string')
    complain('it is empty, so the profile fits a device of any name', 'name the device, or remove the key');
}

function readOwnKey(property: Property, section: Section, entry: Entry, reading: Reading): unknown {
  const { setting, name, row } = property;
  warnOfHabits(property, entry.value, reading.complainer(section.name, entry));
  const value = parseValue(
    property,
    entry.value,
    reading.complainer(section.name, entry, isStrict(row) ? 'error' : 'warning'),
  );
  reading.place(`${setting}.${name}`, section.name, entry);
  return row.kind === 'certificate' && typeof value === 'string' ? anchored(value, reading.file) : value;
}

/** Suggests, for an unknown key, the right spelling or the section that it belongs in. */
function adviceFor(setting: SettingName, key: string): string {
  if (findProperty(setting, key)?.row.kind === 'in-team-config') return 'put it in the JSON of config';
  const home = (['connection', 'ethernet', 'ipv4', 'ipv6'] as const).find(
    (other) => other !== setting && findProperty(other, key),
  );
  if (home) return `move it to [${home}]`;
  const number = /\d*$/.exec(key.slice(-10))?.[0] || '1';
  const numbered = [`address${number}`, `route${number}`, `route${number}_options`, `routing-rule${number}`];
  const names = propertiesOf(setting).flatMap(({ name, row }) => (hasOwnKey(row) ? name : []));
  const extra = setting === 'bond' ? [...BOND_OPTIONS.keys()] : familyOfSetting(setting) ? numbered : [];
  return suggestion(key, [...names, ...extra], 'remove it');
}

/** Reports a bond option that is unknown or invalid, and returns whether the option may be kept. */
function admitsBondOption(name: string, section: Section, entry: Entry, reading: Reading): boolean {
  const problem = bondOptionProblem(name, unescapeValue(entry.value));
  if (!BOND_OPTIONS.has(name)) reading.keepUnknown('bond', entry, () => adviceFor('bond', entry.key));
  else if (problem && entry.value !== '')
    reading.complainer(section.name, entry)(`${problem.message}, and is ignored`, problem.fix);
  return !problem;
}

/** Reads the keys that name no property: the entries of the setting's maps, and unknown ones. */
function readMaps(setting: SettingName, section: Section, entries: Entry[], reading: Reading): Record<string, unknown> {
  const maps = propertiesOf(setting)
    .filter(({ row }) => row.map && !row.map.section)
    .map(({ name, row }) => ({ name, prefix: row.map?.prefix ?? '', pairs: [] as [string, string][] }));
  for (const entry of entries) {
    const map = maps.find(({ prefix }) => entry.key.startsWith(prefix));
    if (!map) {
      reading.keepUnknown(setting, entry, () => adviceFor(setting, entry.key));
      continue;
    }
    const key = unescapeKey(entry.key.slice(map.prefix.length));
    if (setting === 'bond' && !admitsBondOption(key, section, entry, reading)) continue;
    if (map.pairs.length === 0) reading.place(`${setting}.${map.name}`, section.name, entry);
    reading.place(`${setting}.${key}`, section.name, entry);
    map.pairs.push([key, unescapeValue(entry.value)]);
  }
  return Object.fromEntries(maps.map(({ name, pairs }) => [name, Object.fromEntries(pairs)]));
}

/** Old files give a software link's name in the section of its type. */
export const hasLegacyName = (setting: SettingName): boolean => ['bond', 'bridge', 'team', 'vlan'].includes(setting);

export function readSetting(setting: SettingName, section: Section, reading: Reading): Record<string, unknown> {
  const family = familyOfSetting(setting);
  const numbered = family && new NumberedKeys(section, family, reading);
  const values: Record<string, unknown> = {};
  const others: Entry[] = [];
  for (const entry of section.entries.values()) {
    if (numbered?.claim(entry) || (entry.key === 'interface-name' && hasLegacyName(setting))) continue;
    const property = findProperty(setting, entry.key);
    if (!property || !hasOwnKey(property.row)) others.push(entry);
    // Where a file has both spellings, the newer one counts.
    else if (entry.key === property.name || values[property.name] === undefined)
      values[property.name] = readOwnKey(property, section, entry, reading) ?? values[property.name];
  }
  if (numbered) Object.assign(values, numbered.read(values.gateway as string | undefined));
  return others.length > 0 ? Object.assign(values, readMaps(setting, section, others, reading)) : values;
}

/** Finds the map property, if any, that is stored as a whole section of this name. */
export function sectionOwner(name: string): { setting: SettingName; property: string } | undefined {
  const setting = (['ethernet', 'vpn'] as const).find((candidate) => name.startsWith(`${candidate}-`));
  const property = setting && Object.entries(rowsOf(setting)).find(([, row]) => row.map?.section === name)?.[0];
  return setting && property ? { setting, property } : undefined;
}

export const readMapSection = (section: Section): Record<string, string> =>
  Object.fromEntries([...section.entries.values()].map(({ key, value }) => [unescapeKey(key), unescapeValue(value)]));

export function readPeer(section: Section, reading: Reading): WireguardPeer | undefined {
  const publicKey = section.name.slice(PEER_SECTION.length);
  if (!isWireguardKey(publicKey)) {
    const place = { subject: 'wireguard-peer', line: section.line };
    reading.add('warning', place, 'the public key is not valid, so the peer is ignored', 'use what wg pubkey prints');
    return undefined;
  }
  const peer: WireguardPeer = { 'public-key': publicKey, 'allowed-ips': [] };
  for (const entry of section.entries.values()) {
    if (PEER_KEYS.includes(entry.key))
      Object.assign(peer, parsePeerKey(entry.key, entry.value, reading.complainer(section.name, entry)));
    else reading.keepUnknown(section.name, entry, () => suggestion(entry.key, PEER_KEYS, 'remove it'));
  }
  return peer;
}
