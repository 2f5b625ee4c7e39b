import type { Report } from '../state/report.ts';

/** What a daemon, or the files that a run left, say of the network. */
export interface Status {
  readonly started: boolean;
  readonly online: boolean;
  readonly connecting: boolean;
}

export const STARTING: Status = { started: false, online: false, connecting: true };

export interface Goal {
  /** Wait for the end of start-up, and not for a connection. */
  readonly startup: boolean;
  /** Give up as soon as nothing is connecting. */
  readonly impatient: boolean;
}

/** Undefined means to wait on. No `status` means that nothing manages the network. */
export function verdictOn(status: Status | undefined, { startup, impatient }: Goal): boolean | undefined {
  if (startup ? status?.started : status?.online) return true;
  return impatient && !status?.connecting ? false : undefined;
}

/**
 * A report outlasts what it describes, so it counts as online only while one of its addresses is on a link that
 * works. That of a daemon which has ended, or of a run that was killed, counts for nothing.
 */
export function statusFromReport(
  { mode, outcome, devices }: Report,
  isRunning: boolean,
  liveAddresses: ReadonlySet<string>,
): Status | undefined {
  const started = outcome !== 'waiting';
  if (!isRunning && (mode === 'daemon' || !started)) return undefined;
  const online = devices.some(
    ({ state, profile, ipv4, ipv6 }) =>
      state === 'activated' &&
      profile.type !== 'loopback' &&
      [ipv4, ipv6].some((family) => family?.addresses.some(({ address }) => liveAddresses.has(address))),
  );
  return { started, online, connecting: !started };
}
