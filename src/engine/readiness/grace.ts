import { type Duration, type Instant, seconds } from '../../base/time.ts';
import type { ActiveConnection } from '../device/device.ts';

/** The longest that other links are waited for once one is usable. */
export const GRACE = seconds(2);

/** NICs in one machine differ in how long they take to get carrier, but seldom by more than this factor. */
export const CARRIER_TIME_FACTOR = 2;

/** How long the link took from being set up to having carrier. */
export const carrierTimeOf = ({ timings }: ActiveConnection): Duration =>
  timings.find(({ step }) => step === 'carrier')?.took ?? 0;

/**
 * When the wait for an undecided link ends, given when another became usable and how long that one took to get carrier.
 * Where carrier comes at once, as in a virtual machine, a link that is up and has none has no cable.
 */
export function graceEnd(
  undecided: ActiveConnection | undefined,
  usableSince: Instant,
  carrierTime: Duration,
): Instant {
  const longest = usableSince + GRACE;
  // A link that has had carrier may only have been reset, as by the MTU of its lease.
  if (!undecided?.hasLink || undecided.link.carrier || undecided.carrier.hasWorked) return longest;
  const from = Math.max(usableSince, undecided.carrier.blockedSince ?? usableSince);
  return Math.min(longest, from + CARRIER_TIME_FACTOR * carrierTime);
}
