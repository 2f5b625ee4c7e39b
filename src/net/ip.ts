export type Family = 4 | 6;

/** Always in canonical text form (RFC 5952), so addresses compare with `===`. */
export type Ip = string;

export interface Prefix {
  readonly address: Ip;
  readonly length: number;
}

export const FAMILIES: readonly Family[] = [4, 6];

export const familyOf = (ip: Ip): Family => (ip.includes(':') ? 6 : 4);
export const bitsOf = (family: Family): number => (family === 4 ? 32 : 128);
export const anyAddress = (family: Family): Ip => (family === 4 ? '0.0.0.0' : '::');
export const isAnyAddress = (ip: Ip): boolean => ip === '0.0.0.0' || ip === '::';
export const defaultPrefix = (family: Family): Prefix => ({ address: anyAddress(family), length: 0 });
export const hostPrefix = (address: Ip): Prefix => ({ address, length: bitsOf(familyOf(address)) });

const OCTET = '(?:25[0-5]|2[0-4]\\d|1\\d\\d|[1-9]?\\d)';
/** The source of a regular expression for an IPv4 address. It captures nothing. */
export const IP4_PATTERN = [OCTET, OCTET, OCTET, OCTET].join('\\.');
const IP4 = new RegExp(`^${IP4_PATTERN}$`);

/** At most six groups, none with a leading zero, around a `::`: already canonical, so it needs no parsing. */
const GROUP = '[1-9a-f][0-9a-f]{0,3}';
const USUAL_IP6 = new RegExp(`^${GROUP}(?::${GROUP}){0,3}::(?:${GROUP}(?::${GROUP})?)?$`);

function ip6Words(text: string): number[] | undefined {
  const tail = text.slice(text.lastIndexOf(':') + 1);
  if (IP4.test(tail)) {
    const [a = 0, b = 0, c = 0, d = 0] = ipToBytes(tail);
    return ip6Words(`${text.slice(0, -tail.length)}${(a * 256 + b).toString(16)}:${(c * 256 + d).toString(16)}`);
  }
  const [head = [], rest, extra] = text.split('::').map((half) => (half === '' ? [] : half.split(':')));
  const missing = 8 - head.length - (rest?.length ?? 0);
  if (extra || (rest ? missing < 1 : missing !== 0)) return undefined;
  const groups = [...head, ...Array<string>(missing).fill('0'), ...(rest ?? [])];
  return groups.every((group) => /^[0-9a-f]{1,4}$/i.test(group))
    ? groups.map((group) => Number.parseInt(group, 16))
    : undefined;
}

function formatIp6(words: readonly number[]): Ip {
  let longest = { start: 0, length: 1 };
  let run = 0;
  words.forEach((word, at) => {
    run = word === 0 ? run + 1 : 0;
    if (run > longest.length) longest = { start: at - run + 1, length: run };
  });
  const groups = words.map((word) => word.toString(16));
  if (longest.length < 2) return groups.join(':');
  return `${groups.slice(0, longest.start).join(':')}::${groups.slice(longest.start + longest.length).join(':')}`;
}

/** As strict as inet_pton(3). */
export function parseIp(text: string, family?: Family): Ip | undefined {
  if (family !== undefined && familyOf(text) !== family) return undefined;
  if (familyOf(text) === 4) return IP4.test(text) ? text : undefined;
  if (USUAL_IP6.test(text)) return text;
  const words = text.length <= 45 ? ip6Words(text) : undefined;
  return words && formatIp6(words);
}

/** Returns an IPv4 address as a signed 32-bit number. On QuickJS, which has no JIT, `split` is quicker than a loop. */
export function ip4Number(ip: Ip): number {
  const octets = ip.split('.');
  return (+(octets[0] ?? 0) << 24) | (+(octets[1] ?? 0) << 16) | (+(octets[2] ?? 0) << 8) | +(octets[3] ?? 0);
}

export function ipToBytes(ip: Ip): Uint8Array {
  if (familyOf(ip) === 4) {
    const number = ip4Number(ip);
    return Uint8Array.of(number >> 24, number >> 16, number >> 8, number);
  }
  return new Uint8Array((ip6Words(ip) ?? []).flatMap((word) => [word >> 8, word & 0xff]));
}

/** Takes 4 or 16 bytes. */
export function ipFromBytes(bytes: Uint8Array): Ip {
  if (bytes.length === 4) return bytes.join('.');
  return formatIp6(Array.from({ length: 8 }, (_, at) => (bytes[2 * at] ?? 0) * 256 + (bytes[2 * at + 1] ?? 0)));
}

/** With no `/LENGTH`, the prefix is the one host. */
export function parsePrefix(text: string, family?: Family): Prefix | undefined {
  const [, host = '', digits] = /^([^/]+)(?:\/(\d{1,3}))?$/.exec(text) ?? [];
  const address = parseIp(host, family);
  if (address === undefined) return undefined;
  const bits = bitsOf(familyOf(address));
  const length = digits === undefined ? bits : Number(digits);
  return length <= bits ? { address, length } : undefined;
}

export const formatPrefix = ({ address, length }: Prefix): string => `${address}/${length}`;

const maskByte = (length: number, at: number): number => (0xff00 >> Math.max(0, Math.min(8, length - 8 * at))) & 0xff;

/** Whether an IPv4 prefix has no host bit set. */
export const isIp4Network = ({ address, length }: Prefix): boolean =>
  length === 32 || ip4Number(address) << length === 0;

/** Clears the host bits. */
export function networkOf({ address, length }: Prefix): Prefix {
  if (familyOf(address) === 4 && (length === 32 || ip4Number(address) << length === 0)) return { address, length };
  return { address: ipFromBytes(ipToBytes(address).map((byte, at) => byte & maskByte(length, at))), length };
}

export const contains = (prefix: Prefix, address: Ip): boolean =>
  familyOf(prefix.address) === familyOf(address) &&
  networkOf({ address, length: prefix.length }).address === networkOf(prefix).address;

/** The address with every host bit set. */
export const lastAddress = ({ address, length }: Prefix): Ip =>
  ipFromBytes(ipToBytes(address).map((byte, at) => byte | ~maskByte(length, at)));

export const lengthToNetmask = (length: number): Ip => networkOf({ address: '255.255.255.255', length }).address;

/** Undefined where the mask's bits are not contiguous. */
export function netmaskToLength(netmask: Ip): number | undefined {
  const bits = Array.from(ipToBytes(netmask), (byte) => byte.toString(2).padStart(8, '0')).join('');
  return /^(1*)0*$/.exec(bits)?.[1]?.length;
}

/** The prefix length of an IPv4 address's class, for when none is given. */
export function classfulLength(ip: Ip): number {
  const first = Number.parseInt(ip, 10);
  return first < 128 ? 8 : first < 192 ? 16 : 24;
}

export const isUniqueLocal = (ip: Ip): boolean => /^f[cd][0-9a-f]{2}:/.test(ip);
export const isLinkLocal = (ip: Ip): boolean => /^(169\.254\.|fe[89ab][0-9a-f]:)/.test(ip);
export const isLoopback = (ip: Ip): boolean => ip === '::1' || ip.startsWith('127.');
export const isMulticast = (ip: Ip): boolean => /^(2(2[4-9]|3\d)\.|ff[0-9a-f]{2}:)/.test(ip);
