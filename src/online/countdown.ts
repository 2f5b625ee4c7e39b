import type { Duration } from '../base/time.ts';
import type { Goal } from './status.ts';

const DOTS = 15;

function line(dots: number, left: Duration): string {
  const secondsLeft = String(Math.ceil(Math.max(0, left) / 1000));
  return `\rConnecting${'.'.repeat(dots).padEnd(DOTS)} ${secondsLeft.padStart(4)}s`;
}

/** Overwrites the line before it. */
export const progressLine = (elapsed: Duration, timeout: Duration): string =>
  line(Math.min(DOTS, Math.floor((elapsed * DOTS) / timeout) + 1), timeout - elapsed);

export function lastLine(elapsed: Duration, timeout: Duration, { startup }: Goal, reached: boolean): string {
  const [success, failure] = startup ? ['started', 'startup-pending'] : ['online', 'offline'];
  return `${line(DOTS, timeout - elapsed)} [${reached ? success : failure}]\n`;
}
