import { familyOf, type Ip, isAnyAddress, type Prefix, parseIp, parsePrefix } from '../../src/net/ip.ts';
import { parseMac } from '../../src/net/mac.ts';
import { type Argument, decimal, UINT32_MAX, type Warn } from '../argument.ts';
import { type Device, parseDevice } from '../drafts.ts';
import { Fields, splitFields, unbracket } from '../fields.ts';
import { parseHostname } from '../hostname.ts';
import { parseNetmask, usualLength } from '../netmask.ts';
import { type Method, methodOrAuto, parseMethod } from './ip-methods.ts';

/** One `ip=` argument, without its bad fields. */
export interface IpRequest {
  readonly method: Method;
  readonly device?: Device;
  readonly address?: Prefix;
  readonly server?: Ip;
  readonly gateway?: Ip;
  readonly hostname?: string;
  readonly nameServers?: readonly Ip[];
  readonly ntpServer?: Ip;
  readonly mtu?: number;
  readonly clonedMac?: string;
}

type Tail = Pick<IpRequest, 'nameServers' | 'ntpServer' | 'mtu' | 'clonedMac'>;

const LONG_FORM = 'ip=CLIENT:SERVER:GATEWAY:NETMASK:HOSTNAME:INTERFACE:METHOD:DNS0:DNS1:NTP';

const bracketAdvice = (address: string): string => `put an IPv6 address in brackets, as in [${address}]`;

/** Boot loaders write 0.0.0.0 for an address that they do not have. */
function optionalAddress(text: string, role: string, warn: Warn): Ip | undefined {
  const address = parseIp(text);
  if (text !== '' && address === undefined) warn(`ignoring the ${role} '${text}'`, 'give an IPv4 or IPv6 address');
  return address === undefined || isAnyAddress(address) ? undefined : address;
}

export function parseMtu(text: string, warn: Warn): number | undefined {
  const mtu = decimal(text, 0, UINT32_MAX);
  if (text !== '' && mtu === undefined) warn(`ignoring the MTU '${text}'`, 'give a number of bytes, such as 9000');
  return mtu;
}

/**
 * Reads an address field. An IPv6 address without brackets is ambiguous, so it is taken to end where a valid method
 * then follows `before` fields later.
 */
function nextAddress(fields: Fields, role: string, before: number, warn: Warn): Ip | undefined {
  const readings = fields.unbracketedAddresses();
  const reading = readings.find(({ width }) => parseMethod(fields.peek(width + before))) ?? readings[0];
  if (!reading) return optionalAddress(fields.next(), role, warn);
  warn(`the ${role} has no brackets and is read as ${reading.address}`, bracketAdvice(reading.address));
  fields.skip(reading.width);
  return reading.address;
}

function clonedMac(text: string, warn: Warn): string | undefined {
  if (/^(preserve|permanent|random|stable)$/.test(text)) return text;
  const mac = parseMac(unbracket(text), [6]);
  if (/[^:]/.test(text) && mac === undefined) {
    warn(`ignoring the MAC address '${text}'`, 'give six octets, as in 02:00:5e:10:00:07');
  }
  return mac;
}

/** After the method comes dracut's `MTU:MAC`, or the kernel's `DNS0:DNS1:NTP`. */
function parseTail(fields: Fields, warn: Warn): Tail {
  const listsServers = [0, 1, 2].some((ahead) => /\./.test(fields.peek(ahead)) || parseIp(fields.peek(ahead)));
  const isBareIp6 = /^[^:].*[^:]$/.test(fields.rest) && parseIp(fields.rest, 6) !== undefined;
  if (isBareIp6) {
    warn('the name server has no brackets', bracketAdvice(fields.rest));
    return { nameServers: [optionalAddress(fields.rest, 'name server', warn) ?? []].flat() };
  }
  if (!listsServers) return { mtu: parseMtu(fields.next(), warn), clonedMac: clonedMac(fields.rest, warn) };
  const nameServers = [fields.next(), fields.next()].flatMap(
    (text) => optionalAddress(text, 'name server', warn) ?? [],
  );
  const ntpServer = optionalAddress(fields.next(), 'NTP server', warn);
  fields.warnOfRest(warn, LONG_FORM);
  return { nameServers, ntpServer };
}

const optionalDevice = (text: string, warn: Warn): Device | undefined =>
  text === '' ? undefined : parseDevice(text, warn);

function parseLongForm(fields: Fields, warn: Warn): IpRequest | undefined {
  const [bare] = fields.unbracketedAddresses();
  const [clientText = '', ...lengthText] = splitFields(fields.next(), '/');
  const client = parseIp(clientText);
  if (clientText !== '' && client === undefined) {
    const fix = bare ? bracketAdvice(bare.address) : `the forms are ip=INTERFACE:METHOD and ${LONG_FORM}`;
    warn(`ignoring the argument: the client address '${clientText}' is not valid`, fix);
    return undefined;
  }
  const server = nextAddress(fields, 'server', 4, warn);
  const gateway = nextAddress(fields, 'gateway', 3, warn);
  const netmask = fields.next();
  let address: Prefix | undefined;
  if (client !== undefined && !isAnyAddress(client)) {
    const lengths = [netmask, lengthText.join('/')].map((text) => parseNetmask(text, familyOf(client), warn));
    address = { address: client, length: lengths[0] ?? lengths[1] ?? usualLength(client) };
  } else if (netmask !== '' && netmask !== '0.0.0.0') {
    warn(`ignoring the netmask '${netmask}'`, 'give the client address in the first field');
  }
  const hostname = parseHostname(fields.next(), warn);
  const device = optionalDevice(fields.device(), warn);
  const method = methodOrAuto(fields.next(), warn);
  return { address, server, gateway, hostname, device, method, ...parseTail(fields, warn) };
}

/** Whether the text cannot be part of an address. That is true of `eth0` and `dchp`, but not of `db8`. */
const isWord = (text: string): boolean => /[g-z]/i.test(text);

/**
 * Reads an `ip=` that has one field. As in NetworkManager, that is a method, even if it looks like an address or a
 * NIC's name.
 */
function loneMethod(text: string, warn: Warn): Method {
  const isDevice = /^(e[mnt]|ib|bond|br|team|vlan)\S*\d$/.test(text) || parseMac(text) !== undefined;
  if (!isDevice && parsePrefix(text) === undefined) return methodOrAuto(text, warn);
  const fix = isDevice
    ? `write ip=${text}:dhcp`
    : 'for a static address write ip=CLIENT::GATEWAY:NETMASK::INTERFACE:none';
  warn(`'${text}' is not a method, so 'auto' is used on every card`, fix);
  return 'auto';
}

export function parseIpRequest({ value, warn }: Argument): IpRequest | undefined {
  if (value === '') return undefined;
  const fields = new Fields(value);
  const first = fields.device();
  if (fields.rest === '') return { method: loneMethod(first, warn) };
  const namesDevice = isWord(first) || parseMac(first) !== undefined;
  const isShort = parseMethod(fields.peek()) !== undefined || (namesDevice && /^[^.:]+$/.test(fields.peek()));
  if (!isShort) return parseLongForm(new Fields(value), warn);
  return { device: optionalDevice(first, warn), method: methodOrAuto(fields.next(), warn), ...parseTail(fields, warn) };
}
