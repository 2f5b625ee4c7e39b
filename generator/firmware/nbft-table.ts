import { viewOf } from '../../src/base/bytes.ts';
import { type Ip, ipFromBytes } from '../../src/net/ip.ts';
import { type Mac, macFromBytes } from '../../src/net/mac.ts';
import type { Warn } from '../argument.ts';
import { FIRMWARE_ADVICE } from './address.ts';
import { textOf } from './sysfs.ts';

/** A host fabric interface (HFI) of the NVMe Boot Firmware Table. An address that is not set is all zeros. */
export interface HostInterface {
  readonly index: number;
  readonly mac: Mac;
  /** The VLAN id, or 0 for an untagged interface. */
  readonly vlan: number;
  readonly dhcp: boolean;
  readonly address: Ip;
  readonly length: number;
  readonly gateway: Ip;
  readonly nameServers: readonly Ip[];
  readonly hostname: string;
}

// Offsets in the structures of the NVM Express Boot Specification. Integers are little-endian.
const HEADER = { length: 4, majorRevision: 8, heapOffset: 36, heapLength: 40 };
const CONTROL = { id: 64, flags: 70, hfiOffset: 80, hfiLength: 84, hfiCount: 87, end: 128 };
const HFI = { index: 1, flags: 2, transport: 3, info: 16, size: 32 };
const TCP = { version: 1, flags: 6, mac: 11, vlan: 17, origin: 19, address: 20, length: 36, gateway: 37 };
const TCP_TAIL = { nameServers: [56, 72], hostname: 104, end: 110 };

const STRUCTURE = { control: 1, hfi: 3, transportInfo: 7 };
const VALID = 1;
const DHCP_OVERRIDE = 4;
const ORIGIN_DHCP = 3;
const TRANSPORT_TCP = 3;

/** Follows the offset and length at `at`. Undefined where they point outside the heap. */
type Heap = (structure: DataView, at: number) => Uint8Array | undefined;

/** IPv4 is stored mapped into IPv6. */
function addressAt(bytes: Uint8Array, at: number): Ip {
  const field = bytes.subarray(at, at + 16);
  const mapped = field.subarray(0, 12).every((byte, position) => byte === (position < 10 ? 0 : 0xff));
  return ipFromBytes(mapped ? field.subarray(12) : field);
}

function headerProblem(bytes: Uint8Array): string | undefined {
  if (bytes.length < CONTROL.end || textOf(bytes.subarray(0, 4)) !== 'NBFT') return 'it has no NBFT header';
  const view = viewOf(bytes);
  const length = view.getUint32(HEADER.length, true);
  if (length < CONTROL.end || length > bytes.length) return 'it is cut short';
  if (bytes.subarray(0, length).reduce((sum, byte) => sum + byte, 0) % 256 !== 0) return 'its checksum is wrong';
  if (bytes[HEADER.majorRevision] !== 1) return `its revision is ${bytes[HEADER.majorRevision]}, not 1`;
  if (view.getUint32(HEADER.heapOffset, true) + view.getUint32(HEADER.heapLength, true) > length) {
    return 'its heap runs past its end';
  }
  return bytes[CONTROL.id] === STRUCTURE.control ? undefined : 'it has no control descriptor';
}

function heapOf(table: Uint8Array): Heap {
  const start = viewOf(table).getUint32(HEADER.heapOffset, true);
  const end = start + viewOf(table).getUint32(HEADER.heapLength, true);
  return (structure, at) => {
    const offset = structure.getUint32(at, true);
    const length = structure.getUint16(at + 4, true);
    return length === 0 || (offset >= start && offset + length <= end)
      ? table.subarray(offset, offset + length)
      : undefined;
  };
}

function readInterface(descriptor: DataView, heap: Heap, warn: Warn): HostInterface | undefined {
  if ((descriptor.getUint8(HFI.flags) & VALID) === 0) return undefined;
  const index = descriptor.getUint8(HFI.index);
  const refuse = (cause: string): undefined => void warn(`ignoring interface ${index}: ${cause}`, FIRMWARE_ADVICE);
  if (descriptor.getUint8(0) !== STRUCTURE.hfi) return refuse('its descriptor is of another kind');
  if (descriptor.getUint8(HFI.transport) !== TRANSPORT_TCP) return refuse('its transport is not TCP');
  const info = heap(descriptor, HFI.info);
  if (!info || info.length < TCP_TAIL.end || info[0] !== STRUCTURE.transportInfo || info[TCP.version] !== 1) {
    return refuse('its TCP settings are missing or damaged');
  }
  const view = viewOf(info);
  const flags = view.getUint8(TCP.flags);
  if ((flags & VALID) === 0) return undefined;
  const hostname = heap(view, TCP_TAIL.hostname);
  if (!hostname) warn(`ignoring the host name of interface ${index}, which lies outside the heap`, FIRMWARE_ADVICE);
  return {
    index,
    mac: macFromBytes(info.subarray(TCP.mac, TCP.mac + 6)),
    vlan: view.getUint16(TCP.vlan, true),
    dhcp: (flags & DHCP_OVERRIDE) !== 0 || info[TCP.origin] === ORIGIN_DHCP,
    address: addressAt(info, TCP.address),
    length: view.getUint8(TCP.length),
    gateway: addressAt(info, TCP.gateway),
    nameServers: TCP_TAIL.nameServers.map((at) => addressAt(info, at)),
    hostname: hostname ? textOf(hostname) : '',
  };
}

/** The valid TCP interfaces of one table. */
export function parseNbft(bytes: Uint8Array, warn: Warn): HostInterface[] {
  const refuse = (cause: string): [] => {
    warn(`ignoring this table: ${cause}`, 'update the firmware, or write rd.nvmf.nonbft and an ip= argument');
    return [];
  };
  const problem = headerProblem(bytes);
  if (problem !== undefined) return refuse(problem);
  const view = viewOf(bytes);
  const count = view.getUint8(CONTROL.hfiCount);
  if ((view.getUint8(CONTROL.flags) & VALID) === 0 || count === 0) return [];
  const start = view.getUint32(CONTROL.hfiOffset, true);
  const stride = Math.max(HFI.size, view.getUint16(CONTROL.hfiLength, true));
  if (start + count * stride > view.getUint32(HEADER.length, true)) return refuse('its interfaces run past its end');
  const heap = heapOf(bytes);
  return Array.from({ length: count }, (_, position) => viewOf(bytes.subarray(start + position * stride))).flatMap(
    (descriptor) => readInterface(descriptor, heap, warn) ?? [],
  );
}
