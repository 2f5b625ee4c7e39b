import { system } from '#host';
import { HOST_IS_LITTLE_ENDIAN, viewOf } from '../../base/bytes.ts';
import type { Link } from '../../net/link.ts';
import { macToBytes } from '../../net/mac.ts';
import type { Closable } from '../../platform-api.ts';
import { onExit } from '../process.ts';
import { closeInBackground } from './background-close.ts';
import { ACCEPT, attachFilter, DROP, ifEqual, loadPacketType, type Program } from './bpf.ts';
import { AF_PACKET, growReceiveBuffer, type Received, SOCK_DGRAM, Socket } from './socket.ts';

const SOL_PACKET = 263;
const PACKET_AUXDATA = 8;
const PACKET_OTHERHOST = 3;
const TP_STATUS_CSUMNOTREADY = 1 << 3;
const RECEIVE_BUFFER = 1 << 20;
/** Past this many, the filter passes every packet of the kind and need not be built again for each new link. */
const MAX_FILTER_KEYS = 32;

export interface PacketKind {
  readonly name: string;
  readonly etherType: number;
  /** Drops what is not of this kind. While a member overhears, it may also accept other hosts' packets outright. */
  readonly precheck: (overhears: boolean) => Program[];
  /** Each loads a word of the packet; it passes if one of them is a member's key. */
  readonly keyLoads: () => Program[][];
}

export interface Member extends Closable {
  broadcast(packet: Uint8Array): void;
  /** Undefined asks for every packet of the kind. */
  setKey(key: number | undefined): void;
  setOverhearing(overhears: boolean): void;
}

/** `packet` is valid only during the call. A packet made on this machine may not have its checksum yet. */
type Receiver = (packet: Uint8Array, checksumPending: boolean) => void;

interface Membership {
  readonly receive: Receiver;
  key: number | undefined;
}

/** A `sockaddr_ll`, with room for InfiniBand's 20 octets. */
function linkEndpoint(etherType: number, index: number, address: Uint8Array): Uint8Array {
  const endpoint = new Uint8Array(12 + Math.max(8, address.length));
  const view = viewOf(endpoint);
  view.setUint16(0, AF_PACKET, HOST_IS_LITTLE_ENDIAN);
  view.setUint16(2, etherType);
  view.setInt32(4, index, HOST_IS_LITTLE_ENDIAN);
  endpoint[11] = address.length;
  endpoint.set(address, 12);
  return endpoint;
}

/** One packet socket for all links, open while any has a use for it: each such socket is slow to close. */
export class PacketHub {
  readonly #kind: PacketKind;
  readonly #members = new Map<number, Set<Membership>>();
  readonly #keyCounts = new Map<number | undefined, number>();
  readonly #overhearing = new Set<Membership>();
  #socket?: Socket;
  #filteredBy?: string;

  constructor(kind: PacketKind) {
    this.#kind = kind;
    onExit(() => this.#socket?.close(closeInBackground));
  }

  join(link: Link, key: number | undefined, receive: Receiver, overhears = false): Member {
    const socket = this.#socket ?? this.#open(link);
    const membership = { receive, key };
    const neighbours = this.#members.get(link.index) ?? new Set();
    this.#members.set(link.index, neighbours.add(membership));
    this.#count(key, 1);
    if (overhears) this.#overhearing.add(membership);
    this.#filter(socket);
    const endpoint = linkEndpoint(this.#kind.etherType, link.index, macToBytes(link.broadcastMac ?? ''));
    return {
      broadcast: (packet) => socket.send(packet, endpoint, `send ${this.#kind.name} on ${link.name}`),
      setKey: (next): void => {
        if (next === membership.key || !neighbours.has(membership)) return;
        this.#count(membership.key, -1);
        this.#count(next, 1);
        membership.key = next;
        this.#filter(socket);
      },
      setOverhearing: (next): void => {
        if (!neighbours.has(membership)) return;
        if (next) this.#overhearing.add(membership);
        else this.#overhearing.delete(membership);
        this.#filter(socket);
      },
      close: (): void => {
        if (!neighbours.delete(membership)) return;
        this.#overhearing.delete(membership);
        if (neighbours.size === 0) this.#members.delete(link.index);
        this.#count(membership.key, -1);
        system.nextTurn(() => this.#tidy());
      },
    };
  }

  #open(link: Link): Socket {
    // With no protocol it hears nothing until it is bound, and binding need not wait out an RCU grace period.
    this.#filteredBy = undefined;
    this.#socket = new Socket(
      `a socket for ${this.#kind.name} on ${link.name}`,
      [AF_PACKET, SOCK_DGRAM, 0],
      (socket) => {
        socket.set(SOL_PACKET, PACKET_AUXDATA, 1);
        growReceiveBuffer(socket.descriptor, RECEIVE_BUFFER);
        socket.bind(linkEndpoint(this.#kind.etherType, 0, new Uint8Array()));
        socket.listen((received) => this.#deliver(received));
      },
    );
    return this.#socket;
  }

  #tidy(): void {
    if (!this.#socket) return;
    if (this.#members.size > 0) {
      this.#filter(this.#socket);
    } else {
      this.#socket.close(closeInBackground);
      this.#socket = undefined;
    }
  }

  #count(key: number | undefined, change: number): void {
    const count = (this.#keyCounts.get(key) ?? 0) + change;
    if (count > 0) this.#keyCounts.set(key, count);
    else this.#keyCounts.delete(key);
  }

  #filter({ descriptor }: Socket): void {
    const exact = this.#keyCounts.size <= MAX_FILTER_KEYS && !this.#keyCounts.has(undefined);
    const keys = exact ? [...this.#keyCounts.keys()] : [];
    const overhears = this.#overhearing.size > 0;
    const summary = `${overhears} ${exact ? keys.join() : 'all'}`;
    if (summary === this.#filteredBy) return;
    this.#filteredBy = summary;
    const start = [loadPacketType(), ifEqual(PACKET_OTHERHOST, DROP), ...this.#kind.precheck(overhears)];
    const matches = keys.map((key = 0) => ifEqual(key, ACCEPT));
    const search = this.#kind.keyLoads().flatMap((load) => [...load, ...matches]);
    if (!(exact && attachFilter(descriptor, [...start, ...search, DROP]))) attachFilter(descriptor, [...start, ACCEPT]);
  }

  #deliver({ data, sender, control }: Received): void {
    // A frame for a VLAN that we do not have arrives on the parent, untagged, and marked as another host's.
    if (sender.getUint8(10) === PACKET_OTHERHOST) return;
    const checksumPending = ((control(SOL_PACKET, PACKET_AUXDATA) ?? 0) & TP_STATUS_CSUMNOTREADY) !== 0;
    const members = this.#members.get(sender.getInt32(4, HOST_IS_LITTLE_ENDIAN));
    for (const member of [...(members ?? [])]) if (members?.has(member)) member.receive(data, checksumPending);
  }
}
