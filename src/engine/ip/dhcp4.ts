import { toUtf8 } from '../../base/bytes.ts';
import { counted } from '../../base/text.ts';
import { formatDuration, type Instant } from '../../base/time.ts';
import { type Prefix, parseIp } from '../../net/ip.ts';
import type { DatagramSocket } from '../../platform-api.ts';
import { decodeArp, encodeArp } from '../../protocol/acd/arp.ts';
import {
  type Dhcp4Event,
  type Dhcp4Lease,
  type Dhcp4Options,
  type Dhcp4Packet,
  type Dhcp4State,
  dhcp4Lease,
  dhcp4Machine,
  dhcp4NeedsSocket,
  dhcp4RequestedAddress,
  restoreDhcp4Lease,
} from '../../protocol/dhcp4/index.ts';
import { formatLease, leasePath, readLeasedAddress } from '../../state/lease-file.ts';
import { LIB_DIRECTORY, RUN_DIRECTORY } from '../../state/paths.ts';
import { timersOf } from '../context.ts';
import { Client } from './client.ts';
import { dscpOf, mudUrlOf, nameOptions, prefersIpv6Only, rejectedServers } from './dhcp-settings.ts';
import { type IpHost, isOnLink } from './host.ts';

/** A reply may cross links that have no jumbo frames, and fragments are not read. */
const ETHERNET_MTU = 1500;
const IP_AND_UDP_HEADERS = 28;

/** `dhcp-vendor-class-identifier` writes any byte with C's escapes. */
function unescapeBytes(text: string): Uint8Array {
  const simple: Readonly<Record<string, number>> = { n: 10, r: 13, t: 9, b: 8, f: 12, v: 11 };
  const parts = text.match(/\\[0-7]{1,3}|\\.|[^\\]+/gs) ?? [];
  return Uint8Array.from(
    parts.flatMap((part) => {
      if (!part.startsWith('\\')) return [...toUtf8(part)];
      const code = part.slice(1);
      return /^[0-7]/.test(code) ? [Number.parseInt(code, 8) & 0xff] : (simple[code] ?? [...toUtf8(code)]);
    }),
  );
}

/** The DHCPv4 client of one link. */
export class Dhcp4Client extends Client<Dhcp4State, Dhcp4Event, Dhcp4Packet> {
  /** An ARP request for the lease's router, which is made while the server is silent. */
  #routerCheck: { socket?: DatagramSocket; hasAnswer: boolean } | undefined;
  #mac: string | undefined;

  constructor(host: IpHost, changed: () => void) {
    super(host, changed);
    this.start(this.#newMachine(this.#earlierLease()));
  }

  get lease(): Dhcp4Lease | undefined {
    return dhcp4Lease(this.state);
  }

  /** The address that we have or are asking for. */
  get candidate(): Prefix | undefined {
    const { state } = this;
    const known = this.lease ?? (state.phase === 'requesting' ? state.offer : undefined);
    const address = dhcp4RequestedAddress(state);
    // A previous address is remembered without its subnet.
    return known ?? (address === undefined ? undefined : { address, length: 32 });
  }

  /** The server wants us on IPv6 only, so there is no lease to wait for. */
  get isPaused(): boolean {
    return this.state.phase === 'paused';
  }

  /** When we began asking the server to confirm a lease that we already had. */
  get confirmingSince(): Instant | undefined {
    const { phase, exchange } = this.state;
    return phase === 'confirming' ? exchange.began : undefined;
  }

  /** Neither the server nor the router of the lease has answered, so the link may be on another network. */
  get seemsMoved(): boolean {
    return this.#routerCheck?.hasAnswer === false;
  }

  /** A bond or bridge takes another hardware address with its first port, and replies go to that. */
  followLink(): void {
    if (this.host.link.mac === this.#mac) return;
    this.closeSocket();
    this.reconfigure();
    this.deliver({ type: 'confirm' });
  }

  reconfigure(): void {
    this.machine = this.#newMachine({});
    if (this.isPaused && !prefersIpv6Only(this.host.effective)) this.deliver({ type: 'confirm' });
  }

  /** Why there is no lease. */
  explain(): string {
    const { counters, refusal } = this.state.memory;
    const { link, context } = this.host;
    if (this.sendError !== undefined) return `DHCP could not send: ${this.sendError}`;
    if (this.isPaused)
      return 'the DHCP server wants it to use IPv6 only; set ipv4.dhcp-ipv6-only-preferred=no for IPv4';
    const took = formatDuration(context.platform.clock.now() - this.seekingSince);
    const sent = `${link.carrier ? 'has' : 'lost'} carrier, sent ${counted(counters.sent, 'DHCP request')} in ${took}`;
    if (counters.declined > 0) {
      const declined = `declined ${counted(counters.declined, 'offer')} of an address that another host uses`;
      const fix =
        "take that address out of the server's range, or skip the check with rd.net.acd=0 or ipv4.dad-timeout=0";
      return `${sent} and ${declined}; ${fix}`;
    }
    if (counters.naks > 0) {
      const why = refusal ? ` ("${refusal}")` : '';
      return `${sent} and was refused ${counted(counters.naks, 'time')}${why}; see the server's log for ${link.mac}`;
    }
    if (counters.offers > 0) {
      const offers = counted(counters.offers, 'offer');
      return `${sent} and got ${offers} but no acknowledgement; see the server's log for ${link.mac}`;
    }
    if (counters.rejected > 0) return `${sent} and heard only servers in ipv4.dhcp-reject-servers; check that list`;
    if (counters.unusable > 0) return `${sent} and heard only offers with no usable address; check the server's range`;
    return `${sent} and heard nothing; check the switch port's VLAN, and that a DHCP server or relay serves ${link.mac}`;
  }

  protected prepare(sending: boolean): void {
    if (sending || dhcp4NeedsSocket(this.state)) this.socket ??= this.#open();
    else this.closeSocket();
  }

  protected stepped(before: Dhcp4State | undefined): void {
    const { lease } = this;
    const held = before && dhcp4Lease(before);
    if (held && !lease) this.seekingSince = this.host.context.now();
    if (lease && lease !== held) this.#record(lease);
    this.changed();
  }

  #open(): typeof this.socket {
    const { context, link, effective } = this.host;
    const dscp = dscpOf(effective.ipv4?.['dhcp-dscp']);
    const socket = context.platform.sockets.dhcp4(link, dscp, (payload) => this.deliver({ type: 'packet', payload }));
    return {
      send: (packet) => {
        if (packet.type === 'broadcast') socket.broadcast(packet.payload, packet.source);
        else socket.unicast(packet.payload, packet.source, packet.server);
        this.#askRouter();
      },
      close: () => {
        socket.close();
        this.#routerCheck?.socket?.close();
        this.#routerCheck = undefined;
      },
    };
  }

  /**
   * As in RFC 4436, an answer suggests that the link is still on the same network. A process that exits has to decide
   * how long to wait, while one that stays goes on looking for a server anyway.
   */
  #askRouter(): void {
    const { state } = this;
    const { context, link } = this.host;
    if (state.phase !== 'confirming' || state.exchange.tries < 2 || context.stays || context.hints.networkRoot) return;
    this.#routerCheck ??= { hasAnswer: false };
    const check = this.#routerCheck;
    const { address, server, options } = state.lease;
    const router = parseIp(options.routers?.split(' ')[0] ?? '', 4) ?? server;
    if (check.hasAnswer || router === undefined || link.mac === undefined) return;
    check.socket ??= context.platform.sockets.arp(link, router, (payload) => {
      if (decodeArp(payload)?.senderIp !== router) return;
      check.hasAnswer = true;
      context.wake();
    });
    check.socket.send(encodeArp({ operation: 'request', senderMac: link.mac, senderIp: address, targetIp: router }));
  }

  #earlierLease(): Pick<Dhcp4Options, 'lease' | 'previousAddress'> {
    const { context, link, effective } = this.host;
    const { files, clock } = context.platform;
    const inherited = this.host.inherited(4);
    const saved = inherited.lease && restoreDhcp4Lease(inherited.lease, clock.now(), clock.wallClock());
    return {
      lease: saved && isOnLink(this.host, saved.address) ? saved : undefined,
      previousAddress:
        inherited.addresses.find(({ origin, address }) => origin === 'dhcp' && isOnLink(this.host, address))?.address ??
        readLeasedAddress(files, effective.connection.uuid, link.name),
    };
  }

  #newMachine(earlier: Partial<Dhcp4Options>): ReturnType<typeof dhcp4Machine> {
    const { context, link, effective, subject } = this.host;
    const vendorClass = effective.ipv4?.['dhcp-vendor-class-identifier'];
    this.#mac = link.mac;
    const options: Dhcp4Options = {
      hardwareAddress: link.mac ?? '00:00:00:00:00:00',
      clientId: context.identity.clientId(subject),
      ...nameOptions(this.host, 4),
      vendorClass: vendorClass === undefined ? undefined : unescapeBytes(vendorClass),
      mudUrl: mudUrlOf(effective),
      ipv6OnlyPreferred: prefersIpv6Only(effective),
      rejectedServers: rejectedServers(effective, 4),
      maxMessageSize: Math.min(link.mtu, ETHERNET_MTU) - IP_AND_UDP_HEADERS,
      // udev's mark for cards that get no unicast before they have an address, such as s390's in layer 3 mode.
      broadcast: /^(1|true|yes)$/.test(context.platform.kernel.details(link).udev.ID_NET_DHCP_BROADCAST ?? ''),
      ...timersOf(context),
      // The root file system would not survive a change of address.
      mayHaveMoved: !context.hints.networkRoot,
      ...earlier,
    };
    return dhcp4Machine(options, this.jitter);
  }

  /** Writes the lease file before the address is used, so that a killed run leaves no address unknown to the next. */
  #record(lease: Dhcp4Lease): void {
    const { context, effective, link } = this.host;
    for (const folder of context.behavior.persistsState ? [RUN_DIRECTORY, LIB_DIRECTORY] : [RUN_DIRECTORY]) {
      const path = leasePath(folder, effective.connection.uuid, link.name);
      context.writer.write(path, formatLease(lease.address));
    }
  }
}
