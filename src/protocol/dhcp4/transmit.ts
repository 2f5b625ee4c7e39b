import { type Duration, type Instant, seconds } from '../../base/time.ts';
import type { Jitter, Step } from '../machine.ts';
import { adaptiveBackoff, BOOT_RETRY_CAP, backoff } from '../timing.ts';
import type { Dhcp4Lease } from './lease.ts';
import { type Dhcp4Request, packetFor } from './request.ts';
import type { Dhcp4Counters, Dhcp4Options, Dhcp4Packet, Dhcp4Phase, Dhcp4State, Exchange, Memory } from './state.ts';

export type Dhcp4Step = Step<Dhcp4State, Dhcp4Packet>;

/** What a transition needs besides the state. */
export interface Context {
  readonly options: Dhcp4Options;
  readonly jitter: Jitter;
  readonly now: Instant;
}

export type SendingPhase = Exclude<Dhcp4Phase, { phase: 'init' | 'paused' | 'released' }>;

export const stepTo = (state: Dhcp4State, send: readonly Dhcp4Packet[] = []): Dhcp4Step => ({
  state,
  send,
  deadline: Math.min(state.due, state.exchange.held?.until ?? Infinity),
});

export const counting = (memory: Memory, counter: keyof Dhcp4Counters): Memory => ({
  ...memory,
  counters: { ...memory.counters, [counter]: memory.counters[counter] + 1 },
});

export const newExchange = ({ jitter, now }: Context): Exchange => ({
  xid: Math.floor(jitter() * 2 ** 32),
  began: now,
  secs: 0,
  tries: 0,
  sentAt: now,
  spareOffers: [],
});

/**
 * The longest retransmission interval. RFC 2131 §4.1 says 64 s, but a machine would then stay offline for that long
 * after its server is back.
 */
export const retryCap = ({ bootWaits, rfcTimers }: Dhcp4Options): Duration =>
  bootWaits?.() ? BOOT_RETRY_CAP : seconds(rfcTimers ? 64 : 16);

/** Chooses the fields of the message that each state sends (RFC 2131 §4.3.6). */
function requestOf(phase: SendingPhase, memory: Memory): Dhcp4Request {
  switch (phase.phase) {
    case 'selecting':
      return { type: 'discover', requestedAddress: memory.wanted };
    case 'requesting':
      return { type: 'request', requestedAddress: phase.offer.address, serverId: phase.offer.server };
    case 'rebooting':
      return { type: 'request', requestedAddress: phase.address };
    case 'confirming':
      return { type: 'request', requestedAddress: phase.lease.address };
    case 'renewing':
      return { type: 'request', ciaddr: phase.lease.address, to: phase.lease.server };
    default:
      return { type: 'request', ciaddr: phase.lease.address };
  }
}

/** RFC 2131 §4.4.5 waits half of what is left, but at least a minute: too long for a short lease. */
function halfwayTo(end: Instant, lease: Dhcp4Lease, now: Instant): Instant {
  const least = Math.max(500, Math.min(seconds(60), (lease.expiresAt - lease.obtainedAt) / 16));
  return Math.min(end, now + Math.max(least, Math.round((end - now) / 2)));
}

function nextTry({ options, jitter, now }: Context, phase: SendingPhase, tries: number, memory: Memory): Instant {
  if (phase.phase === 'renewing') return halfwayTo(phase.lease.rebindAt, phase.lease, now);
  if (phase.phase === 'rebinding') return halfwayTo(phase.lease.expiresAt, phase.lease, now);
  const cap = retryCap(options);
  const wait = options.rfcTimers
    ? backoff(tries, seconds(4), cap, jitter)
    : adaptiveBackoff(tries, memory.offerDelay, cap, jitter);
  const due = now + wait;
  return 'lease' in phase ? Math.min(due, phase.lease.expiresAt) : due;
}

/** Sends the phase's message once more, and sets the time of the next try. */
export function transmit(context: Context, phase: SendingPhase, previous: Exchange, memory: Memory): Dhcp4Step {
  const { options, now } = context;
  // RFC 2131 §3.1: a request repeats the `secs` of its discover, so that relays treat both alike.
  const secs =
    phase.phase === 'requesting' ? previous.secs : Math.min(0xffff, Math.floor((now - previous.began) / 1000));
  const changesFlag = previous.tries >= (phase.phase === 'selecting' ? 3 : 2);
  const broadcast = Boolean(previous.broadcast) !== changesFlag;
  const exchange = { ...previous, secs, broadcast, tries: previous.tries + 1, othersHeard: 0, sentAt: now };
  return stepTo(
    { ...phase, exchange, memory: counting(memory, 'sent'), due: nextTry(context, phase, exchange.tries, memory) },
    [packetFor(options, requestOf(phase, memory), exchange)],
  );
}

/** Sends the first message of a phase, within the same exchange. */
export const enter = (context: Context, phase: SendingPhase, exchange: Exchange, memory: Memory): Dhcp4Step =>
  transmit(context, phase, { ...exchange, tries: 0, crowdedTries: 0, held: undefined }, memory);
