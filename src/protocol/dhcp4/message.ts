import { concatBytes } from '../../base/bytes.ts';
import { type Ip, ipToBytes } from '../../net/ip.ts';
import { ipAt, NO_BYTES, numberAt, uint16, uint32 } from '../wire.ts';

export const DHCP4_TYPE = { discover: 1, offer: 2, request: 3, decline: 4, ack: 5, nak: 6, release: 7 } as const;

export const DHCP4_OPTION = {
  pad: 0,
  subnetMask: 1,
  timeOffset: 2,
  routers: 3,
  nameServers: 6,
  hostname: 12,
  domainName: 15,
  rootPath: 17,
  mtu: 26,
  broadcastAddress: 28,
  staticRoutes: 33,
  nisDomain: 40,
  nisServers: 41,
  ntpServers: 42,
  vendorSpecific: 43,
  netbiosNameServers: 44,
  requestedAddress: 50,
  leaseTime: 51,
  overload: 52,
  messageType: 53,
  serverId: 54,
  parameterList: 55,
  message: 56,
  maxMessageSize: 57,
  renewalTime: 58,
  rebindingTime: 59,
  vendorClass: 60,
  clientId: 61,
  tftpServer: 66,
  bootFile: 67,
  rapidCommit: 80,
  fqdn: 81,
  ipv6OnlyPreferred: 108,
  domainSearch: 119,
  classlessRoutes: 121,
  mudUrl: 161,
  microsoftRoutes: 249,
  wpad: 252,
  end: 255,
} as const;

/** RFC 2131 §2, with its field names. */
export interface Dhcp4Message {
  readonly op: 'request' | 'reply';
  readonly htype: number;
  readonly xid: number;
  readonly secs: number;
  readonly broadcast: boolean;
  readonly ciaddr: Ip;
  readonly yiaddr: Ip;
  readonly siaddr: Ip;
  readonly giaddr: Ip;
  /** The client's hardware address, cut to `hlen` bytes. It is empty on InfiniBand. */
  readonly chaddr: Uint8Array;
  /** The boot file name, up to its NUL. It is empty if the field carries options instead (option 52). */
  readonly file: Uint8Array;
  /** The pieces of a split option are joined (RFC 3396). */
  readonly options: ReadonlyMap<number, Uint8Array>;
  /** The options stop without the End option (255), so some may be missing. */
  readonly truncated: boolean;
}

/** A message with every field empty, on which to base a new one. */
export const BLANK_DHCP4: Dhcp4Message = {
  op: 'request',
  htype: 1,
  xid: 0,
  secs: 0,
  broadcast: false,
  ciaddr: '0.0.0.0',
  yiaddr: '0.0.0.0',
  siaddr: '0.0.0.0',
  giaddr: '0.0.0.0',
  chaddr: NO_BYTES,
  file: NO_BYTES,
  options: new Map(),
  truncated: false,
};

const CHADDR_AT = 28;
const SNAME_AT = 44;
const FILE_AT = 108;
const COOKIE_AT = 236;
const OPTIONS_AT = 240;
const COOKIE = 0x63825363;
/** RFC 1542 §2.1: relays may drop anything shorter. */
const MIN_SIZE = 300;

export const dhcp4TypeOf = (message: Dhcp4Message): number | undefined =>
  message.options.get(DHCP4_OPTION.messageType)?.[0];

function encodeOption(code: number, value: Uint8Array): ArrayLike<number>[] {
  const parts: ArrayLike<number>[] = [];
  for (let at = 0; at === 0 || at < value.length; at += 255) {
    const piece = value.subarray(at, at + 255);
    parts.push([code, piece.length], piece);
  }
  return parts;
}

export function encodeDhcp4(message: Dhcp4Message): Uint8Array {
  const options = concatBytes([
    ...[...message.options].flatMap(([code, value]) => encodeOption(code, value)),
    [DHCP4_OPTION.end],
  ]);
  const chaddr = message.chaddr.subarray(0, SNAME_AT - CHADDR_AT);
  const bytes = new Uint8Array(Math.max(MIN_SIZE, OPTIONS_AT + options.length));
  bytes.set(
    concatBytes([
      [message.op === 'request' ? 1 : 2, message.htype, chaddr.length, 0],
      uint32(message.xid),
      uint16(message.secs),
      [message.broadcast ? 0x80 : 0, 0],
      ...[message.ciaddr, message.yiaddr, message.siaddr, message.giaddr].map(ipToBytes),
      chaddr,
    ]),
  );
  bytes.set(message.file.subarray(0, COOKIE_AT - FILE_AT), FILE_AT);
  bytes.set(uint32(COOKIE), COOKIE_AT);
  bytes.set(options, OPTIONS_AT);
  return bytes;
}

/** Adds the options in one field of the message to `pieces`. Returns false if they lack the End option. */
function readOptions(area: Uint8Array, pieces: Map<number, Uint8Array[]>): boolean {
  for (let at = 0; at < area.length; ) {
    const code = area[at++] ?? DHCP4_OPTION.end;
    if (code === DHCP4_OPTION.end) return true;
    if (code === DHCP4_OPTION.pad) continue;
    const end = at + 1 + (area[at] ?? 0);
    if (end > area.length) {
      // The whole option is dropped, because the first pieces of a split value would look like a complete, shorter one.
      pieces.delete(code);
      break;
    }
    const earlier = pieces.get(code) ?? [];
    earlier.push(area.subarray(at + 1, end));
    pieces.set(code, earlier);
    at = end;
  }
  return false;
}

/** Undefined for anything without a whole header and the magic cookie. The result shares no memory with `bytes`. */
export function decodeDhcp4(bytes: Uint8Array): Dhcp4Message | undefined {
  const [op, htype = 0, hlen = 0] = bytes;
  if (bytes.length < OPTIONS_AT || numberAt(bytes, COOKIE_AT, 4) !== COOKIE || (op !== 1 && op !== 2)) return undefined;

  const pieces = new Map<number, Uint8Array[]>();
  const truncated = !readOptions(bytes.subarray(OPTIONS_AT), pieces);
  const overload = pieces.get(DHCP4_OPTION.overload)?.[0]?.[0] ?? 0;
  const file = bytes.subarray(FILE_AT, COOKIE_AT);
  if (overload & 1) readOptions(file, pieces);
  if (overload & 2) readOptions(bytes.subarray(SNAME_AT, FILE_AT), pieces);
  pieces.delete(DHCP4_OPTION.overload);

  return {
    op: op === 1 ? 'request' : 'reply',
    htype,
    xid: numberAt(bytes, 4, 4),
    secs: numberAt(bytes, 8, 2),
    broadcast: numberAt(bytes, 10, 1) >= 0x80,
    ciaddr: ipAt(bytes, 12, 4),
    yiaddr: ipAt(bytes, 16, 4),
    siaddr: ipAt(bytes, 20, 4),
    giaddr: ipAt(bytes, 24, 4),
    chaddr: Uint8Array.from(bytes.subarray(CHADDR_AT, Math.min(CHADDR_AT + hlen, SNAME_AT))),
    file: overload & 1 ? NO_BYTES : Uint8Array.from(file.subarray(0, file.includes(0) ? file.indexOf(0) : undefined)),
    options: new Map([...pieces].map(([code, parts]) => [code, concatBytes(parts)])),
    truncated,
  };
}
