import { HOST_IS_LITTLE_ENDIAN, viewOf } from '../../../base/bytes.ts';
import {
  anyAddress,
  bitsOf,
  type Family,
  familyOf,
  formatPrefix,
  type Ip,
  ipFromBytes,
  ipToBytes,
  isAnyAddress,
  type Prefix,
  parseIp,
} from '../../../net/ip.ts';
import type { Address, Route } from '../../../net/ip-config.ts';
import { quoted } from '../../../profile/complaint.ts';
import { parseRouteAttributes, ROUTE_ATTRIBUTES } from '../../../profile/syntax/route.ts';
import { type Dictionary, dictionary, variant } from '../bus/message.ts';
import { type Codec, compact, expect, Fields, refuse, required, ValueError } from './codec.ts';

/** In the deprecated properties: IPv6 as bytes, and IPv4 as an integer whose bytes in memory are in network order. */
export type Packed = number | Uint8Array;

export const pack = (ip: Ip): Packed =>
  familyOf(ip) === 6 ? ipToBytes(ip) : viewOf(ipToBytes(ip)).getUint32(0, HOST_IS_LITTLE_ENDIAN);

export function unpack(packed: Packed | undefined): Ip {
  if (typeof packed === 'number') return ipFromBytes(new Uint8Array(Uint32Array.of(packed).buffer));
  if (packed?.length !== 16) throw new ValueError('an entry is too short or too long for its addresses');
  return ipFromBytes(packed);
}

export const ipOf = (text: string, family?: Family): Ip =>
  expect(parseIp(text, family), text, `an IP${family ? `v${family}` : ''} address`);

function prefixOf(address: Ip, length: number | undefined): Prefix {
  const bits = bitsOf(familyOf(address));
  if (length !== undefined && length <= bits) return { address, length };
  throw new ValueError(`${address} needs a prefix length from 0 to ${bits}`);
}

const gatewayOf = (ip: Ip | undefined): Ip | undefined => (ip === undefined || isAnyAddress(ip) ? undefined : ip);

export const addressData = ({ address, length, peer, label }: Address): Dictionary =>
  dictionary({ address: ['s', address], prefix: ['u', length], peer: ['s', peer], label: ['s', label] });

export const addressCodec = (family: Family): Codec<Address, Dictionary> => ({
  encode: addressData,
  decode(entries): Address {
    const fields = new Fields(entries);
    // Keyfiles have no place for a peer, so it could not outlast the daemon.
    const prefix = prefixOf(ipOf(required(fields.text('address'), 'address'), family), fields.number('prefix'));
    const label = family === 4 && fields.text('label');
    if (!label) return prefix;
    if (/^[!-~]{1,15}$/.test(label)) return { ...prefix, label };
    throw new ValueError(`the label ${quoted(label)} is not valid; use up to 15 ASCII characters, with no blank`);
  },
});

const ROUTE_FIELDS = ['dest', 'prefix', 'next-hop', 'metric'];

export function routeData({ destination, gateway, metric, attributes = {} }: Route): Dictionary {
  const options = Object.entries(ROUTE_ATTRIBUTES).flatMap(([name, { signature }]) => {
    const value = Reflect.get(attributes, name);
    if (value === undefined) return [];
    return [[name, variant(signature, typeof value === 'object' ? formatPrefix(value) : value)]];
  });
  return {
    ...dictionary({
      dest: ['s', destination.address],
      prefix: ['u', destination.length],
      'next-hop': ['s', gateway],
      metric: ['u', metric],
    }),
    ...Object.fromEntries(options),
  };
}

export const routeCodec = (family: Family): Codec<Route, Dictionary> => ({
  encode: routeData,
  decode(entries): Route {
    const fields = new Fields(entries);
    const nextHop = fields.text('next-hop');
    const options = Object.entries(entries)
      .filter(([name]) => !ROUTE_FIELDS.includes(name))
      .map(([name, { value }]) => `${name}=${typeof value === 'object' ? '' : value}`);
    const odd = options.find((option) => !/^[^,;=]+=[^,;=]*$/.test(option));
    if (odd !== undefined) throw new ValueError(`${quoted(odd)} is not a route option`);
    return compact({
      destination: prefixOf(ipOf(required(fields.text('dest'), 'dest'), family), fields.number('prefix')),
      gateway: nextHop ? gatewayOf(ipOf(nextHop, family)) : undefined,
      metric: fields.number('metric'),
      attributes: parseRouteAttributes(options.join(','), family, refuse),
    });
  },
});

type Tuple = readonly [address?: Packed, length?: number, gateway?: Packed, metric?: number];

const tupleOf = ({ address, length }: Prefix, gateway: Ip | undefined): Tuple => [
  pack(address),
  length,
  pack(gateway ?? anyAddress(familyOf(address))),
];

/** The first carries the gateway. */
export const legacyAddresses = (addresses: readonly Address[], gateway: Ip | undefined): Tuple[] =>
  addresses.map((address, at) => tupleOf(address, at === 0 ? gateway : undefined));

export const legacyRoutes = (routes: readonly Route[]): unknown[] =>
  routes.map(({ destination, gateway, metric = 0 }) => [...tupleOf(destination, gateway), metric]);

export const readLegacyAddresses = (tuples: readonly Tuple[]): Address[] =>
  tuples.map(([address, length]) => prefixOf(unpack(address), length));

export const readLegacyGateway = (tuples: readonly Tuple[]): Ip | undefined =>
  tuples.map(([, , gateway]) => unpack(gateway)).find((gateway) => !isAnyAddress(gateway));

export const readLegacyRoutes = (tuples: readonly Tuple[]): Route[] =>
  tuples.map(([address, length, gateway, metric]) =>
    compact({
      destination: prefixOf(unpack(address), length),
      gateway: gatewayOf(unpack(gateway)),
      metric: metric || undefined,
    }),
  );

/** Of a name server such as `dns+tls://[2001:db8::53]:853#name`. */
export const serverAddress = (server: string): Ip | undefined =>
  parseIp(/^(?:dns\+\w+:\/\/(?:\[([^\]%]+)|([\d.]+))|([^#%]+))/i.exec(server)?.slice(1).join('') ?? '');

export const legacyServers = (servers: readonly string[]): Packed[] =>
  servers.flatMap((server) => serverAddress(server) ?? []).map(pack);
