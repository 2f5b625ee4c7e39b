// Turns systemd-networkd's .network and .netdev files into profiles: one for each link that they describe.
import { baseName, type ReadOnlyFiles } from '../base/files.ts';
import { parseBoolean } from '../keyfile/values.ts';
import { anyAddress, familyOf } from '../net/ip.ts';
import { matchesGlob } from '../profile/glob.ts';
import { uuidFromText } from '../profile/uuid.ts';
import {
  addNameServers,
  addSearchDomains,
  dropAddressingOfPort,
  makePort,
  takesNameServers,
  withLength,
} from './addressing.ts';
import { Conversion, type Converted, type Report, reportLeftOut } from './conversion.ts';
import { routingTables, type TableLookUp } from './iproute.ts';
import { type KeyTable, NETDEV_KEYS, NETWORK_KEYS } from './networkd-keys.ts';
import { convertRoute, convertRule } from './networkd-routes.ts';
import { readUnit, type Setting, settingsIn, type UnitSection } from './networkd-units.ts';

const KINDS = ['bond', 'bridge', 'dummy', 'macvlan', 'vlan', 'vrf', 'vxlan'];
const CONTROLLER_KEYS = ['Bond', 'Bridge', 'VRF'];
const CHILD_KEYS = ['VLAN', 'MACVLAN', 'VXLAN'];
/** These are read along with others, or say nothing about the network. */
const READ_ELSEWHERE =
  /^(NetDev\.(Name|Kind|Description)|Link\.(RequiredForOnline|Unmanaged)|Network\.(Description|DHCP|IPv6AcceptRA|LinkLocalAddressing|DNS|Domains|ConfigureWithoutCarrier))$/;
/** What networkd gives the routes of a lease or an advertisement. */
const LEARNT_METRIC = 1024;

interface Context {
  /** By name, the links that .netdev files create. */
  readonly netdevs: ReadonlyMap<string, Conversion>;
  readonly tableOf: TableLookUp;
  readonly report: Report;
}

const wordsIn = (settings: readonly Setting[]): string[] => settings.flatMap(({ value }) => value.split(/\s+/));

function translate(
  section: UnitSection,
  setting: Setting,
  table: KeyTable,
  conversion: Conversion,
  report: Report,
): void {
  const name = `${section.name}.${setting.key}`;
  const entry = table.get(name);
  if (entry) conversion.set(entry[0], entry[1](setting.value), setting);
  else if (!READ_ELSEWHERE.test(name)) {
    reportLeftOut(report, setting, 'a profile has no such setting', 'see docs/properties.md for what it can hold');
  }
}

function newConversion(path: string, id: string, type: string): Conversion {
  const conversion = new Conversion({ file: path });
  conversion.set('connection.id', id);
  conversion.set('connection.uuid', uuidFromText('systemd-networkd', id));
  conversion.set('connection.type', type);
  return conversion;
}

function convertNetdev(path: string, sections: readonly UnitSection[], report: Report): [string, Conversion][] {
  const [name, kind] = ['Name', 'Kind'].map((key) => settingsIn(sections, 'NetDev', key).at(-1));
  if (!name || !kind || !KINDS.includes(kind.value)) {
    const message =
      kind && name ? `links of the kind '${kind.value}' are not imported` : '[NetDev] needs Name= and Kind=';
    report({ severity: 'error', file: path, line: kind?.line, message, fix: 'write its profile by hand' });
    return [];
  }
  const conversion = newConversion(path, name.value, kind.value);
  conversion.set('connection.interface-name', name.value, name);
  if (kind.value === 'bridge') conversion.set('bridge.stp', false);
  if (kind.value === 'bond') conversion.set('bond.mode', 'balance-rr');
  for (const section of sections) {
    for (const setting of section.settings) translate(section, setting, NETDEV_KEYS, conversion, report);
  }
  return [[name.value, conversion]];
}

/** The profile for the cards that a .network file matches. Undefined where a profile cannot match the same ones. */
function matchCards(
  path: string,
  match: readonly Setting[],
  names: readonly string[],
  report: Report,
): Conversion | undefined {
  const isOneCard = names.length === 1 && !/[*?[!]/.test(names[0] ?? '');
  const conversion = newConversion(
    path,
    isOneCard ? (names[0] ?? '') : baseName(path).replace(/\.network$/, ''),
    'ethernet',
  );
  if (isOneCard) conversion.set('connection.interface-name', names[0]);
  else conversion.append('match.interface-name', names, conversion.origin);
  for (const setting of match) {
    const { key, value } = setting;
    if (/^(Permanent)?MACAddress$/.test(key) && !/\s/.test(value))
      conversion.set('ethernet.mac-address', value, setting);
    else if (key === 'Driver' || key === 'Path')
      conversion.append(`match.${key.toLowerCase()}`, wordsIn([setting]), setting);
    else if (key === 'KernelCommandLine') conversion.append('match.kernel-command-line', [value], setting);
    else if (key !== 'Name' && !(key === 'Type' && value === 'ether')) {
      const { file, line } = setting;
      const message = 'a profile cannot match by this, so the file is not imported';
      report({
        severity: 'error',
        file,
        line,
        subject: key,
        message,
        fix: 'match by Name=, MACAddress=, Driver= or Path=',
      });
      return undefined;
    }
  }
  if (!isOneCard && conversion.get('ethernet.mac-address') === undefined) conversion.set('connection.multi-connect', 3);
  return conversion;
}

/** False for a setting of [Network] that is neither an address nor a relation to another link. */
function convertNetworkSetting(setting: Setting, conversion: Conversion, { netdevs, report }: Context): boolean {
  const { key, value } = setting;
  const family = familyOf(value);
  if (key === 'Address') conversion.addNumbered(family, 'address', withLength(value, undefined), setting);
  else if (key === 'Gateway') conversion.addNumbered(family, 'route', `${anyAddress(family)}/0,${value},0`, setting);
  else if (CONTROLLER_KEYS.includes(key)) makePort(conversion, value, key.toLowerCase(), setting);
  else if (key === 'PrimarySlave' && parseBoolean(value)) {
    netdevs
      .get(conversion.get('connection.controller') ?? '')
      ?.set('bond.primary', conversion.get('connection.interface-name'), setting);
  } else if (CHILD_KEYS.includes(key)) {
    const parent = conversion.get('connection.interface-name') ?? conversion.get('connection.uuid');
    netdevs.get(value)?.set(`${key.toLowerCase()}.parent`, parent, setting);
    if (!netdevs.has(value))
      reportLeftOut(report, setting, `no .netdev file makes ${value}`, 'import that file along with it');
  } else return false;
  return true;
}

function convertBridgeVlans({ settings }: UnitSection, conversion: Conversion): void {
  const property = conversion.get('connection.type') === 'bridge' ? 'bridge.vlans' : 'bridge-port.vlans';
  const has = (key: string, ids: string): boolean => settings.some((each) => each.key === key && each.value === ids);
  for (const [ids, setting] of new Map(settings.map((each) => [each.value, each]))) {
    const flags = [...(has('PVID', ids) ? ['pvid'] : []), ...(has('EgressUntagged', ids) ? ['untagged'] : [])];
    conversion.append(property, [[ids, ...flags].join(' ')], setting, ',');
  }
}

function convertMethods(sections: readonly UnitSection[], conversion: Conversion): void {
  const last = (key: string): string | undefined => settingsIn(sections, 'Network', key).at(-1)?.value;
  const covers = (choice: string, family: string): boolean =>
    choice === family || choice === 'both' || parseBoolean(choice) === true;
  const [dhcp, linkLocal] = [last('DHCP') ?? 'no', last('LinkLocalAddressing') ?? 'ipv6'];
  const isStatic = (family: 4 | 6): boolean =>
    conversion.count(family, 'address') + conversion.count(family, 'route') > 0;
  const without4 = covers(linkLocal, 'ipv4') ? 'link-local' : 'disabled';
  conversion.set('ipv4.method', covers(dhcp, 'ipv4') ? 'auto' : isStatic(4) ? 'manual' : without4);
  // networkd identifies itself by its DUID, and the same identifier keeps the same lease.
  if (covers(dhcp, 'ipv4')) conversion.setDefault('ipv4.dhcp-client-id', 'duid');
  if (takesNameServers(conversion, 4))
    conversion.setDefault('ipv4.route-metric', covers(dhcp, 'ipv4') ? LEARNT_METRIC : 0);

  const hasIp6 = covers(linkLocal, 'ipv6');
  const learns = hasIp6 && (parseBoolean(last('IPv6AcceptRA') ?? 'yes') || covers(dhcp, 'ipv6'));
  conversion.set('ipv6.method', learns ? 'auto' : isStatic(6) ? 'manual' : hasIp6 ? 'link-local' : 'disabled');
  if (hasIp6) conversion.set('ipv6.addr-gen-mode', 'eui64');
  if (takesNameServers(conversion, 6)) conversion.setDefault('ipv6.route-metric', LEARNT_METRIC);
}

function convertNetwork(sections: readonly UnitSection[], conversion: Conversion, context: Context): void {
  const { tableOf, report } = context;
  for (const section of sections) {
    if (section.name === 'Route') convertRoute(section, conversion, tableOf, report);
    else if (section.name === 'RoutingPolicyRule') convertRule(section, conversion, tableOf, report);
    else if (section.name === 'BridgeVLAN') convertBridgeVlans(section, conversion);
    else if (section.name !== 'Match') {
      for (const setting of section.settings) {
        const mayAddress = section.name === 'Network' || (section.name === 'Address' && setting.key === 'Address');
        if (!mayAddress || !convertNetworkSetting(setting, conversion, context)) {
          translate(section, setting, NETWORK_KEYS, conversion, report);
        }
      }
    }
  }
  convertMethods(sections, conversion);
  dropAddressingOfPort(conversion, report);
  for (const setting of settingsIn(sections, 'Network', 'DNS'))
    addNameServers(conversion, wordsIn([setting]), setting, report);
  for (const setting of settingsIn(sections, 'Network', 'Domains'))
    addSearchDomains(conversion, wordsIn([setting]), setting, report);
}

/** The files are taken together, as a .network file and a .netdev file may describe one link. */
export function convertNetworkd(files: ReadOnlyFiles, paths: readonly string[]): Converted {
  const converted: Converted = { profiles: [], diagnostics: [] };
  const report: Report = (diagnostic) => converted.diagnostics.push(diagnostic);
  const sorted = paths.toSorted((a, b) => (baseName(a) < baseName(b) ? -1 : 1));
  const netdevPaths = sorted.filter((path) => path.endsWith('.netdev'));
  const netdevs = new Map(netdevPaths.flatMap((path) => convertNetdev(path, readUnit(files, path, report), report)));
  const context = { netdevs, tableOf: routingTables(files), report };
  const unmatched = new Map(netdevs);
  const cards: Conversion[] = [];
  for (const path of sorted.filter((each) => each.endsWith('.network'))) {
    const sections = readUnit(files, path, report);
    const match = sections.flatMap(({ name, settings }) => (name === 'Match' ? settings : []));
    const names = wordsIn(match.filter(({ key }) => key === 'Name'));
    const unmanaged = settingsIn(sections, 'Link', 'Unmanaged').at(-1);
    if (unmanaged && parseBoolean(unmanaged.value)) {
      reportLeftOut(report, unmanaged, 'it keeps networkd off a link', 'list the link in unmanaged-devices');
      continue;
    }
    for (const [name, netdev] of unmatched) {
      if (names.some((pattern) => matchesGlob(pattern, name)) && unmatched.delete(name))
        convertNetwork(sections, netdev, context);
    }
    const cardNames = names.filter((name) => !netdevs.has(name));
    const card = names.length > 0 && cardNames.length === 0 ? undefined : matchCards(path, match, cardNames, report);
    if (card) convertNetwork(sections, card, context);
    if (card) cards.push(card);
  }
  // networkd takes the first file that matches a link, so an earlier profile outranks a later one.
  if (cards.some((card) => card.get('connection.interface-name') === undefined)) {
    for (const [at, card] of cards.entries()) card.set('connection.autoconnect-priority', cards.length - at - 1);
  }
  for (const netdev of unmatched.values()) for (const family of [4, 6]) netdev.set(`ipv${family}.method`, 'disabled');
  for (const conversion of [...netdevs.values(), ...cards]) conversion.finish(converted);
  return converted;
}
