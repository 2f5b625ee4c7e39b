import { parseBoolean, parseInteger } from '../../keyfile/values.ts';
import {
  anyAddress,
  bitsOf,
  type Family,
  familyOf,
  formatPrefix,
  IP4_PATTERN,
  isAnyAddress,
  parseIp,
  parsePrefix,
} from '../../net/ip.ts';
import type { Route, RouteAttributes, RouteType } from '../../net/ip-config.ts';
import { alternatives, type Complain, quoted, suggestOneOf } from '../complaint.ts';
import { UINT32_MAX } from '../schema/row.ts';
import { parseGateway, splitFields, takePrefix } from './address.ts';

const USUAL_ROUTE = /^([\da-f.:]+)\/(\d{1,3})(?:,([\da-f.:]+)(?:,(\d{1,9}))?)?$/;

const USUAL_IP4_ROUTE = new RegExp(`^(${IP4_PATTERN})/(3[0-2]|[12]?\\d),(${IP4_PATTERN})$`);

/** The routes of a long table share a few gateways, and so need only one copy of each. */
let lastGateway = '';

/** A short cut for long tables: undefined unless the route is faultless and spelled as `formatRoute` spells it. */
export function parseUsualRoute(text: string, family: Family): Route | undefined {
  const plain = family === 4 ? USUAL_IP4_ROUTE.exec(text) : null;
  if (plain && plain[3] !== '0.0.0.0') {
    if (plain[3] !== lastGateway) lastGateway = plain[3] ?? '';
    return { destination: { address: plain[1] ?? '', length: Number(plain[2]) }, gateway: lastGateway };
  }
  const match = USUAL_ROUTE.exec(text);
  if (!match) return undefined;
  const address = parseIp(match[1] ?? '', family);
  const length = Number(match[2]);
  const gateway = match[3] === undefined ? anyAddress(family) : parseIp(match[3], family);
  if (address === undefined || gateway === undefined || length > bitsOf(family)) return undefined;
  const destination = { address, length };
  const route = isAnyAddress(gateway) ? { destination } : { destination, gateway };
  return match[4] === undefined ? route : { ...route, metric: Number(match[4]) };
}

/** `DESTINATION/LENGTH[,GATEWAY[,METRIC]]` and its older spellings. */
export function parseRoute(text: string, family: Family, complain: Complain): Route | undefined {
  const fields = splitFields(text);
  const destination = takePrefix(fields, family, family === 4 ? 24 : 128, complain);
  if (!destination) return undefined;
  // Old releases left out the empty gateway of an IPv6 route that has a metric.
  if (family === 6 && !fields[1] && /^\d+$/.test(fields[0] ?? '')) fields.unshift('');
  const via = parseGateway(fields[0] ?? '', family, complain);
  if (!via) return undefined;

  const metric = fields[1] ? parseInteger(fields[1], 0, UINT32_MAX) : undefined;
  if ((fields[1] && metric === undefined) || fields.some((field, at) => at > 1 && field !== '')) {
    complain(
      `what follows the gateway is not a metric from 0 to ${UINT32_MAX}, so the key is ignored`,
      'write DESTINATION/LENGTH,GATEWAY,METRIC, and options in routeN_options',
    );
    return undefined;
  }
  const route: Route = via.gateway === undefined ? { destination } : { destination, gateway: via.gateway };
  return metric === undefined ? route : { ...route, metric };
}

export function formatRoute({ destination, gateway, metric }: Route): string {
  const prefix = formatPrefix(destination);
  if (metric !== undefined) return `${prefix},${gateway ?? anyAddress(familyOf(destination.address))},${metric}`;
  return gateway === undefined ? prefix : `${prefix},${gateway}`;
}

export interface RouteAttributeRow {
  /** The attribute's D-Bus signature. */
  readonly signature: 'b' | 'y' | 'u' | 's';
  readonly expected: string;
  /** The only family that has it. */
  readonly family?: Family;
  readonly parse: (text: string, family: Family) => RouteAttributes[keyof RouteAttributes];
}

const ROUTE_TYPES: readonly RouteType[] = ['unicast', 'local', 'blackhole', 'unreachable', 'prohibit', 'throw'];

const upTo = (max: number, family?: Family): RouteAttributeRow => ({
  signature: max === 255 ? 'y' : 'u',
  expected: `a number from 0 to ${max}`,
  family,
  parse: (text: string): number | undefined => parseInteger(text, 0, max),
});

const NUMBER = upTo(UINT32_MAX);
const SWITCH: RouteAttributeRow = { signature: 'b', expected: 'true or false', parse: parseBoolean };

export const ROUTE_ATTRIBUTES: Readonly<Record<keyof RouteAttributes, RouteAttributeRow>> = {
  advmss: NUMBER,
  cwnd: NUMBER,
  from: { signature: 's', expected: 'an IPv6 prefix', family: 6, parse: parsePrefix },
  initcwnd: NUMBER,
  initrwnd: NUMBER,
  'lock-advmss': SWITCH,
  'lock-cwnd': SWITCH,
  'lock-initcwnd': SWITCH,
  'lock-initrwnd': SWITCH,
  'lock-mtu': SWITCH,
  'lock-window': SWITCH,
  mtu: NUMBER,
  onlink: SWITCH,
  quickack: SWITCH,
  rto_min: NUMBER,
  scope: upTo(255, 4),
  src: { signature: 's', expected: "an address of the route's family", parse: parseIp },
  table: NUMBER,
  tos: upTo(255, 4),
  type: {
    signature: 's',
    expected: alternatives(ROUTE_TYPES),
    parse: (text: string): RouteType | undefined => ROUTE_TYPES.find((type) => type === text),
  },
  weight: upTo(256, 4),
  window: NUMBER,
};

const isAttributeName = (name: string): name is keyof RouteAttributes => Object.hasOwn(ROUTE_ATTRIBUTES, name);

/** Parses `NAME=VALUE,…`, as in `routeN_options`. A bad option is reported and left out, and the others are kept. */
export function parseRouteAttributes(text: string, family: Family, complain: Complain): RouteAttributes | undefined {
  let attributes: Record<string, unknown> | undefined;
  for (const option of text.split(/[,;]/)) {
    const equals = option.indexOf('=');
    const name = (equals < 0 ? option : option.slice(0, equals)).trim();
    if (name === '') continue;
    if (!isAttributeName(name)) {
      complain(
        `${quoted(name)} is not a route option, and is ignored`,
        suggestOneOf(name, Object.keys(ROUTE_ATTRIBUTES)),
      );
      continue;
    }
    const row = ROUTE_ATTRIBUTES[name];
    const value = row.parse(equals < 0 ? 'true' : option.slice(equals + 1).trim(), family);
    if ((row.family ?? family) !== family)
      complain(`IPv${family} routes have no ${name}, so it is ignored`, 'remove it');
    else if (value === undefined) complain(`the value of ${name} is not valid, and is ignored`, `use ${row.expected}`);
    else {
      attributes ??= {};
      attributes[name] = value;
    }
  }
  return attributes;
}

export const formatRouteAttributes = (attributes: RouteAttributes): string =>
  Object.entries(attributes)
    .filter(([, value]) => value !== undefined)
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([name, value]) => `${name}=${typeof value === 'object' ? formatPrefix(value) : value}`)
    .join(',');
