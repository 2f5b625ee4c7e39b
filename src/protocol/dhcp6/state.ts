import type { Duration, Instant } from '../../base/time.ts';
import type { Ip, Prefix } from '../../net/ip.ts';
import type { Fqdn } from '../fqdn.ts';
import type { Binding, Dhcp6Lease } from './lease.ts';

export interface Dhcp6Options {
  readonly mode: 'stateful' | 'stateless';
  readonly duid: Uint8Array;
  readonly iaid: number;
  readonly fqdn?: Fqdn;
  readonly mudUrl?: string;
  /** Asks for a delegated prefix too. The address may be `::`, and the length 0 for no preference. */
  readonly prefixHint?: Prefix;
  /** An address that we once had, and ask for again. */
  readonly previousAddress?: Ip;
  /** The boot is waiting for the network, so retransmissions stay within about 4 s of each other. */
  readonly bootWaits?: () => boolean;
  /** Uses RFC 8415's initial delay, first timeouts and retry counts, and collects Advertise messages for a second. */
  readonly rfcTimers?: boolean;
}

export type Dhcp6Event =
  | { readonly type: 'packet'; readonly payload: Uint8Array }
  /** Duplicate address detection failed for a leased address. */
  | { readonly type: 'decline'; readonly address: Ip }
  | { readonly type: 'release' }
  /** The client now wants a prefix too, and asks before the lease is due (RFC 8415 §18.2.4). */
  | { readonly type: 'renew' }
  /** The carrier came back, perhaps on another network. */
  | { readonly type: 'confirm' };

/** Totals since the client started, for the message that explains why there is no lease. */
export interface Dhcp6Counters {
  readonly sent: number;
  readonly offers: number;
  /** Answers that gave nothing, such as "no addresses available". */
  readonly refusals: number;
  readonly declined: number;
}

/** `lease` is the lease in force. */
export type Dhcp6Phase =
  | { readonly phase: 'init' }
  | { readonly phase: 'soliciting'; readonly best?: { readonly offer: Dhcp6Lease; readonly preference: number } }
  | { readonly phase: 'requesting'; readonly offer: Dhcp6Lease; readonly lease?: Dhcp6Lease }
  | { readonly phase: 'informing'; readonly lease?: Dhcp6Lease }
  | { readonly phase: 'bound' | 'renewing' | 'rebinding' | 'confirming'; readonly lease: Dhcp6Lease }
  | {
      readonly phase: 'declining' | 'releasing';
      readonly serverId: Uint8Array;
      readonly returned: readonly Binding[];
      readonly lease?: Dhcp6Lease;
    }
  | { readonly phase: 'released' };

export interface Exchange {
  readonly xid: number;
  readonly began: Instant;
  readonly tries: number;
  readonly sentAt: Instant;
}

/** What the client remembers from one exchange to the next. */
export interface Memory {
  readonly counters: Dhcp6Counters;
  /** The reason that a server last gave for granting nothing. */
  readonly refusal?: string;
  /** The address to hint at in a solicitation. */
  readonly wanted?: Ip;
  /** Failures in a row, which set the pause before the next start. */
  readonly failures: number;
  readonly conflicts: number;
  /** How long after our last try the latest advertisement came. A slow one makes us retransmit more slowly. */
  readonly offerDelay?: Duration;
  /** The last server that advertised and then refused or fell silent. */
  readonly failedServer?: Uint8Array;
  /** A server's SOL_MAX_RT or INF_MAX_RT. */
  readonly maxTimeout?: Duration;
}

export type Dhcp6State = Dhcp6Phase & {
  readonly exchange: Exchange;
  readonly memory: Memory;
  /** The time of the phase's next timeout. */
  readonly due: Instant;
};

/** The lease in force. It is the same object until a server replaces it or part of it ends. */
export const dhcp6Lease = (state: Dhcp6Phase): Dhcp6Lease | undefined => ('lease' in state ? state.lease : undefined);

/** Whether the client is waiting for a reply, and so needs its socket. */
export const dhcp6NeedsSocket = ({ phase }: Dhcp6State): boolean => phase !== 'bound' && phase !== 'released';
