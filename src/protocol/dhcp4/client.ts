import { type Duration, seconds } from '../../base/time.ts';
import type { Ip } from '../../net/ip.ts';
import { OVERHEARD_DHCP_REQUESTS } from '../../platform-api.ts';
import { distinct, LIMITS } from '../limits.ts';
import type { Jitter, Machine } from '../machine.ts';
import {
  BUSY_REQUEST_TRIES,
  crowdedBackoff,
  FAST_RETRY,
  isBusy,
  pauseAfter,
  pauseAfterConflict,
  RATE_LIMIT_INTERVAL,
  spread,
} from '../timing.ts';
import { isHostAddress, numberAt } from '../wire.ts';
import type { Dhcp4Lease } from './lease.ts';
import { completed, readReply } from './reply.ts';
import { packetFor } from './request.ts';
import {
  type Dhcp4Event,
  type Dhcp4Options,
  type Dhcp4Packet,
  type Dhcp4Reply,
  type Dhcp4State,
  dhcp4Lease,
  dhcp4NeedsSocket,
  type Exchange,
  type Memory,
} from './state.ts';
import { type Context, counting, type Dhcp4Step, enter, newExchange, retryCap, stepTo, transmit } from './transmit.ts';

/** A server that has no record of us does not answer an INIT-REBOOT request (RFC 2131 §4.3.2), so we give up soon. */
const REBOOT_TRIES = 2;
const CONFIRM_TRIES = 4;
/** At least this many DHCPDISCOVERs are sent for an unconfirmed lease, even if it is already due for renewal. */
const SEARCH_TRIES = 2;
const REQUEST_TRIES = 4;
const REQUEST_TRIES_WITH_SPARE = 3;
const SLOW_REQUEST_TRIES_WITH_SPARE = 2;

const BOOTREQUEST = 1;
/** Other clients' broadcasts count as a sign of a boot storm only if they come this soon after our own. */
const CROWD_WINDOW = seconds(1);
const MAX_LOST_RACES = 3;

const FRESH_MEMORY: Memory = {
  counters: { sent: 0, offers: 0, naks: 0, rejected: 0, unusable: 0, declined: 0 },
  failures: 0,
  conflicts: 0,
  failedServers: [],
  declinedAddresses: [],
};

const remember = (list: readonly Ip[], ip: Ip | undefined): readonly Ip[] =>
  ip === undefined ? list : distinct([ip, ...list], LIMITS.offers);

const differ = (a: Ip | undefined, b: Ip | undefined): boolean => a !== undefined && b !== undefined && a !== b;

/** Requests an offer that was kept in reserve if there is one, and otherwise sends a DHCPDISCOVER. */
function acquire(context: Context, exchange: Exchange, memory: Memory): Dhcp4Step {
  const [offer, ...spareOffers] = exchange.spareOffers;
  return offer
    ? enter(context, { phase: 'requesting', offer, firstChoice: false }, { ...exchange, spareOffers }, memory)
    : enter(context, { phase: 'selecting' }, exchange, memory);
}

function acquireAfter(pause: Duration, context: Context, exchange: Exchange, memory: Memory): Dhcp4Step {
  if (pause === 0) return acquire(context, exchange, memory);
  return stepTo({ phase: 'init', exchange: { ...exchange, held: undefined }, memory, due: context.now + pause });
}

/** Records that a server offered and then failed. A reserve offer may merely be stale, so it does not count. */
const blaming = (state: Dhcp4State, memory: Memory): Memory =>
  state.phase === 'requesting' && state.firstChoice
    ? { ...memory, failedServers: remember(memory.failedServers, state.offer.server) }
    : memory;

function bind({ jitter, now }: Context, lease: Dhcp4Lease, exchange: Exchange, memory: Memory): Dhcp4Step {
  // RFC 2131 §4.4.5: machines that booted together should not renew together.
  const renewAt = Math.min(lease.obtainedAt + spread(lease.renewAt - lease.obtainedAt, 0.02, jitter), lease.rebindAt);
  return stepTo({
    phase: 'bound',
    lease,
    exchange: { ...exchange, spareOffers: [], held: undefined },
    memory: {
      ...memory,
      wanted: lease.address,
      failures: 0,
      failedServers: [],
      offerDelay: undefined,
      refusedAddress: undefined,
    },
    due: Math.max(now, renewAt),
  });
}

function onOffer(context: Context, state: Dhcp4State, offer: Dhcp4Lease): Dhcp4Step {
  const { exchange, memory } = state;
  if (state.phase === 'selecting')
    return enter(context, { phase: 'requesting', offer, firstChoice: true }, exchange, memory);
  if (state.phase === 'confirming')
    return enter(context, { phase: 'requesting', offer, firstChoice: true, lease: state.lease }, exchange, memory);
  const known = state.phase === 'requesting' ? [state.offer, ...exchange.spareOffers] : exchange.spareOffers;
  const isNew = !known.some(({ server, address }) => server === offer.server && (server || address === offer.address));
  if (!isNew || exchange.spareOffers.length >= LIMITS.offers) return stepTo(state);
  return stepTo({ ...state, exchange: { ...exchange, spareOffers: [...exchange.spareOffers, offer] } });
}

/**
 * A busy server may offer one address to several hosts, and refuse all but the first. One that then offers another
 * address is working, so the first few such refusals cause no wait.
 */
const lostRace = ({ refusedAddress, failures }: Memory, next: Ip | undefined): boolean =>
  differ(refusedAddress, next) && failures <= MAX_LOST_RACES;

function onNak(context: Context, state: Dhcp4State, refusal: string | undefined): Dhcp4Step {
  const failures = state.memory.failures + 1;
  const refusedAddress = state.phase === 'requesting' ? state.offer.address : undefined;
  const counted = counting(state.memory, 'naks');
  const memory = blaming(state, { ...counted, refusal, refusedAddress, failures, wanted: undefined });
  if (state.phase === 'requesting' && 'lease' in state) return begin(context, state.lease, memory);
  const exchange = state.phase === 'requesting' ? state.exchange : newExchange(context);
  const pause = pauseAfter(failures, retryCap(context.options), context.jitter);
  return acquireAfter(lostRace(state.memory, refusedAddress) ? 0 : pause, context, exchange, memory);
}

function accept(context: Context, state: Dhcp4State, reply: Dhcp4Reply): Dhcp4Step {
  if (reply.type === 'nak') return onNak(context, state, reply.text);
  if (reply.type === 'offer') return onOffer(context, state, reply.lease);
  const earlier = state.phase === 'requesting' ? state.offer : dhcp4Lease(state);
  const lease = completed(reply.lease, earlier, reply.lease.obtainedAt);
  // If the answer took so long that renewal is already due, the lease is counted from now, or we would renew in a loop.
  const timely = lease.renewAt > context.now ? lease : completed(lease, undefined, context.now);
  return bind(context, timely, state.exchange, state.memory);
}

/** Whether the reply answers what this phase has asked. */
function isExpected(state: Dhcp4State, reply: Dhcp4Reply): boolean {
  if (reply.type === 'offer' && state.phase === 'confirming') return state.exchange.tries > CONFIRM_TRIES;
  if (reply.type === 'offer') return !('lease' in state) && state.phase !== 'rebooting';
  if (reply.type === 'bootp') return state.phase === 'selecting';
  if (state.phase === 'init') return false;
  // A DHCPACK here is a rapid commit (RFC 4039), or the late answer to a request that we gave up on.
  if (state.phase === 'selecting') return reply.type === 'ack';
  const asked = state.phase === 'requesting' ? state.offer : state.phase === 'renewing' ? state.lease : undefined;
  // A server that was not chosen may refuse a request meant for another.
  return !differ(asked?.server, reply.server) || (reply.type === 'ack' && reply.lease.address === asked?.address);
}

/** How long to wait for a better reply than this one. */
function doubtAbout(state: Dhcp4State, reply: Dhcp4Reply): Duration {
  const { phase, memory } = state;
  if (reply.type === 'bootp') return seconds(1);
  // A second server on the link must not end a lease that its own server is about to extend.
  if (reply.type === 'nak' && differ(dhcp4Lease(state)?.server, reply.server)) return seconds(1);
  // Likewise, another server's offer must not replace a lease that its own server is about to confirm.
  if (phase === 'confirming' && reply.type === 'offer' && reply.lease.address !== state.lease.address)
    return seconds(1);
  if (phase === 'selecting' && reply.type !== 'nak') {
    if (memory.declinedAddresses.includes(reply.lease.address)) return seconds(1);
    const hasFailed = reply.type === 'offer' && reply.server && memory.failedServers.includes(reply.server);
    if (hasFailed && !lostRace(memory, reply.lease.address)) return FAST_RETRY;
  }
  return reply.truncated && (reply.type !== 'offer' || phase === 'selecting') ? FAST_RETRY : 0;
}

function notingOffer({ now }: Context, { phase, exchange, memory }: Dhcp4State): Memory {
  const offerDelay = phase === 'selecting' ? now - exchange.sentAt : memory.offerDelay;
  return { ...counting(memory, 'offers'), offerDelay };
}

/** Where many clients ask at once, silence is more likely a busy server than a lost packet, so the next try is put off. */
function onOtherClient({ options, jitter, now }: Context, state: Dhcp4State, payload: Uint8Array): Dhcp4Step {
  const { phase, exchange } = state;
  const isAsking = (phase === 'selecting' || phase === 'requesting') && !('lease' in state) && !options.rfcTimers;
  // A bridge may send our own broadcast back to us.
  const isOurs = numberAt(payload, 4, 4) === exchange.xid;
  if (!isAsking || isOurs || now > exchange.sentAt + CROWD_WINDOW) return stepTo(state);
  const othersHeard = (exchange.othersHeard ?? 0) + 1;
  if (othersHeard !== OVERHEARD_DHCP_REQUESTS) return stepTo({ ...state, exchange: { ...exchange, othersHeard } });
  // Tries that went into a switch port that was not yet forwarding say nothing about the server, so they do not count.
  const crowdedTries = (exchange.crowdedTries ?? 0) + 1;
  const due = Math.max(state.due, exchange.sentAt + crowdedBackoff(crowdedTries, jitter));
  return stepTo({ ...state, exchange: { ...exchange, othersHeard, crowdedTries }, due });
}

function onPacket(context: Context, before: Dhcp4State, payload: Uint8Array): Dhcp4Step {
  if (payload[0] === BOOTREQUEST) return onOtherClient(context, before, payload);
  const reply = dhcp4NeedsSocket(before) ? readReply(payload, context.options, before) : undefined;
  if (typeof reply === 'string') return stepTo({ ...before, memory: counting(before.memory, reply) });
  if (reply?.type === 'pause') {
    const memory = { ...before.memory, wanted: undefined };
    return stepTo({ phase: 'paused', exchange: newExchange(context), memory, due: context.now + reply.wait });
  }
  if (!reply || !isExpected(before, reply)) return stepTo(before);

  const state = reply.type === 'offer' ? { ...before, memory: notingOffer(context, before) } : before;
  const doubt = doubtAbout(state, reply);
  if (doubt === 0) return accept(context, state, reply);
  const until = context.now + doubt;
  const { exchange } = state;
  if (exchange.held && exchange.held.until <= until) return stepTo(state);
  return stepTo({ ...state, exchange: { ...exchange, held: { reply, until } } });
}

/**
 * A server on another network may ignore a request for an address that it does not know (RFC 2131 §4.3.2), so a
 * discover goes with each further request. The lease's own server may still answer, and it then wins.
 */
function confirmOrDiscover(context: Context, state: Dhcp4State, lease: Dhcp4Lease): Dhcp4Step {
  const request = transmit(context, { phase: 'confirming', lease }, state.exchange, state.memory);
  const { exchange, due } = request.state;
  const discover = packetFor(context.options, { type: 'discover', requestedAddress: lease.address }, exchange);
  const next = { ...request.state, due: lease.renewAt > context.now ? Math.min(due, lease.renewAt) : due };
  return stepTo(next, [...request.send, discover]);
}

/** The clock alone decides the phase, since a suspended machine may wake at any point of the lease. */
function maintain(context: Context, state: Dhcp4State, lease: Dhcp4Lease): Dhcp4Step {
  const { exchange, memory } = state;
  if (context.now >= lease.expiresAt)
    return acquire(context, newExchange(context), { ...memory, wanted: lease.address });
  if (state.phase === 'confirming') {
    if (exchange.tries < CONFIRM_TRIES) return transmit(context, state, exchange, memory);
    const hasTime = context.now < lease.renewAt || exchange.tries < CONFIRM_TRIES + SEARCH_TRIES;
    if (context.options.mayHaveMoved && hasTime) return confirmOrDiscover(context, state, lease);
    // RFC 2131 §3.2: with no answer, the lease may be used for the rest of its term.
    return bind(context, lease, exchange, memory);
  }
  const phase = context.now >= lease.rebindAt ? 'rebinding' : 'renewing';
  return transmit(context, { phase, lease }, state.phase === 'bound' ? newExchange(context) : exchange, memory);
}

function requestTries({ options }: Context, { exchange, memory }: Dhcp4State): number {
  const waitsLonger = !options.rfcTimers && isBusy(memory.offerDelay);
  if (exchange.spareOffers.length > 0) return waitsLonger ? SLOW_REQUEST_TRIES_WITH_SPARE : REQUEST_TRIES_WITH_SPARE;
  return waitsLonger ? BUSY_REQUEST_TRIES : REQUEST_TRIES;
}

function onTimeout(context: Context, state: Dhcp4State): Dhcp4Step {
  const { exchange, memory } = state;
  if (exchange.held && context.now >= exchange.held.until) {
    return accept(context, { ...state, exchange: { ...exchange, held: undefined } }, exchange.held.reply);
  }
  if (context.now < state.due) return stepTo(state);
  switch (state.phase) {
    case 'released':
      return stepTo(state);
    case 'init':
      return acquire(context, exchange, memory);
    case 'paused':
      return acquire(context, newExchange(context), memory);
    case 'selecting':
      return transmit(context, state, exchange, memory);
    case 'rebooting':
      return exchange.tries < REBOOT_TRIES
        ? transmit(context, state, exchange, memory)
        : acquire(context, exchange, memory);
    case 'requesting':
      if ('lease' in state && (exchange.tries >= REQUEST_TRIES || context.now >= state.lease.expiresAt))
        return begin(context, state.lease, memory);
      return exchange.tries < requestTries(context, state)
        ? transmit(context, state, exchange, memory)
        : acquire(context, exchange, blaming(state, memory));
    default:
      return maintain(context, state, state.lease);
  }
}

function onDecline(context: Context, state: Dhcp4State): Dhcp4Step {
  const lease = state.phase === 'requesting' ? state.offer : dhcp4Lease(state);
  if (!lease && state.phase !== 'rebooting') return stepTo(state);
  const heldLong = lease !== undefined && context.now - lease.obtainedAt > RATE_LIMIT_INTERVAL;
  const conflicts = heldLong ? 1 : state.memory.conflicts + 1;
  const memory = {
    ...counting(state.memory, 'declined'),
    conflicts,
    wanted: undefined,
    declinedAddresses: remember(state.memory.declinedAddresses, lease?.address),
  };
  const request = { type: 'decline', requestedAddress: lease?.address, serverId: lease?.server } as const;
  // A DHCPDECLINE must name a server, and in the REBOOTING state no server has answered yet.
  const decline = lease ? [packetFor(context.options, request, state.exchange)] : [];
  const next = acquireAfter(pauseAfterConflict(conflicts, context.jitter), context, newExchange(context), memory);
  return { ...next, send: [...decline, ...next.send] };
}

function onRelease(context: Context, state: Dhcp4State): Dhcp4Step {
  const lease = dhcp4Lease(state);
  const exchange = newExchange(context);
  const request = { type: 'release', ciaddr: lease?.address, serverId: lease?.server, to: lease?.server } as const;
  const send = lease ? [packetFor(context.options, request, exchange)] : [];
  return stepTo({ phase: 'released', exchange, memory: state.memory, due: Infinity }, send);
}

function begin(context: Context, lease: Dhcp4Lease | undefined, memory: Memory): Dhcp4Step {
  const exchange = newExchange(context);
  if (lease && lease.expiresAt > context.now) return enter(context, { phase: 'confirming', lease }, exchange, memory);
  const address = lease?.address ?? memory.wanted;
  if (address === undefined || !isHostAddress(address))
    return acquire(context, exchange, { ...memory, wanted: undefined });
  return enter(context, { phase: 'rebooting', address }, exchange, { ...memory, wanted: address });
}

function onConfirm(context: Context, state: Dhcp4State): Dhcp4Step {
  if (state.phase === 'released' || state.phase === 'init') return stepTo(state);
  if ('lease' in state || state.phase === 'paused') return begin(context, dhcp4Lease(state), state.memory);
  // The link may be on another network now, with another server.
  return enter(context, state, state.exchange, { ...state.memory, offerDelay: undefined });
}

export function dhcp4Machine(options: Dhcp4Options, jitter: Jitter): Machine<Dhcp4State, Dhcp4Event, Dhcp4Packet> {
  return {
    start: (now) =>
      begin({ options, jitter, now }, options.lease, { ...FRESH_MEMORY, wanted: options.previousAddress }),
    step(state, event, now): Dhcp4Step {
      const context = { options, jitter, now };
      switch (event.type) {
        case 'packet':
          return onPacket(context, state, event.payload);
        case 'timeout':
          return onTimeout(context, state);
        case 'decline':
          return onDecline(context, state);
        case 'release':
          return onRelease(context, state);
        case 'confirm':
          return onConfirm(context, state);
      }
    },
  };
}
