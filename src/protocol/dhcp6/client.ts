import { seconds } from '../../base/time.ts';
import type { Ip } from '../../net/ip.ts';
import type { Jitter, Machine } from '../machine.ts';
import { BUSY_REQUEST_TRIES, isBusy } from '../timing.ts';
import type { Binding, Dhcp6Lease } from './lease.ts';
import { afterReturning, bind, giveUp, receive } from './receive.ts';
import { type Dhcp6Event, type Dhcp6Options, type Dhcp6State, dhcp6Lease, type Memory } from './state.ts';
import { type Context, counting, type Dhcp6Step, enter, restart, stepTo, transmit } from './transmit.ts';

/**
 * The number of transmissions after which an exchange fails, as [by default, with the RFC's timers]. RFC 8415 §7.6
 * limits a Confirm to 10 s, which four tries fill.
 */
const TRIES = {
  requesting: [4, 10],
  confirming: [4, 4],
  declining: [2, 4],
  releasing: [4, 4],
} as const;

const MAX_INITIAL_DELAY = seconds(1);
/** The pause before the next try, when a server has forgotten our lease and has also ignored our Request for it. */
const REINSTATE_PAUSE = seconds(30);

const FRESH_MEMORY: Memory = { counters: { sent: 0, offers: 0, refusals: 0, declined: 0 }, failures: 0, conflicts: 0 };

const keeping = (lease: Dhcp6Lease, bindings: readonly Binding[]): Dhcp6Lease | undefined =>
  bindings.length > 0 ? { ...lease, bindings } : undefined;

/** Drops expired addresses and prefixes. Returns undefined if none is left, so that the client must start again. */
function withoutExpired(state: Dhcp6State, { now }: Context): Dhcp6State | undefined {
  if (!('lease' in state) || !state.lease?.bindings.some(({ validUntil }) => validUntil <= now)) return state;
  const lease = keeping(
    state.lease,
    state.lease.bindings.filter(({ validUntil }) => validUntil > now),
  );
  return lease && { ...state, lease };
}

function onTimeout(context: Context, state: Dhcp6State): Dhcp6Step {
  const { options, now } = context;
  const { exchange, memory } = state;
  if (now < state.due) return stepTo(state);
  const mayRetry = (phase: keyof typeof TRIES): boolean => exchange.tries < TRIES[phase][options.rfcTimers ? 1 : 0];
  switch (state.phase) {
    case 'released':
      return stepTo(state);
    case 'init':
      return restart(context, 0, memory);
    case 'soliciting':
      return state.best
        ? enter(context, { phase: 'requesting', offer: state.best.offer }, memory)
        : transmit(context, state, exchange, memory);
    case 'informing':
      return transmit(context, state, exchange, memory);
    case 'requesting':
      if (mayRetry(state.phase) || (isBusy(memory.offerDelay) && exchange.tries < BUSY_REQUEST_TRIES))
        return transmit(context, state, exchange, memory);
      if (!state.lease) return giveUp(context, state);
      return bind(context, state, { ...state.lease, renewAt: now + REINSTATE_PAUSE });
    case 'confirming':
      // §18.2.3: with no answer, the addresses stay in use.
      return mayRetry(state.phase) ? transmit(context, state, exchange, memory) : bind(context, state, state.lease);
    case 'declining':
    case 'releasing':
      return mayRetry(state.phase) ? transmit(context, state, exchange, memory) : afterReturning(context, state);
    default: {
      const { lease } = state;
      if (options.mode === 'stateless') return enter(context, { phase: 'informing', lease }, memory);
      const phase = state.phase === 'rebinding' || now >= lease.rebindAt ? 'rebinding' : 'renewing';
      // The count of conflicts is reset once an address has lasted until its renewal.
      return phase === state.phase
        ? transmit(context, state, exchange, memory)
        : enter(context, { phase, lease }, { ...memory, conflicts: 0 });
    }
  }
}

function onDecline(context: Context, state: Dhcp6State, address: Ip): Dhcp6Step {
  const held = dhcp6Lease(state);
  const duplicate = held?.bindings.find((binding) => binding.kind === 'address' && binding.address === address);
  if (!held || !duplicate) return stepTo(state);
  const lease = keeping(
    held,
    held.bindings.filter((binding) => binding !== duplicate),
  );
  const returned = [...(state.phase === 'declining' ? state.returned : []), duplicate];
  const memory = { ...counting(state.memory, 'declined'), conflicts: state.memory.conflicts + 1, wanted: undefined };
  return enter(context, { phase: 'declining', serverId: held.serverId, returned, lease }, memory);
}

function onRelease(context: Context, state: Dhcp6State): Dhcp6Step {
  const { exchange, memory } = state;
  const lease = dhcp6Lease(state);
  if (lease?.bindings.length)
    return enter(context, { phase: 'releasing', serverId: lease.serverId, returned: lease.bindings }, memory);
  return stepTo(state.phase === 'releasing' ? state : { phase: 'released', exchange, memory, due: Infinity });
}

function onConfirm(context: Context, state: Dhcp6State): Dhcp6Step {
  const lease = dhcp6Lease(state);
  if (['init', 'declining', 'releasing', 'released'].includes(state.phase)) return stepTo(state);
  if (!lease) return restart(context, 0, { ...state.memory, offerDelay: undefined });
  return enter(
    context,
    context.options.mode === 'stateful' ? { phase: 'confirming', lease } : { phase: 'informing', lease },
    state.memory,
  );
}

/** The DHCPv6 client (RFC 8415). Its packets are UDP payloads for the multicast group of all servers and relays. */
export function dhcp6Machine(options: Dhcp6Options, jitter: Jitter): Machine<Dhcp6State, Dhcp6Event, Uint8Array> {
  return {
    start(now): Dhcp6Step {
      const delay = options.rfcTimers ? Math.round(jitter() * MAX_INITIAL_DELAY) : 0;
      return restart({ options, jitter, now }, delay, { ...FRESH_MEMORY, wanted: options.previousAddress });
    },
    step(before, event, now): Dhcp6Step {
      const context = { options, jitter, now };
      const state = withoutExpired(before, context);
      if (!state) {
        const again = restart(context, 0, before.memory);
        return event.type === 'release' ? onRelease(context, again.state) : again;
      }
      switch (event.type) {
        case 'packet':
          return receive(context, state, event.payload);
        case 'timeout':
          return onTimeout(context, state);
        case 'decline':
          return onDecline(context, state, event.address);
        case 'release':
          return onRelease(context, state);
        case 'renew':
          return state.phase === 'bound'
            ? enter(context, { phase: 'renewing', lease: state.lease }, state.memory)
            : stepTo(state);
        case 'confirm':
          return onConfirm(context, state);
      }
    },
  };
}
