import { concatBytes, toUtf8 } from '../../base/bytes.ts';
import { type Ip, ipToBytes } from '../../net/ip.ts';
import { isInfinibandMac, macToBytes } from '../../net/mac.ts';
import { encodeFqdn4 } from '../fqdn.ts';
import { NO_BYTES, uint16 } from '../wire.ts';
import { BLANK_DHCP4, DHCP4_TYPE, encodeDhcp4, DHCP4_OPTION as OPTION } from './message.ts';
import { REQUESTED_OPTIONS } from './option-text.ts';
import type { Dhcp4Options, Dhcp4Packet, Exchange } from './state.ts';

/** What differs between the client's messages (RFC 2131 table 5). */
export interface Dhcp4Request {
  readonly type: 'discover' | 'request' | 'decline' | 'release';
  readonly ciaddr?: Ip;
  readonly requestedAddress?: Ip;
  readonly serverId?: Ip;
  /** The server to send to by unicast. Without it, the message is broadcast. */
  readonly to?: Ip;
}

type Entry = readonly [code: number, value: Uint8Array | undefined];

const ETHERNET = 1;
const INFINIBAND = 32;
const MIN_MESSAGE_SIZE = 576;
const RAPID_COMMIT_TRIES = 2;

/** RFC 4390 §2.1: with no `chaddr`, only the client id tells InfiniBand clients apart. The port's GUID is stable. */
export function clientIdOf({ clientId, hardwareAddress }: Dhcp4Options): Uint8Array | undefined {
  if (clientId?.length) return clientId;
  return isInfinibandMac(hardwareAddress)
    ? concatBytes([[INFINIBAND], macToBytes(hardwareAddress).slice(-8)])
    : undefined;
}

export const chaddrOf = ({ hardwareAddress }: Dhcp4Options): Uint8Array =>
  isInfinibandMac(hardwareAddress) ? NO_BYTES : macToBytes(hardwareAddress);

/** The options that ask for configuration, which a DHCPDECLINE or DHCPRELEASE must not carry. */
function wishes(options: Dhcp4Options): Entry[] {
  const { maxMessageSize, hostname, fqdn, vendorClass, mudUrl, ipv6OnlyPreferred } = options;
  const size = Math.max(MIN_MESSAGE_SIZE, Math.min(maxMessageSize ?? 0, 0xffff));
  return [
    [OPTION.parameterList, concatBytes([REQUESTED_OPTIONS, ipv6OnlyPreferred ? [OPTION.ipv6OnlyPreferred] : []])],
    [OPTION.maxMessageSize, uint16(size)],
    fqdn ? [OPTION.fqdn, encodeFqdn4(fqdn)] : [OPTION.hostname, hostname ? toUtf8(hostname) : undefined],
    [OPTION.vendorClass, vendorClass?.length ? vendorClass : undefined],
    [OPTION.mudUrl, mudUrl ? toUtf8(mudUrl) : undefined],
  ];
}

export function packetFor(options: Dhcp4Options, request: Dhcp4Request, exchange: Exchange): Dhcp4Packet {
  const { xid, secs, tries } = exchange;
  const { type, ciaddr, requestedAddress, serverId, to } = request;
  const asks = type === 'discover' || type === 'request';
  const infiniband = isInfinibandMac(options.hardwareAddress);
  const entries: Entry[] = [
    [OPTION.messageType, Uint8Array.of(DHCP4_TYPE[type])],
    [OPTION.clientId, clientIdOf(options)],
    [OPTION.requestedAddress, requestedAddress === undefined ? undefined : ipToBytes(requestedAddress)],
    [OPTION.serverId, serverId === undefined ? undefined : ipToBytes(serverId)],
    ...(asks ? wishes(options) : []),
    // Only the first tries ask for rapid commit, in case a server drops messages that have the option.
    [OPTION.rapidCommit, type === 'discover' && tries <= RAPID_COMMIT_TRIES ? NO_BYTES : undefined],
  ];
  const source = ciaddr ?? BLANK_DHCP4.ciaddr;
  const payload = encodeDhcp4({
    ...BLANK_DHCP4,
    htype: infiniband ? INFINIBAND : ETHERNET,
    xid,
    secs: asks ? secs : 0,
    // RFC 4390 §2.2: a server cannot unicast to an InfiniBand client that has no address yet.
    broadcast: asks && ciaddr === undefined && Boolean(infiniband || options.broadcast || exchange.broadcast),
    ciaddr: source,
    chaddr: chaddrOf(options),
    options: new Map(entries.filter((entry): entry is [number, Uint8Array] => entry[1] !== undefined)),
  });
  return to === undefined ? { type: 'broadcast', payload, source } : { type: 'unicast', payload, source, server: to };
}
