import { type Duration, type Instant, seconds } from '../../base/time.ts';
import { familyOf, type Ip, isLinkLocal } from '../../net/ip.ts';
import type { Mac } from '../../net/mac.ts';
import type { Jitter, Machine, Step } from '../machine.ts';
import { BOOT_RETRY_CAP, backoff, FAST_RETRY } from '../timing.ts';
import { decodeAdvertisement, encodeSolicitation } from './message.ts';
import { earliest, learn, NO_ROUTER_INFO, type RouterInfo, withoutExpired } from './router-info.ts';

export interface NdiscOptions {
  /** Lets a router answer without first resolving our address. */
  readonly hardwareAddress?: Mac;
  /** An advertised MTU above this is ignored. */
  readonly linkMtu?: number;
  /** Keeps solicitations within about 4 s of each other until one is answered. */
  readonly bootWaits?: () => boolean;
  /** Up to 1 s of delay before the first solicitation, and 4 s before the second. */
  readonly rfcTimers?: boolean;
  /** What routers advertised before this state machine started. It is used until they advertise again. */
  readonly recalled?: RouterInfo;
}

export type NdiscEvent =
  | { readonly type: 'packet'; readonly payload: Uint8Array; readonly router: Ip }
  /** The carrier came back: solicit anew, and keep what is known meanwhile. */
  | { readonly type: 'confirm' };

export interface NdiscState {
  /** `soliciting` lasts until the first advertisement after a start or a `confirm`. */
  readonly phase: 'soliciting' | 'listening';
  /** The same object until an advertisement comes or something expires. */
  readonly known: RouterInfo;
  readonly counters: { readonly sent: number; readonly advertisements: number; readonly invalid: number };
  /** The number of solicitations sent since the last time that we had every answer. */
  readonly tries: number;
  readonly solicitedAt: Instant;
  readonly retryAt: Instant;
}

type NdiscStep = Step<NdiscState, Uint8Array>;

// RFC 4861 §10 and RFC 7559 §2.
const MAX_SOLICITATION_DELAY = seconds(1);
const SOLICITATION_INTERVAL = seconds(4);
const MAX_SOLICITATION_INTERVAL = seconds(3600);

/**
 * Whether to go on soliciting: there is no default router, or we solicited for an entry that expires soon and no router
 * has refreshed it.
 */
const lacksAnswer = ({ known, solicitedAt }: NdiscState): boolean =>
  known.routers.length === 0 || earliest(known, 'refreshAt') <= solicitedAt;

/** The next time at which an entry is close enough to expiry to solicit for it. */
const nextRefresh = ({ known, solicitedAt }: NdiscState): Instant => earliest(known, 'refreshAt', solicitedAt);

function solicitAt(state: NdiscState): Instant {
  if (state.phase === 'soliciting') return state.retryAt;
  const wantedAt = Math.min(nextRefresh(state), lacksAnswer(state) ? state.retryAt : Infinity);
  return Math.max(wantedAt, state.solicitedAt + SOLICITATION_INTERVAL);
}

const stepTo = (state: NdiscState, now: Instant, ...send: Uint8Array[]): NdiscStep => ({
  state,
  send,
  deadline: Math.max(now, Math.min(solicitAt(state), earliest(state.known, 'validUntil'))),
});

/** Router discovery (RFC 4861 §6.3). Its packets are ICMPv6 payloads for the all-routers multicast group. */
export function ndiscMachine(options: NdiscOptions, jitter: Jitter): Machine<NdiscState, NdiscEvent, Uint8Array> {
  function waitAfter(tries: number, phase: NdiscState['phase']): Duration {
    const unanswered = phase === 'soliciting';
    const first = unanswered && !options.rfcTimers ? FAST_RETRY : SOLICITATION_INTERVAL;
    return backoff(
      tries,
      first,
      unanswered && options.bootWaits?.() ? BOOT_RETRY_CAP : MAX_SOLICITATION_INTERVAL,
      jitter,
    );
  }

  function solicitIfDue(state: NdiscState, now: Instant): NdiscStep {
    if (now < solicitAt(state)) return stepTo(state, now);
    const tries = state.phase === 'listening' && nextRefresh(state) <= now ? 1 : state.tries + 1;
    const counters = { ...state.counters, sent: state.counters.sent + 1 };
    const retryAt = now + waitAfter(tries, state.phase);
    return stepTo(
      { ...state, counters, tries, solicitedAt: now, retryAt },
      now,
      encodeSolicitation(options.hardwareAddress),
    );
  }

  function begin({ known, counters }: Pick<NdiscState, 'known' | 'counters'>, now: Instant): NdiscStep {
    const retryAt = now + (options.rfcTimers ? Math.round(jitter() * MAX_SOLICITATION_DELAY) : 0);
    return solicitIfDue({ phase: 'soliciting', known, counters, tries: 0, solicitedAt: -Infinity, retryAt }, now);
  }

  function onPacket(state: NdiscState, payload: Uint8Array, router: Ip, now: Instant): NdiscStep {
    const { counters } = state;
    const message = familyOf(router) === 6 && isLinkLocal(router) ? decodeAdvertisement(payload) : undefined;
    if (!message) return stepTo({ ...state, counters: { ...counters, invalid: counters.invalid + 1 } }, now);
    const mtu = message.mtu <= (options.linkMtu ?? 0xffff) ? message.mtu : 0;
    const heard: NdiscState = {
      ...state,
      phase: 'listening',
      known: learn(state.known, { ...message, mtu }, router, now),
      counters: { ...counters, advertisements: counters.advertisements + 1 },
    };
    const answered = state.phase === 'soliciting' || !lacksAnswer(heard);
    return stepTo(answered ? { ...heard, tries: 0, retryAt: now } : heard, now);
  }

  return {
    start: (now) =>
      begin({ known: options.recalled ?? NO_ROUTER_INFO, counters: { sent: 0, advertisements: 0, invalid: 0 } }, now),
    step(before, event, now): NdiscStep {
      const state = { ...before, known: withoutExpired(before.known, now) };
      if (event.type === 'packet') return onPacket(state, event.payload, event.router, now);
      return event.type === 'confirm' ? begin(state, now) : solicitIfDue(state, now);
    },
  };
}
