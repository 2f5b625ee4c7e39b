// The [Route] and [RoutingPolicyRule] sections of a .network file, put into the words of `ip route` and `ip rule`.
import { parseBoolean } from '../keyfile/values.ts';
import { type Conversion, type Report, reportLeftOut } from './conversion.ts';
import { addRoute, addRule, parseIpRoute, type TableLookUp } from './iproute.ts';
import type { Setting, UnitSection } from './networkd-units.ts';

const ROUTE_WORDS: ReadonlyMap<string, string> = new Map([
  ['Destination', 'to'],
  ['Gateway', 'via'],
  ['Metric', 'metric'],
  ['Table', 'table'],
  ['Scope', 'scope'],
  ['Source', 'from'],
  ['PreferredSource', 'src'],
  ['Protocol', 'proto'],
  ['MTUBytes', 'mtu'],
  ['InitialCongestionWindow', 'initcwnd'],
  ['InitialAdvertisedReceiveWindow', 'initrwnd'],
  ['Type', ''],
]);

const RULE_WORDS: ReadonlyMap<string, string> = new Map([
  ['From', 'from'],
  ['To', 'to'],
  ['Table', 'table'],
  ['Priority', 'priority'],
  ['FirewallMark', 'fwmark'],
  ['IncomingInterface', 'iif'],
  ['OutgoingInterface', 'oif'],
  ['TypeOfService', 'tos'],
  ['IPProtocol', 'ipproto'],
  ['SourcePort', 'sport'],
  ['DestinationPort', 'dport'],
  ['SuppressPrefixLength', 'suppress_prefixlength'],
  ['Type', 'type'],
]);

/** The settings that are switches, with the word for one that is on. */
const SWITCHES: ReadonlyMap<string, string> = new Map([
  ['GatewayOnLink', 'onlink'],
  ['GatewayOnlink', 'onlink'],
  ['InvertRule', 'not'],
]);

/** Undefined where a setting has no word: the route or rule would do something else without it. */
function wordsOf(
  settings: readonly Setting[],
  names: ReadonlyMap<string, string>,
  report: Report,
): string[] | undefined {
  const unknown = settings.filter(({ key }) => !names.has(key) && !SWITCHES.has(key));
  for (const setting of unknown) {
    reportLeftOut(
      report,
      setting,
      'a profile has no such setting, and so its whole section is left out',
      'add it by hand',
    );
  }
  if (unknown.length > 0) return undefined;
  return settings
    .flatMap(({ key, value }) =>
      names.has(key) ? [names.get(key), value] : [parseBoolean(value) && SWITCHES.get(key)],
    )
    .flatMap((word) => word || []);
}

export function convertRoute(section: UnitSection, conversion: Conversion, tableOf: TableLookUp, report: Report): void {
  const words = wordsOf(section.settings, ROUTE_WORDS, report);
  if (!words) return;
  const withMetric = words.includes('metric') ? words : [...words, 'metric', '0'];
  const route = parseIpRoute(words.includes('to') ? withMetric : ['default', ...withMetric], tableOf);
  if (typeof route === 'string') reportLeftOut(report, section.origin, route, 'add it by hand');
  else addRoute(conversion, route, section.origin);
}

export function convertRule(section: UnitSection, conversion: Conversion, tableOf: TableLookUp, report: Report): void {
  const family = section.settings.find(({ key }) => key === 'Family')?.value;
  const words = wordsOf(
    section.settings.filter(({ key }) => key !== 'Family'),
    RULE_WORDS,
    report,
  );
  if (!words) return;
  const withTable = words.includes('table') || words.includes('type') ? words : [...words, 'table', 'main'];
  const families = family === 'both' ? ([4, 6] as const) : [family === 'ipv6' ? (6 as const) : undefined];
  for (const each of families) addRule(conversion, withTable, tableOf, section.origin, each);
}
