// IEEE 802.1AB, with the extensions of 802.1Q and 802.3 that NetworkManager shows.
import { fromUtf8, toHex } from '../../base/bytes.ts';
import { printable } from '../../base/text.ts';
import { ipFromBytes } from '../../net/ip.ts';
import { numberAt } from '../wire.ts';

export const LLDP_LIMITS = { frameBytes: 9216, listItems: 32, neighbors: 128 } as const;

const ETHERNET_HEADER = 14;
const TLV = { end: 0, chassis: 1, port: 2, ttl: 3, portText: 4, name: 5, text: 6, abilities: 7, address: 8 } as const;
const ORGANIZATIONAL = 127;
const OUI = { ieee8021: 0x0080c2, ieee8023: 0x00120f, iana: 0x00005e } as const;
const DESTINATIONS: Readonly<Record<string, string>> = {
  '0180c200000e': 'nearest-bridge',
  '0180c2000003': 'nearest-non-tpmr-bridge',
  '0180c2000000': 'nearest-customer-bridge',
};

export interface LldpId {
  readonly type: number;
  readonly text: string;
}

export interface ManagementAddress {
  readonly subtype: number;
  readonly address: Uint8Array;
  readonly interfaceSubtype: number;
  readonly interfaceNumber: number;
  readonly objectId: Uint8Array;
}

/** What one frame says. Every text is safe to print. */
export interface LldpNeighbor {
  readonly raw: Uint8Array;
  readonly destination: string;
  readonly chassis: LldpId;
  readonly port: LldpId;
  /** In seconds. With 0, the neighbour takes its leave. */
  readonly timeToLive: number;
  readonly portDescription?: string;
  readonly systemName?: string;
  readonly systemDescription?: string;
  readonly capabilities?: number;
  readonly managementAddresses: readonly ManagementAddress[];
  /** The VLAN of untagged frames. */
  readonly portVlan?: number;
  readonly protocolVlans: readonly { readonly id: number; readonly flags: number }[];
  readonly vlans: readonly { readonly id: number; readonly name: string }[];
  readonly macPhy?: { readonly autoneg: number; readonly advertised: number; readonly mauType: number };
  readonly power?: { readonly support: number; readonly pair: number; readonly powerClass: number };
  readonly maxFrameSize?: number;
  readonly mudUrl?: string;
}

interface Tlv {
  readonly type: number;
  readonly value: Uint8Array;
}

/** Undefined where one overruns the frame. */
function splitTlvs(frame: Uint8Array): Tlv[] | undefined {
  const tlvs: Tlv[] = [];
  for (let at = ETHERNET_HEADER; at + 2 <= frame.length; ) {
    const header = numberAt(frame, at, 2);
    const [type, end] = [header >> 9, at + 2 + (header & 0x1ff)];
    if (type === TLV.end) break;
    if (end > frame.length) return undefined;
    tlvs.push({ type, value: frame.subarray(at + 2, end) });
    at = end;
  }
  return tlvs;
}

/** Some switches end their texts with NULs. */
const textOf = (bytes: Uint8Array): string => printable(fromUtf8(bytes).replace(/\0+$/, ''));

/** Chassis and ports number the same forms differently: the subtype after `macType` is a network address. */
function idOf(value: Uint8Array, macType: number): LldpId {
  const [type = 0, addressFamily] = value;
  const id = value.subarray(1);
  const isIp = (addressFamily === 1 && id.length === 5) || (addressFamily === 2 && id.length === 17);
  if (type === macType + 1 && isIp) return { type, text: ipFromBytes(id.subarray(1)) };
  return { type, text: type === macType || type === macType + 1 ? toHex(id, ':').toUpperCase() : textOf(id) };
}

function managementAddressOf(value: Uint8Array): ManagementAddress[] {
  const [size = 0, subtype = 0] = value;
  const [interfaceSubtype = 0, , , , , idSize = Infinity] = value.subarray(1 + size);
  if (size < 2 || size > 32 || value.length < size + 7 + idSize) return [];
  const [address, objectId] = [value.subarray(2, 1 + size), value.subarray(size + 7, size + 7 + idSize)];
  return [{ subtype, address, interfaceSubtype, interfaceNumber: numberAt(value, size + 2, 4), objectId }];
}

/** Takes a whole Ethernet frame. Undefined where it is not valid LLDP; a malformed optional part is only left out. */
export function decodeLldp(frame: Uint8Array): LldpNeighbor | undefined {
  const destination = DESTINATIONS[toHex(frame.subarray(0, 6))];
  const tlvs = (destination && frame.length <= LLDP_LIMITS.frameBytes && splitTlvs(frame)) || [];
  const [chassis, port, ttl] = tlvs;
  if (!destination || chassis?.type !== TLV.chassis || port?.type !== TLV.port || ttl?.type !== TLV.ttl)
    return undefined;
  if ([chassis, port, ttl].some(({ value }) => value.length < 2 || value.length > 256)) return undefined;
  const all = (wanted: number): Uint8Array[] => tlvs.flatMap(({ type, value }) => (type === wanted ? [value] : []));
  const extensions = (oui: number, subtype: number, leastSize: number): Uint8Array[] =>
    all(ORGANIZATIONAL)
      .filter((value) => value.length >= 4 + leastSize && numberAt(value, 0, 3) === oui && value[3] === subtype)
      .slice(0, LLDP_LIMITS.listItems)
      .map((value) => value.subarray(4));
  const firstWord = (value: Uint8Array): number => numberAt(value, 0, 2);
  return {
    raw: frame,
    destination,
    chassis: idOf(chassis.value, 4),
    port: idOf(port.value, 3),
    timeToLive: firstWord(ttl.value),
    portDescription: all(TLV.portText).map(textOf)[0],
    systemName: all(TLV.name).map(textOf)[0],
    systemDescription: all(TLV.text).map(textOf)[0],
    capabilities: all(TLV.abilities).flatMap((value) => (value.length === 4 ? firstWord(value) : []))[0],
    managementAddresses: all(TLV.address).flatMap(managementAddressOf).slice(0, LLDP_LIMITS.listItems),
    portVlan: extensions(OUI.ieee8021, 1, 2).map(firstWord)[0],
    protocolVlans: extensions(OUI.ieee8021, 2, 3).map((value) => ({ flags: value[0] ?? 0, id: numberAt(value, 1, 2) })),
    vlans: extensions(OUI.ieee8021, 3, 3)
      .filter((value) => value.length === 3 + (value[2] ?? 0))
      .map((value) => ({ id: firstWord(value), name: textOf(value.subarray(3)) })),
    macPhy: extensions(OUI.ieee8023, 1, 5).map((value) => ({
      autoneg: value[0] ?? 0,
      advertised: numberAt(value, 1, 2),
      mauType: numberAt(value, 3, 2),
    }))[0],
    power: extensions(OUI.ieee8023, 2, 3).map(([support = 0, pair = 0, powerClass = 0]) => ({
      support,
      pair,
      powerClass,
    }))[0],
    maxFrameSize: extensions(OUI.ieee8023, 4, 2).map(firstWord)[0],
    mudUrl: extensions(OUI.iana, 1, 1).map(textOf)[0],
  };
}
