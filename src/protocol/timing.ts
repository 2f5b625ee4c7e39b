import { type Duration, type Instant, seconds } from '../base/time.ts';
import type { Jitter } from './machine.ts';

/** The lifetime that means "for ever" in DHCP and router advertisements. */
export const INFINITE_SECONDS = 0xffffffff;

/** Where retransmission starts, unless the RFCs' timers are asked for. */
export const FAST_RETRY: Duration = 250;

/** While a boot waits, a switch port that starts to forward must be noticed soon. */
export const BOOT_RETRY_CAP: Duration = seconds(4);

export const lifetimeOf = (count: number): Duration => (count === INFINITE_SECONDS ? Infinity : seconds(count));

/** Turns `Infinity` into undefined, which is how `IpConfig` spells a lifetime that never ends. */
export const finite = (instant: Instant): Instant | undefined => (instant === Infinity ? undefined : instant);

/** Lengthens or shortens `duration` at random, by up to the fraction `share`. */
export const spread = (duration: Duration, share: number, jitter: Jitter): Duration =>
  Math.round(duration * (1 + share * (2 * jitter() - 1)));

/** The wait after the `tries`th transmission: doubling from `first` up to `cap`, give or take a tenth. */
export const backoff = (tries: number, first: Duration, cap: Duration, jitter: Jitter): Duration =>
  spread(Math.min(first * 2 ** (tries - 1), cap), 0.1, jitter);

/**
 * Silence may be a lost packet, but an offer that was slow to come shows a queue at the server, which retransmissions
 * only make longer. The queue of a boot storm grows fast, so the wait is many times the delay that was seen.
 */
const BUSY_FACTOR = 16;
/** RFC 2131 §4.1's first wait, which ours never exceeds. */
const SLOWEST_FIRST_RETRY: Duration = seconds(4);
const BUSY_RETRY_CAP: Duration = seconds(8);
/** The first wait is short, as a switch port often drops the first packet after carrier. A second silence means a queue. */
const CROWDED_WAITS: readonly Duration[] = [750, seconds(9)];
const CROWDED_RETRY_CAP: Duration = seconds(16);

/** A busy server drops requests too, and starting again would cost it another offer. */
export const BUSY_REQUEST_TRIES = 6;

/** Whether a server that took `offerDelay` to make its offer may need longer than `FAST_RETRY` for its next answer. */
export const isBusy = (offerDelay: Duration = 0): boolean => offerDelay * BUSY_FACTOR > 2 * FAST_RETRY;

/** As `backoff` from `FAST_RETRY`, but slower for a busy server. The wider spread breaks up waves of clients. */
export function adaptiveBackoff(
  tries: number,
  offerDelay: Duration | undefined,
  cap: Duration,
  jitter: Jitter,
): Duration {
  if (offerDelay === undefined || !isBusy(offerDelay)) return backoff(tries, FAST_RETRY, cap, jitter);
  const first = Math.min(offerDelay * BUSY_FACTOR, SLOWEST_FIRST_RETRY);
  return spread(Math.min(first * 2 ** (tries - 1), Math.max(cap, BUSY_RETRY_CAP)), 0.25, jitter);
}

/** The wait after the `tries`th transmission that was made while many other clients were asking too. */
export const crowdedBackoff = (tries: number, jitter: Jitter): Duration =>
  spread(CROWDED_WAITS[tries - 1] ?? CROWDED_RETRY_CAP, 0.25, jitter);

/** RFC 5227 §2.1.1: after this many conflicts, one new address a minute. */
export const MAX_CONFLICTS = 10;
export const RATE_LIMIT_INTERVAL: Duration = seconds(60);

/** The pause before starting again after the `count`th failure in a row: none at first, so that a boot goes on. */
export const pauseAfter = (count: number, cap: Duration, jitter: Jitter): Duration =>
  count <= 1 ? 0 : backoff(count - 1, FAST_RETRY, cap, jitter);

/** Each declined address is lost to the server's pool, so these pauses grow even while a boot waits. */
export const pauseAfterConflict = (count: number, jitter: Jitter): Duration =>
  count >= MAX_CONFLICTS ? RATE_LIMIT_INTERVAL : pauseAfter(count, seconds(10), jitter);
