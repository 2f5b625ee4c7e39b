import { sameBytes } from '../../base/bytes.ts';
import { seconds } from '../../base/time.ts';
import { BOOT_RETRY_CAP, pauseAfter, pauseAfterConflict } from '../timing.ts';
import { NO_BYTES, numberAt } from '../wire.ts';
import { bindingsOf, type Dhcp6Lease, ourAssociations, statefulLease, statelessLease } from './lease.ts';
import {
  DHCP6_STATUS,
  DHCP6_TYPE,
  type Dhcp6Message,
  decodeDhcp6,
  DHCP6_OPTION as OPTION,
  optionValue,
  type Status,
  SUCCESS,
  statusOf,
} from './message.ts';
import { type Dhcp6State, dhcp6NeedsSocket, type Memory } from './state.ts';
import { type Context, confirmsByRebinding, counting, type Dhcp6Step, enter, restart, stepTo } from './transmit.ts';

type In<Phase> = Dhcp6State & { readonly phase: Phase };

/** RFC 8415 §11.1: a type and at most 128 octets. */
const MAX_DUID = 130;
const HIGHEST_PREFERENCE = 255;

const STATUS_TEXTS: Readonly<Record<number, string>> = {
  [DHCP6_STATUS.noAddrsAvail]: 'no addresses available',
  [DHCP6_STATUS.noBinding]: 'no such lease',
  [DHCP6_STATUS.notOnLink]: 'address not on this link',
  [DHCP6_STATUS.noPrefixAvail]: 'no prefixes available',
};

export const bind = ({ now }: Context, { exchange, memory }: Dhcp6State, lease: Dhcp6Lease): Dhcp6Step =>
  stepTo({
    phase: 'bound',
    lease,
    exchange,
    memory: {
      ...memory,
      wanted: bindingsOf(lease.bindings, 'address')[0]?.address,
      failures: 0,
      failedServer: undefined,
      offerDelay: undefined,
    },
    due: Math.max(now, lease.renewAt),
  });

/** Solicits again, after a pause that grows with each failure. */
export function giveUp(context: Context, state: Dhcp6State): Dhcp6Step {
  const failures = state.memory.failures + 1;
  const failedServer = state.phase === 'requesting' ? state.offer.serverId : undefined;
  const pause = pauseAfter(failures, context.options.bootWaits?.() ? BOOT_RETRY_CAP : seconds(120), context.jitter);
  return restart(context, pause, { ...state.memory, failures, failedServer, wanted: undefined });
}

/** Moves on once a Decline or Release is over, whether or not the server answered it. */
export function afterReturning(context: Context, state: In<'declining' | 'releasing'>): Dhcp6Step {
  const { exchange, memory, lease } = state;
  if (state.phase === 'releasing') return stepTo({ phase: 'released', exchange, memory, due: Infinity });
  return lease
    ? bind(context, state, lease)
    : restart(context, pauseAfterConflict(memory.conflicts, context.jitter), memory);
}

const failuresIn = ({ options }: Context, message: Dhcp6Message): Status[] =>
  [statusOf(message.options), ...ourAssociations(message, options).map(({ status }) => status)].filter(
    (status) => status !== SUCCESS,
  );

function refused(context: Context, state: Dhcp6State, message: Dhcp6Message): Dhcp6State {
  const [status] = failuresIn(context, message);
  const refusal = status ? (status.text ?? STATUS_TEXTS[status.code] ?? `status ${status.code}`) : 'no usable address';
  return { ...state, memory: { ...counting(state.memory, 'refusals'), refusal } };
}

function onSolicited(context: Context, state: In<'soliciting'>, message: Dhcp6Message): Dhcp6Step {
  const isAdvertise = message.type === DHCP6_TYPE.advertise;
  if (!isAdvertise && !optionValue(message.options, OPTION.rapidCommit)) return stepTo(state);
  const offer = statefulLease(message, context.options, [], context.now);
  if (!offer) return stepTo(refused(context, state, message));
  if (!isAdvertise) return bind(context, state, offer);

  const memory = { ...counting(state.memory, 'offers'), offerDelay: context.now - state.exchange.sentAt };
  // The Advertise of a server that has just failed us is held until the timeout, so that any other server can win.
  const failed = memory.failedServer !== undefined && sameBytes(memory.failedServer, offer.serverId);
  const preference = failed ? -1 : (optionValue(message.options, OPTION.preference)?.[0] ?? 0);
  const collecting = context.options.rfcTimers && state.exchange.tries === 1 && preference !== HIGHEST_PREFERENCE;
  if (!failed && !collecting) return enter(context, { phase: 'requesting', offer }, memory);
  return stepTo({
    ...state,
    memory,
    best: state.best && state.best.preference >= preference ? state.best : { offer, preference },
  });
}

/** These two status codes say nothing about the lease (§18.2.10), so the client just goes on retransmitting. */
const isTransient = ({ code }: Status): boolean =>
  code === DHCP6_STATUS.unspecFail || code === DHCP6_STATUS.useMulticast;

function onRequested(context: Context, state: In<'requesting'>, message: Dhcp6Message): Dhcp6Step {
  const lease = statefulLease(message, context.options, [], context.now);
  if (lease) return bind(context, state, lease);
  const next = refused(context, state, message);
  return isTransient(statusOf(message.options)) ? stepTo(next) : giveUp(context, next);
}

function onExtended(context: Context, state: Dhcp6State, held: Dhcp6Lease, message: Dhcp6Message): Dhcp6Step {
  const lease = statefulLease(message, context.options, held.bindings, context.now);
  if (lease && lease.bindings.length > 0) return bind(context, state, lease);
  const next = refused(context, state, message);
  const codes = failuresIn(context, message).map(({ code }) => code);
  if (lease || codes.includes(DHCP6_STATUS.notOnLink)) return giveUp(context, next);
  if (!codes.includes(DHCP6_STATUS.noBinding)) return stepTo(next);
  // §18.2.10.1: a server that has lost its records is asked for the same addresses anew.
  const serverId = Uint8Array.from(optionValue(message.options, OPTION.serverId) ?? NO_BYTES);
  return enter(context, { phase: 'requesting', offer: { ...held, serverId }, lease: held }, next.memory);
}

function onConfirmed(context: Context, state: Dhcp6State, lease: Dhcp6Lease, message: Dhcp6Message): Dhcp6Step {
  const status = statusOf(message.options);
  if (status === SUCCESS) return bind(context, state, lease);
  return status.code === DHCP6_STATUS.notOnLink ? giveUp(context, refused(context, state, message)) : stepTo(state);
}

/** Checks that a message answers our current exchange (§16.3 and §16.10). */
function isForUs({ options }: Context, state: Dhcp6State, message: Dhcp6Message): boolean {
  const serverId = optionValue(message.options, OPTION.serverId) ?? NO_BYTES;
  return (
    (message.type === DHCP6_TYPE.reply || (message.type === DHCP6_TYPE.advertise && state.phase === 'soliciting')) &&
    message.xid === state.exchange.xid &&
    serverId.length > 0 &&
    serverId.length <= MAX_DUID &&
    sameBytes(optionValue(message.options, OPTION.clientId) ?? NO_BYTES, options.duid)
  );
}

/** Takes the server's SOL_MAX_RT or INF_MAX_RT (§21.24 and §21.25), even from an answer that grants nothing. */
function withMaxTimeout({ options }: Context, memory: Memory, message: Dhcp6Message): Memory {
  const code = options.mode === 'stateful' ? OPTION.solicitMaxTimeout : OPTION.informationMaxTimeout;
  const limit = numberAt(optionValue(message.options, code) ?? NO_BYTES, 0, 4);
  return limit >= 60 && limit <= 86400 ? { ...memory, maxTimeout: seconds(limit) } : memory;
}

export function receive(context: Context, before: Dhcp6State, payload: Uint8Array): Dhcp6Step {
  const message = dhcp6NeedsSocket(before) ? decodeDhcp6(payload) : undefined;
  if (!message || !isForUs(context, before, message)) return stepTo(before);
  const state = { ...before, memory: withMaxTimeout(context, before.memory, message) };
  switch (state.phase) {
    case 'soliciting':
      return onSolicited(context, state, message);
    case 'requesting':
      return onRequested(context, state, message);
    case 'informing':
      return isTransient(statusOf(message.options))
        ? stepTo(refused(context, state, message))
        : bind(context, state, statelessLease(message, context.now));
    case 'confirming':
      return (confirmsByRebinding(state.lease.bindings) ? onExtended : onConfirmed)(
        context,
        state,
        state.lease,
        message,
      );
    case 'renewing':
    case 'rebinding':
      return onExtended(context, state, state.lease, message);
    case 'declining':
    case 'releasing':
      return afterReturning(context, state);
    default:
      return stepTo(state);
  }
}
