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

export interface Random {
  /** In [0, 1). For jitter and transaction ids; differs between machines even before the kernel has entropy. */
  fraction(): number;
  /** From the kernel, without blocking. */
  bytes(count: number): Uint8Array;
}

export function formatDuration(duration: Duration): string {
  if (duration < 1000) return `${Math.round(duration)} ms`;
  return `${duration < 9950 ? Number((duration / 1000).toFixed(1)) : Math.round(duration / 1000)} s`;
}
