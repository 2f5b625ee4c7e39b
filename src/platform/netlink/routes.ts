import { bytesOf, concatBytes } from '../../base/bytes.ts';
import type { Instant } from '../../base/time.ts';
import { aligned, hostInteger } from '../../net/attributes.ts';
import {
  anyAddress,
  type Family,
  familyOf,
  type Ip,
  ip4Number,
  ipFromBytes,
  ipToBytes,
  isAnyAddress,
} from '../../net/ip.ts';
import { MAIN_TABLE, type RouteAttributes, type RouteType } from '../../net/ip-config.ts';
import type { KernelRoute, RouteProtocol } from '../../platform-api.ts';
import { secondsLeft } from './addresses.ts';
import { Fields, familyNumber, familyOfNumber, halves, octets, Payload, readU8, readU16, readU32 } from './message.ts';

const RTA_DST = 1;
const RTA_SRC = 2;
const RTA_OIF = 4;
const RTA_GATEWAY = 5;
const RTA_PRIORITY = 6;
const RTA_PREFSRC = 7;
const RTA_METRICS = 8;
const RTA_MULTIPATH = 9;
const RTA_CACHEINFO = 12;
const RTA_TABLE = 15;
const RTA_VIA = 18;
const RTA_PREF = 20;
const RTA_EXPIRES = 23;
const RTAX_LOCK = 1;
const RTAX_RTO_MIN = 13;
const RTAX_QUICKACK = 15;
const RTNH_F_ONLINK = 4;
const RTM_F_CLONED = 0x200;
const MS_PER_USER_TICK = 10;

export const PROTOCOLS: Readonly<Record<RouteProtocol, number>> = { kernel: 2, boot: 3, static: 4, ra: 9, dhcp: 16 };

const TYPES: Readonly<Record<RouteType, number>> = {
  unicast: 1,
  local: 2,
  blackhole: 6,
  unreachable: 7,
  prohibit: 8,
  throw: 9,
};
const PREFERENCES = { medium: 0, high: 1, low: 3 } as const;
const LOCKABLE_METRICS = [
  ['mtu', 'lock-mtu', 2],
  ['window', 'lock-window', 3],
  ['cwnd', 'lock-cwnd', 7],
  ['advmss', 'lock-advmss', 8],
  ['initcwnd', 'lock-initcwnd', 11],
  ['initrwnd', 'lock-initrwnd', 14],
] as const;

type Writable<T> = { -readonly [Key in keyof T]: T[Key] };

function nameOf<Name extends string>(table: Readonly<Record<Name, number>>, number: number): Name | undefined {
  for (const name in table) if (table[name] === number) return name;
  return undefined;
}

const hasDevice = (type: RouteType): boolean => type === 'unicast' || type === 'local';

function usualScope(family: Family, type: RouteType, hasGateway: boolean): number {
  if (family === 6) return 0;
  return type === 'local' ? 254 : type === 'unicast' && !hasGateway ? 253 : 0;
}

function encodeMetrics(attributes: RouteAttributes): Uint8Array | undefined {
  const metrics = new Payload();
  let locks = 0;
  for (const [name, lock, type] of LOCKABLE_METRICS) {
    metrics.u32(type, attributes[name] || undefined);
    if (attributes[lock]) locks |= 1 << type;
  }
  metrics.u32(RTAX_RTO_MIN, attributes.rto_min).u32(RTAX_QUICKACK, attributes.quickack ? 1 : undefined);
  // TCP heeds a route's minimum retransmission time only when it is locked.
  if (attributes.rto_min !== undefined) locks |= 1 << RTAX_RTO_MIN;
  const bytes = metrics.u32(RTAX_LOCK, locks || undefined).done();
  return bytes.length > 0 ? bytes : undefined;
}

function decodeMetrics(metrics: Fields, into: Writable<RouteAttributes>): void {
  const locks = metrics.u32(RTAX_LOCK) ?? 0;
  for (const [name, lock, type] of LOCKABLE_METRICS) {
    const value = metrics.u32(type);
    if (value !== undefined) into[name] = value;
    if (locks & (1 << type)) into[lock] = true;
  }
  if (locks & (1 << RTAX_RTO_MIN)) into.rto_min = metrics.u32(RTAX_RTO_MIN) ?? 0;
  if (metrics.u32(RTAX_QUICKACK)) into.quickack = true;
}

function addGateway(payload: Payload, family: Family, gateway: Ip | undefined): Payload {
  if (gateway === undefined || familyOf(gateway) === family) return payload.ip(RTA_GATEWAY, gateway);
  return payload.bytes(RTA_VIA, [...hostInteger(familyNumber(familyOf(gateway)), 2), ...ipToBytes(gateway)]);
}

function gatewayOf(fields: Fields): Ip | undefined {
  const via = fields.bytes(RTA_VIA);
  return via ? ipFromBytes(via.subarray(2)) : fields.ip(RTA_GATEWAY);
}

function encodeNextHops(hops: NonNullable<KernelRoute['nextHops']>, family: Family, flags: number): Uint8Array {
  return concatBytes(
    hops.map(({ gateway, index, weight }) => {
      const hop = addGateway(new Payload(octets(0, 0, flags, Math.max(1, weight) - 1), index), family, gateway).done();
      hop.set(hostInteger(hop.length, 2));
      return hop;
    }),
  );
}

function networkBytes(address: Ip, length: number): Uint8Array {
  const bytes = ipToBytes(address);
  if (length & 7) bytes[length >> 3] = readU8(bytes, length >> 3) & (0xff00 >> (length & 7));
  return bytes.fill(0, (length + 7) >> 3);
}

/** A word that lies in memory as an IPv4 address does on the wire. */
const networkOrder = (number: number): number =>
  octets(number >>> 24, (number >> 16) & 0xff, (number >> 8) & 0xff, number & 0xff);

/** The header, then five attributes of one word each. */
const PLAIN_ROUTE = Uint32Array.from(
  [
    [0, 0, 0],
    ...[RTA_DST, RTA_TABLE, RTA_PRIORITY, RTA_OIF, RTA_GATEWAY].map((type) => [
      halves(8, type),
      type === RTA_TABLE ? MAIN_TABLE : 0,
    ]),
  ].flat(),
);

let lastGateway = { address: '', word: 0 };

/** Long tables consist of IPv4 routes through a gateway with no attributes, and this takes a fifth of the time for them. */
function encodePlainRoute({ destination, metric, index, protocol }: KernelRoute, gateway: Ip): Uint8Array {
  const { address, length } = destination;
  if (gateway !== lastGateway.address) lastGateway = { address: gateway, word: networkOrder(ip4Number(gateway)) };
  const words = PLAIN_ROUTE.slice();
  words[0] = octets(familyNumber(4), length);
  words[1] = octets(0, PROTOCOLS[protocol], 0, TYPES.unicast);
  words[4] = length === 0 ? 0 : networkOrder(ip4Number(address) & (-1 << (32 - length)));
  words[8] = metric;
  words[10] = index;
  words[12] = lastGateway.word;
  return bytesOf(words);
}

export function encodeRoute(route: KernelRoute, now: () => Instant): Uint8Array {
  const via = route.attributes || route.nextHops ? undefined : route.gateway;
  if (via && familyOf(via + route.destination.address) === 4 && !isAnyAddress(via)) return encodePlainRoute(route, via);
  const { destination, attributes, nextHops, preference, validUntil } = route;
  const family = familyOf(destination.address);
  const type = attributes?.type ?? 'unicast';
  const gateway = route.gateway === undefined || isAnyAddress(route.gateway) ? undefined : route.gateway;
  const scope = attributes?.scope ?? usualScope(family, type, gateway !== undefined || nextHops !== undefined);
  const flags = attributes?.onlink && (gateway !== undefined || nextHops) ? RTNH_F_ONLINK : 0;
  const from = attributes?.from;
  const payload = new Payload(
    octets(familyNumber(family), destination.length, from?.length, attributes?.tos),
    octets(0, PROTOCOLS[route.protocol], scope, TYPES[type]),
    nextHops ? 0 : flags,
  )
    .bytes(RTA_DST, networkBytes(destination.address, destination.length))
    .u32(RTA_TABLE, attributes?.table || MAIN_TABLE)
    .u32(RTA_PRIORITY, route.metric);
  if (nextHops) payload.bytes(RTA_MULTIPATH, encodeNextHops(nextHops, family, flags));
  else if (hasDevice(type)) addGateway(payload.u32(RTA_OIF, route.index), family, gateway);
  if (attributes) {
    payload.bytes(RTA_SRC, from && networkBytes(from.address, from.length));
    payload.ip(RTA_PREFSRC, attributes.src).bytes(RTA_METRICS, encodeMetrics(attributes));
  }
  if (family === 6) {
    payload.bytes(RTA_PREF, preference && [PREFERENCES[preference]]);
    if (validUntil !== undefined && validUntil !== Infinity) {
      payload.u32(RTA_EXPIRES, Math.max(1, secondsLeft(validUntil, now())));
    }
  }
  return payload.done();
}

/** The kernel leaves out other protocols and links, so foreign routes cost us nothing. */
export const encodeRouteDump = (family: Family, protocol: RouteProtocol, index: number | undefined): Uint8Array =>
  new Payload(octets(familyNumber(family)), octets(0, PROTOCOLS[protocol]), 0).u32(RTA_OIF, index).done();

interface Hop {
  readonly gateway: Ip | undefined;
  readonly index: number;
  readonly weight: number;
  readonly flags: number;
}

function decodeNextHops(bytes: Uint8Array): Hop[] {
  const hops: Hop[] = [];
  for (let at = 0; readU16(bytes, at) >= 8; at += aligned(readU16(bytes, at))) {
    const hop = bytes.subarray(at, at + readU16(bytes, at));
    const gateway = gatewayOf(new Fields(hop, 8));
    hops.push({ gateway, index: readU32(hop, 4), weight: readU8(hop, 3) + 1, flags: readU8(hop, 2) });
  }
  return hops;
}

/**
 * Attributes that have their usual value are left out. The kernel reports IPv6 routes that differ only in their
 * gateway as one, although they are added and deleted singly; they come back apart.
 */
export function decodeRoutes(payload: Uint8Array, now: Instant): KernelRoute[] {
  const family = familyOfNumber(readU8(payload, 0));
  const protocol = nameOf(PROTOCOLS, readU8(payload, 5));
  const type = nameOf(TYPES, readU8(payload, 7));
  const flags = readU32(payload, 8);
  if (!family || !protocol || !type || flags & RTM_F_CLONED) return [];
  const fields = new Fields(payload, 12);
  const multipath = fields.bytes(RTA_MULTIPATH);
  const hops = multipath
    ? decodeNextHops(multipath)
    : [{ gateway: gatewayOf(fields), index: hasDevice(type) ? (fields.u32(RTA_OIF) ?? 0) : 0, weight: 1, flags }];

  const shared: Writable<RouteAttributes> = {};
  const table = fields.u32(RTA_TABLE) ?? readU8(payload, 4);
  const scope = readU8(payload, 6);
  const [source, from, metrics] = [fields.ip(RTA_PREFSRC), fields.ip(RTA_SRC), fields.nested(RTA_METRICS)];
  if (table !== MAIN_TABLE) shared.table = table;
  if (type !== 'unicast') shared.type = type;
  if (scope !== usualScope(family, type, hops[0]?.gateway !== undefined)) shared.scope = scope;
  if (readU8(payload, 3) !== 0) shared.tos = readU8(payload, 3);
  if (source !== undefined) shared.src = source;
  if (from !== undefined) shared.from = { address: from, length: readU8(payload, 2) };
  if (metrics) decodeMetrics(metrics, shared);

  const preference = nameOf(PREFERENCES, fields.bytes(RTA_PREF)?.[0] ?? 0);
  const cacheInfo = fields.bytes(RTA_CACHEINFO);
  const ticksLeft = cacheInfo ? readU32(cacheInfo, 8) | 0 : 0;
  const routeBy = (hop: Hop): Writable<KernelRoute> => {
    const route: Writable<KernelRoute> = {
      destination: { address: fields.ip(RTA_DST) ?? anyAddress(family), length: readU8(payload, 1) },
      index: hop.index,
      metric: fields.u32(RTA_PRIORITY) ?? 0,
      protocol,
    };
    const attributes = hop.flags & RTNH_F_ONLINK ? { ...shared, onlink: true } : shared;
    if (hop.gateway !== undefined) route.gateway = hop.gateway;
    if (Object.keys(attributes).length > 0) route.attributes = attributes;
    if (preference !== undefined && preference !== 'medium') route.preference = preference;
    if (ticksLeft !== 0) route.validUntil = now + ticksLeft * MS_PER_USER_TICK;
    return route;
  };
  const [first] = hops;
  if (!multipath || family === 6 || !first) return hops.map(routeBy);
  const nextHops = hops.map(({ gateway = anyAddress(4), index, weight }) => ({ gateway, index, weight }));
  return [{ ...routeBy({ ...first, gateway: undefined }), nextHops }];
}
