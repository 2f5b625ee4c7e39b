import { concatBytes } from '../../base/bytes.ts';
import { decodeDnsNames } from '../../net/dns-name.ts';
import { type Ip, ipFromBytes, networkOf, type Prefix } from '../../net/ip.ts';
import { isInfinibandMac, type Mac, macToBytes } from '../../net/mac.ts';
import { LIMITS } from '../limits.ts';
import { ipList, numberAt } from '../wire.ts';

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

/**
 * An RA (RFC 4861 §4.2), with the options of RFC 4191, 8106 and 8781. Lifetimes are in seconds. In the other fields, 0 means
 * unspecified.
 */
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
  readonly nat64Prefixes: readonly { readonly prefix: Prefix; readonly lifetime: number }[];
}

const SOLICITATION = 133;
const ADVERTISEMENT = 134;
const HEADER_SIZE = 16;
const OPTION = {
  sourceAddress: 1,
  prefix: 3,
  mtu: 5,
  route: 24,
  nameServers: 25,
  searchDomains: 31,
  nat64: 38,
} as const;

/** Router preferences (RFC 4191 §2.1), indexed by the value of the two bits. The value 2 is reserved. */
const PREFERENCES: readonly (Preference | undefined)[] = ['medium', 'high', undefined, 'low'];
const preferenceOf = (flags: number): Preference | undefined => PREFERENCES[(flags >> 3) & 3];

export function encodeOption(type: number, ...parts: ArrayLike<number>[]): Uint8Array {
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

/** RFC 8781 §4: the lowest three bits stand for the length, and the others give the lifetime in units of 8 s. */
function readNat64Prefix(option: Uint8Array): RouterAdvertisement['nat64Prefixes'] {
  const field = numberAt(option, 2, 2);
  const length = [96, 64, 56, 48, 40, 32][field & 7];
  const prefix = option.length === 16 && length && prefixOf(option.subarray(4), length);
  return prefix ? [{ prefix, lifetime: field & ~7 }] : [];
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
    nat64Prefixes: all(OPTION.nat64).flatMap(readNat64Prefix),
  };
}
