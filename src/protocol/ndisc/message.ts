import { concatBytes } from '../../base/bytes.ts';
import { decodeDnsNames, encodeDnsName } from '../../net/dns-name.ts';
import { type Ip, ipFromBytes, ipToBytes, networkOf, type Prefix } from '../../net/ip.ts';
import { isInfinibandMac, type Mac, macToBytes } from '../../net/mac.ts';
import { LIMITS } from '../limits.ts';
import { ipList, numberAt, uint16, uint32 } from '../wire.ts';

export type Preference = 'low' | 'medium' | 'high';

export interface PrefixInformation {
  readonly prefix: Prefix;
  readonly onLink: boolean;
  readonly autonomous: boolean;
  readonly validLifetime: number;
  readonly preferredLifetime: number;
}

export interface RouteInformation {
  readonly prefix: Prefix;
  readonly preference: Preference;
  readonly lifetime: number;
}

/** RFC 4861 §4.2, with the options of RFC 4191 and 8106. Lifetimes are in seconds; 0 elsewhere means unspecified. */
export interface RouterAdvertisement {
  readonly hopLimit: number;
  readonly managed: boolean;
  readonly otherConfig: boolean;
  readonly preference: Preference;
  readonly routerLifetime: number;
  /** Milliseconds. */
  readonly reachableTime: number;
  /** Milliseconds. */
  readonly retransTimer: number;
  readonly mtu: number;
  readonly prefixes: readonly PrefixInformation[];
  readonly routes: readonly RouteInformation[];
  readonly nameServers: readonly { readonly address: Ip; readonly lifetime: number }[];
  readonly searchDomains: readonly { readonly name: string; readonly lifetime: number }[];
}

/** What to spread an advertisement's own fields over. */
export const BLANK_ADVERTISEMENT: RouterAdvertisement = {
  hopLimit: 0,
  managed: false,
  otherConfig: false,
  preference: 'medium',
  routerLifetime: 0,
  reachableTime: 0,
  retransTimer: 0,
  mtu: 0,
  prefixes: [],
  routes: [],
  nameServers: [],
  searchDomains: [],
};

const SOLICITATION = 133;
const ADVERTISEMENT = 134;
const HEADER_SIZE = 16;
const OPTION = { sourceAddress: 1, prefix: 3, mtu: 5, route: 24, nameServers: 25, searchDomains: 31 } as const;

/** RFC 4191 §2.1, by the value of the two bits. The third is reserved. */
const PREFERENCES: readonly (Preference | undefined)[] = ['medium', 'high', undefined, 'low'];
const preferenceOf = (flags: number): Preference | undefined => PREFERENCES[(flags >> 3) & 3];
const preferenceBits = (preference: Preference): number => PREFERENCES.indexOf(preference) << 3;

function encodeOption(type: number, ...parts: ArrayLike<number>[]): Uint8Array {
  const body = concatBytes(parts);
  const units = Math.ceil((2 + body.length) / 8);
  return concatBytes([[type, units], body, new Uint8Array(units * 8 - 2 - body.length)]);
}

/** The kernel fills in ICMPv6 checksums. InfiniBand's address has two bytes of padding before it (RFC 4391 §9.3). */
export const encodeSolicitation = (mac?: Mac): Uint8Array =>
  concatBytes([
    [SOLICITATION, 0, 0, 0, 0, 0, 0, 0],
    mac === undefined ? [] : encodeOption(OPTION.sourceAddress, isInfinibandMac(mac) ? [0, 0] : [], macToBytes(mac)),
  ]);

export const isSolicitation = (bytes: Uint8Array): boolean => bytes.length >= 8 && bytes[0] === SOLICITATION;

export function encodeAdvertisement(message: RouterAdvertisement): Uint8Array {
  const flags = (message.managed ? 0x80 : 0) | (message.otherConfig ? 0x40 : 0) | preferenceBits(message.preference);
  return concatBytes([
    [ADVERTISEMENT, 0, 0, 0, message.hopLimit, flags],
    uint16(message.routerLifetime),
    uint32(message.reachableTime),
    uint32(message.retransTimer),
    message.mtu === 0 ? [] : encodeOption(OPTION.mtu, [0, 0], uint32(message.mtu)),
    ...message.prefixes.map(({ prefix, onLink, autonomous, validLifetime, preferredLifetime }) =>
      encodeOption(
        OPTION.prefix,
        [prefix.length, (onLink ? 0x80 : 0) | (autonomous ? 0x40 : 0)],
        ...[validLifetime, preferredLifetime, 0].map(uint32),
        ipToBytes(prefix.address),
      ),
    ),
    ...message.routes.map(({ prefix, preference, lifetime }) =>
      encodeOption(
        OPTION.route,
        [prefix.length, preferenceBits(preference)],
        uint32(lifetime),
        ipToBytes(prefix.address),
      ),
    ),
    ...message.nameServers.map(({ address, lifetime }) =>
      encodeOption(OPTION.nameServers, [0, 0], uint32(lifetime), ipToBytes(address)),
    ),
    ...message.searchDomains.map(({ name, lifetime }) =>
      encodeOption(OPTION.searchDomains, [0, 0], uint32(lifetime), encodeDnsName(name)),
    ),
  ]);
}

/** Undefined where the length is out of range, or `bytes` holds less than it. */
function prefixOf(bytes: Uint8Array, length: number): Prefix | undefined {
  if (length > 128 || length > bytes.length * 8) return undefined;
  const address = new Uint8Array(16);
  address.set(bytes.subarray(0, 16));
  return networkOf({ address: ipFromBytes(address), length });
}

function readPrefix(option: Uint8Array): PrefixInformation[] {
  const [, , length = 0, flags = 0] = option;
  const prefix = option.length >= 32 && prefixOf(option.subarray(16), length);
  const lifetimes = { validLifetime: numberAt(option, 4, 4), preferredLifetime: numberAt(option, 8, 4) };
  return prefix ? [{ prefix, onLink: (flags & 0x80) !== 0, autonomous: (flags & 0x40) !== 0, ...lifetimes }] : [];
}

function readRoute(option: Uint8Array): RouteInformation[] {
  const [, , length = 0, flags = 0] = option;
  const prefix = prefixOf(option.subarray(8), length);
  const preference = preferenceOf(flags);
  return prefix && preference ? [{ prefix, preference, lifetime: numberAt(option, 4, 4) }] : [];
}

/** RFC 4861 §6.1.2: an option of no length, or one that overruns, voids the whole message. */
function splitOptions(bytes: Uint8Array): Uint8Array[] | undefined {
  const options: Uint8Array[] = [];
  for (let at = HEADER_SIZE; at < bytes.length; ) {
    const end = at + 8 * (bytes[at + 1] ?? 0);
    if (end === at || end > bytes.length) return undefined;
    options.push(bytes.subarray(at, end));
    at = end;
  }
  return options;
}

export function decodeAdvertisement(bytes: Uint8Array): RouterAdvertisement | undefined {
  const [type, code, , , hopLimit = 0, flags = 0] = bytes;
  const options = type === ADVERTISEMENT && code === 0 && bytes.length >= HEADER_SIZE && splitOptions(bytes);
  if (!options) return undefined;
  const all = (wanted: number): Uint8Array[] => options.filter((option) => option[0] === wanted);
  const secondWord = (option: Uint8Array): number => numberAt(option, 4, 4);
  return {
    hopLimit,
    managed: (flags & 0x80) !== 0,
    otherConfig: (flags & 0x40) !== 0,
    preference: preferenceOf(flags) ?? 'medium',
    routerLifetime: numberAt(bytes, 6, 2),
    reachableTime: numberAt(bytes, 8, 4),
    retransTimer: numberAt(bytes, 12, 4),
    mtu: all(OPTION.mtu).map(secondWord)[0] ?? 0,
    prefixes: all(OPTION.prefix).flatMap(readPrefix),
    routes: all(OPTION.route).flatMap(readRoute),
    nameServers: all(OPTION.nameServers).flatMap((option) =>
      ipList(option.subarray(8), 6).map((address) => ({ address, lifetime: secondWord(option) })),
    ),
    searchDomains: all(OPTION.searchDomains).flatMap((option) =>
      decodeDnsNames(option.subarray(8), LIMITS.searchDomains).map((name) => ({ name, lifetime: secondWord(option) })),
    ),
  };
}
