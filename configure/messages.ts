import type { Log } from '../src/base/log.ts';
import { type Cancel, type Clock, formatDuration, seconds } from '../src/base/time.ts';
import type { Activation } from '../src/engine/activation/activation.ts';
import type { Core } from '../src/engine/core.ts';
import type { Verdict } from '../src/engine/readiness/readiness.ts';
import { formatPrefix } from '../src/net/ip.ts';

/** A serial console manages about ten lines a second, and the boot waits for each. */
const MAX_LINES = 8;
const MAX_ADDRESSES = 4;
const FIRST_REMINDERS = [seconds(1), seconds(4)];
const LATER_REMINDERS = seconds(10);

function sayAtMost(lines: readonly string[], say: (line: string) => void): void {
  for (const line of lines.slice(0, MAX_LINES)) say(line);
  if (lines.length > MAX_LINES) say(`and ${lines.length - MAX_LINES} more; see nm-configure status`);
}

/** Says from time to time what the run is waiting for. */
export function remind(core: Core, clock: Clock, log: Log): Cancel {
  let cancel: Cancel;
  const plan = (round: number): void => {
    cancel = clock.at(clock.now() + (FIRST_REMINDERS[round] ?? LATER_REMINDERS), () => {
      sayAtMost(
        core.readiness.waitingFor.map((line) => `waiting for ${line.replace(/; .*/s, '')}`),
        (line) => log('info', 'CORE', line),
      );
      plan(round + 1);
    });
  };
  plan(0);
  return () => cancel();
}

function describe({ name, stack }: Activation): string[] {
  const parts = (stack?.families ?? []).flatMap(({ desired, hasAddress, settlesForLinkLocal }) => {
    const own = desired.addresses.filter(({ origin }) => origin !== 'link-local' || settlesForLinkLocal);
    const listed = own.slice(0, MAX_ADDRESSES).map(formatPrefix).join(' ') + (own.length > MAX_ADDRESSES ? ' ...' : '');
    return hasAddress ? listed + (desired.gateway === undefined ? '' : ` via ${desired.gateway}`) : [];
  });
  return parts.length > 0 ? [`${name}: ${parts.join(', ')}`] : [];
}

export function announce(core: Core, { ready, problems, warnings }: Verdict, took: number, log: Log): void {
  const { all } = core;
  sayAtMost(all.flatMap(describe), (line) => log('info', 'CORE', line));
  sayAtMost(warnings, (line) => log('warning', 'CORE', line));
  for (const line of problems) log('error', 'CORE', line);
  if (!ready) log('error', 'CORE', `the network is not ready after ${formatDuration(took)}`);
  else
    log('info', 'CORE', all.length > 0 ? `ready after ${formatDuration(took)}` : 'no profile asks for a device here');
}
