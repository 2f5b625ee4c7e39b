import type { Duration, Instant } from '../../base/time.ts';
import type { Ip, Prefix } from '../../net/ip.ts';
import type { Mac } from '../../net/mac.ts';
import type { Fqdn } from '../fqdn.ts';
import type { Dhcp4Lease } from './lease.ts';

/**
 * The client's settings. None is copied into the state, so a client with new settings can continue from an old state.
 */
export interface Dhcp4Options {
  /** An address of 20 octets makes the client use InfiniBand's form of DHCP (RFC 4390). */
  readonly hardwareAddress: Mac;
  /** Option 61, including its type byte. Without it none is sent, except on InfiniBand, which needs one. */
  readonly clientId?: Uint8Array;
  readonly hostname?: string;
  /** Sent in place of `hostname`. */
  readonly fqdn?: Fqdn;
  readonly vendorClass?: Uint8Array;
  readonly mudUrl?: string;
  readonly rejectedServers?: readonly Prefix[];
  /** Offers to do without IPv4 where the network has IPv6 (RFC 8925). */
  readonly ipv6OnlyPreferred?: boolean;
  /** Asks for replies by broadcast. */
  readonly broadcast?: boolean;
  /** The largest reply that the link can deliver whole. */
  readonly maxMessageSize?: number;
  /** An address that we once had, and ask for again. */
  readonly previousAddress?: Ip;
  /** A lease that is still valid. It is in force from the start, and confirmed meanwhile. */
  readonly lease?: Dhcp4Lease;
  /** The link may be on another network now. If no server confirms the lease, the client also sends DHCPDISCOVERs. */
  readonly mayHaveMoved?: boolean;
  /** The boot is waiting for the network, so retransmissions stay within about 4 s of each other. */
  readonly bootWaits?: () => boolean;
  /** The first retransmission comes after 4 s, not 250 ms, and later ones up to 64 s apart, not 16 s. */
  readonly rfcTimers?: boolean;
}

export type Dhcp4Reply = { readonly server?: Ip; readonly truncated: boolean } & (
  | { readonly type: 'offer' | 'ack' | 'bootp'; readonly lease: Dhcp4Lease }
  | { readonly type: 'nak'; readonly text?: string }
);

export type Dhcp4Event =
  | { readonly type: 'packet'; readonly payload: Uint8Array }
  /** Another host has the address that is being requested or is leased. */
  | { readonly type: 'decline' }
  | { readonly type: 'release' }
  /** The carrier came back, perhaps on another network. */
  | { readonly type: 'confirm' };

export type Dhcp4Packet =
  | { readonly type: 'broadcast'; readonly payload: Uint8Array; readonly source: Ip }
  | { readonly type: 'unicast'; readonly payload: Uint8Array; readonly source: Ip; readonly server: Ip };

/** Totals since the client started, for the message that explains why there is no lease. */
export interface Dhcp4Counters {
  readonly sent: number;
  readonly offers: number;
  readonly naks: number;
  /** The number of replies from servers in `rejectedServers`. */
  readonly rejected: number;
  /** Offers and acknowledgements with no usable address, such as a PXE proxy's. */
  readonly unusable: number;
  readonly declined: number;
}

/** RFC 2131 §4.4's states. `confirming` is its REBOOTING with a lease that is still in force. */
export type Dhcp4Phase =
  | { readonly phase: 'init' }
  | { readonly phase: 'selecting' }
  | { readonly phase: 'requesting'; readonly offer: Dhcp4Lease; readonly firstChoice: boolean }
  /** `lease` could not be confirmed, and stays in force until the offer is acknowledged. */
  | {
      readonly phase: 'requesting';
      readonly offer: Dhcp4Lease;
      readonly firstChoice: boolean;
      readonly lease: Dhcp4Lease;
    }
  | { readonly phase: 'rebooting'; readonly address: Ip }
  | { readonly phase: 'bound' | 'renewing' | 'rebinding' | 'confirming'; readonly lease: Dhcp4Lease }
  /** The server has asked us to use IPv6 only, until `due`. */
  | { readonly phase: 'paused' }
  | { readonly phase: 'released' };

/** One transaction id lasts until there is a lease, so that a late answer to any try still counts. */
export interface Exchange {
  readonly xid: number;
  readonly began: Instant;
  readonly secs: number;
  /** The number of transmissions in this phase so far. */
  readonly tries: number;
  readonly sentAt: Instant;
  /** The last try asked for a reply by broadcast, in case unicast does not reach a host with no address. */
  readonly broadcast?: boolean;
  /** How many messages of other clients came soon after the last try. */
  readonly othersHeard?: number;
  /** How many of `tries` were followed by a crowd of other clients' requests. */
  readonly crowdedTries?: number;
  /** Offers to fall back on. */
  readonly spareOffers: readonly Dhcp4Lease[];
  /** A reply that looks incomplete or comes from another server. It is used only if no better one comes by `until`. */
  readonly held?: { readonly reply: Dhcp4Reply; readonly until: Instant };
}

/** What the client remembers from one exchange to the next. */
export interface Memory {
  readonly counters: Dhcp4Counters;
  /** The text that came with the last NAK. */
  readonly refusal?: string;
  /** The address to ask for in a DHCPDISCOVER. */
  readonly wanted?: Ip;
  /** Failures in a row, which set the pause before the next start. */
  readonly failures: number;
  readonly conflicts: number;
  /** How long after our last try the latest offer came. A slow one makes us retransmit more slowly. */
  readonly offerDelay?: Duration;
  /** Servers that offered and then refused or fell silent. */
  readonly failedServers: readonly Ip[];
  /** The offered address that the last DHCPNAK was for. */
  readonly refusedAddress?: Ip;
  readonly declinedAddresses: readonly Ip[];
}

export type Dhcp4State = Dhcp4Phase & {
  readonly exchange: Exchange;
  readonly memory: Memory;
  /** The time of the phase's next timeout. */
  readonly due: Instant;
};

/** Returns the current lease. It stays the same object until a server replaces it, so `===` detects a change. */
export const dhcp4Lease = (state: Dhcp4State): Dhcp4Lease | undefined => ('lease' in state ? state.lease : undefined);

/** The address that is being asked for and is not ours yet. The lease may turn out to name another. */
export const dhcp4RequestedAddress = (state: Dhcp4State): Ip | undefined =>
  state.phase === 'requesting' ? state.offer.address : state.phase === 'rebooting' ? state.address : undefined;

/** Whether the client is waiting for a reply. A step's packets must be sent even if not, as with a DHCPRELEASE. */
export const dhcp4NeedsSocket = (state: Dhcp4State): boolean =>
  state.phase !== 'bound' && state.phase !== 'paused' && state.phase !== 'released';
