import { concatBytes, toUtf8 } from '../../base/bytes.ts';
import { type Duration, type Instant, seconds } from '../../base/time.ts';
import { hostPrefix, type Prefix } from '../../net/ip.ts';
import { encodeFqdn6 } from '../fqdn.ts';
import type { Jitter, Step } from '../machine.ts';
import { adaptiveBackoff, BOOT_RETRY_CAP, backoff } from '../timing.ts';
import { NO_BYTES, uint16 } from '../wire.ts';
import { type Binding, bindingsOf } from './lease.ts';
import {
  associationOption,
  DHCP6_TYPE,
  type Dhcp6Option,
  encodeDhcp6,
  DHCP6_OPTION as OPTION,
  SUCCESS,
} from './message.ts';
import {
  type Dhcp6Counters,
  type Dhcp6Options,
  type Dhcp6Phase,
  type Dhcp6State,
  dhcp6Lease,
  type Exchange,
  type Memory,
} from './state.ts';

export type Dhcp6Step = Step<Dhcp6State, Uint8Array>;

/** What a transition needs besides the state. */
export interface Context {
  readonly options: Dhcp6Options;
  readonly jitter: Jitter;
  readonly now: Instant;
}

type SendingPhase = Exclude<Dhcp6Phase, { phase: 'init' | 'released' }>;
type MessageName = Exclude<keyof typeof DHCP6_TYPE, 'advertise' | 'reply'>;

/** What differs between the client's messages. */
interface Request {
  readonly name: MessageName;
  readonly serverId?: Uint8Array;
  readonly bindings: readonly Binding[];
}

/** RFC 8415 §7.6: the first and the longest timeout, in seconds. */
const TIMEOUTS: Readonly<Record<MessageName, readonly [first: number, longest: number]>> = {
  solicit: [1, 3600],
  request: [1, 30],
  confirm: [1, 4],
  renew: [10, 600],
  rebind: [10, 600],
  release: [1, Infinity],
  decline: [1, Infinity],
  informationRequest: [1, 3600],
};

export const stepTo = (state: Dhcp6State, ...send: Uint8Array[]): Dhcp6Step => ({
  state,
  send,
  deadline: Math.min(state.due, ...(dhcp6Lease(state)?.bindings ?? []).map(({ validUntil }) => validUntil)),
});

export const counting = (memory: Memory, counter: keyof Dhcp6Counters): Memory => ({
  ...memory,
  counters: { ...memory.counters, [counter]: memory.counters[counter] + 1 },
});

export const newExchange = ({ jitter, now }: Context): Exchange => ({
  xid: Math.floor(jitter() * 2 ** 24),
  began: now,
  tries: 0,
  sentAt: now,
});

/** §18.2.12: only a rebind can confirm a delegated prefix. */
export const confirmsByRebinding = (bindings: readonly Binding[]): boolean => bindingsOf(bindings, 'prefix').length > 0;

function requestOf(phase: SendingPhase): Request {
  switch (phase.phase) {
    case 'soliciting':
      return { name: 'solicit', bindings: [] };
    case 'informing':
      return { name: 'informationRequest', bindings: [] };
    case 'requesting':
      return { name: 'request', serverId: phase.offer.serverId, bindings: phase.offer.bindings };
    case 'declining':
    case 'releasing':
      return {
        name: phase.phase === 'declining' ? 'decline' : 'release',
        serverId: phase.serverId,
        bindings: phase.returned,
      };
    case 'confirming':
      return { name: confirmsByRebinding(phase.lease.bindings) ? 'rebind' : 'confirm', bindings: phase.lease.bindings };
    case 'rebinding':
      return { name: 'rebind', bindings: phase.lease.bindings };
    default:
      return { name: 'renew', serverId: phase.lease.serverId, bindings: phase.lease.bindings };
  }
}

/** §21.4 and §21.6: a client sends all times as zero. */
function association(kind: Binding['kind'], iaid: number, prefixes: readonly Prefix[]): Dhcp6Option {
  const assignments = prefixes.map(({ address, length }) => ({
    address,
    length,
    preferredLifetime: 0,
    validLifetime: 0,
  }));
  return associationOption({ kind, iaid, t1: 0, t2: 0, assignments, status: SUCCESS });
}

function associationsFor(
  { name, bindings }: Request,
  { iaid, prefixHint }: Dhcp6Options,
  memory: Memory,
): Dhcp6Option[] {
  if (name === 'informationRequest') return [];
  const addresses: Prefix[] = bindingsOf(bindings, 'address');
  const prefixes: Prefix[] = bindingsOf(bindings, 'prefix');
  const asks = asksForConfiguration(name);
  if (name === 'solicit' && memory.wanted !== undefined) addresses.push(hostPrefix(memory.wanted));
  if (asks && prefixes.length === 0 && prefixHint?.length) prefixes.push(prefixHint);
  return [
    ...(asks || addresses.length > 0 ? [association('address', iaid, addresses)] : []),
    ...((asks && prefixHint) || prefixes.length > 0 ? [association('prefix', iaid, prefixes)] : []),
  ];
}

const asksForConfiguration = (name: MessageName): boolean =>
  name !== 'confirm' && name !== 'decline' && name !== 'release';

function wishes(name: MessageName, { fqdn, mudUrl }: Dhcp6Options): Dhcp6Option[] {
  const stateless = name === 'informationRequest';
  // RFC 4704 §5 allows the name only in messages about addresses.
  const sentName = stateless ? undefined : fqdn;
  const requested = [
    ...[OPTION.nameServers, OPTION.domainSearch, OPTION.sntpServers, OPTION.ntpServer, OPTION.bootFileUrl],
    ...(stateless ? [OPTION.refreshTime, OPTION.informationMaxTimeout] : [OPTION.fqdn, OPTION.solicitMaxTimeout]),
  ];
  return [
    { code: OPTION.optionRequest, value: concatBytes(requested.map(uint16)) },
    ...(name === 'solicit' ? [{ code: OPTION.rapidCommit, value: NO_BYTES }] : []),
    ...(sentName ? [{ code: OPTION.fqdn, value: encodeFqdn6(sentName) }] : []),
    ...(mudUrl ? [{ code: OPTION.mudUrl, value: toUtf8(mudUrl) }] : []),
  ];
}

function packetFor({ options, now }: Context, request: Request, exchange: Exchange, memory: Memory): Uint8Array {
  const { name, serverId } = request;
  return encodeDhcp6({
    type: DHCP6_TYPE[name],
    xid: exchange.xid,
    options: [
      { code: OPTION.clientId, value: options.duid },
      ...(serverId ? [{ code: OPTION.serverId, value: serverId }] : []),
      { code: OPTION.elapsedTime, value: uint16(Math.min(0xffff, (now - exchange.began) / 10)) },
      ...associationsFor(request, options, memory),
      ...(asksForConfiguration(name) ? wishes(name, options) : []),
    ],
  });
}

/** With the RFC's hour, a machine could stay offline for that long after its server is back. */
const SOLICIT_RETRY_CAP = seconds(32);

function timeoutAfter(
  { options, jitter, now }: Context,
  phase: SendingPhase,
  exchange: Exchange,
  memory: Memory,
): Duration {
  const name = phase.phase === 'confirming' ? 'confirm' : requestOf(phase).name;
  const [first, longest] = TIMEOUTS[name];
  if (phase.phase === 'renewing' || phase.phase === 'rebinding') {
    const { rebindAt, bindings } = phase.lease;
    const end = phase.phase === 'renewing' ? rebindAt : Math.max(...bindings.map(({ validUntil }) => validUntil));
    // The RFC's 10 s would leave a short lease only one try.
    const halfway = options.rfcTimers ? Infinity : Math.max(500, Math.round((end - now) / 2));
    return Math.min(backoff(exchange.tries, seconds(first), seconds(longest), jitter), halfway, end - now);
  }
  const searching = name === 'solicit' || name === 'informationRequest';
  const usualCap = name === 'solicit' && !options.rfcTimers ? SOLICIT_RETRY_CAP : seconds(longest);
  const cap = options.bootWaits?.() ? BOOT_RETRY_CAP : (searching && memory.maxTimeout) || usualCap;
  if (!options.rfcTimers) return adaptiveBackoff(exchange.tries, memory.offerDelay, cap, jitter);
  // §18.2.1: advertisements are collected for strictly more than the first timeout.
  const draw = name === 'solicit' && exchange.tries === 1 ? () => 1 - jitter() * 0.49 : jitter;
  return backoff(exchange.tries, seconds(first), cap, draw);
}

/** Sends the phase's message once more, and sets the time of the next try. */
export function transmit(context: Context, phase: SendingPhase, previous: Exchange, memory: Memory): Dhcp6Step {
  const exchange = { ...previous, tries: previous.tries + 1, sentAt: context.now };
  const due = context.now + timeoutAfter(context, phase, exchange, memory);
  return stepTo(
    { ...phase, exchange, memory: counting(memory, 'sent'), due },
    packetFor(context, requestOf(phase), exchange, memory),
  );
}

/** Sends the first message of a new exchange. */
export const enter = (context: Context, phase: SendingPhase, memory: Memory): Dhcp6Step =>
  transmit(context, phase, newExchange(context), memory);

/** Starts again with no lease, after a pause. */
export function restart(context: Context, pause: Duration, memory: Memory): Dhcp6Step {
  if (pause > 0) return stepTo({ phase: 'init', exchange: newExchange(context), memory, due: context.now + pause });
  return enter(context, context.options.mode === 'stateful' ? { phase: 'soliciting' } : { phase: 'informing' }, memory);
}
