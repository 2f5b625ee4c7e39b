/** A length of time in milliseconds. `Infinity` is for ever. */
export type Duration = number;

/** Milliseconds on the boot clock, which counts suspend and ignores changes of the date. `Infinity` is never. */
export type Instant = number;

export type Cancel = () => void;

export const seconds = (count: number): Duration => count * 1000;

export interface Clock {
  now(): Instant;
  /** Milliseconds since 1970: for reports and files, never for deadlines. */
  wallClock(): number;
  /** Calls back once, no sooner than `deadline` and never synchronously. */
  at(deadline: Instant, callback: () => void): Cancel;
}

export const sleep = (clock: Clock, duration: Duration): Promise<void> =>
  new Promise((resolve) => void clock.at(clock.now() + duration, resolve));

export interface Random {
  /**
   * Returns a number in [0, 1), for jitter and transaction ids. It differs between machines even before the kernel has
   * entropy.
   */
  fraction(): number;
  /** From the kernel, without blocking. */
  bytes(count: number): Uint8Array;
}

export function formatDuration(duration: Duration): string {
  if (duration < 1000) return `${Math.round(duration)} ms`;
  return `${duration < 9950 ? Number((duration / 1000).toFixed(1)) : Math.round(duration / 1000)} s`;
}

/** As `toISOString`, whose first call makes V8 find the time zone: tens of milliseconds without /etc/localtime. */
export function formatTime(wallClock: number): string {
  const date = new Date(wallClock);
  const [month, day, hour, minute, second] = [
    date.getUTCMonth() + 1,
    date.getUTCDate(),
    date.getUTCHours(),
    date.getUTCMinutes(),
    date.getUTCSeconds(),
  ].map((field) => `${field}`.padStart(2, '0'));
  const fraction = `${date.getUTCMilliseconds()}`.padStart(3, '0');
  return `${date.getUTCFullYear()}-${month}-${day}T${hour}:${minute}:${second}.${fraction}Z`;
}
