import { readFileSync, statSync } from 'node:fs';
import { networkInterfaces } from 'node:os';
import { messageOf, UsageError } from '../base/errors.ts';
import { printable } from '../base/text.ts';
import { type Duration, seconds } from '../base/time.ts';
import { parseCommandLine } from '../cli/command-line.ts';
import { socketPath, stayConnected } from '../daemon/dbus/io/stay-connected.ts';
import { parseIp } from '../net/ip.ts';
import { linuxFiles } from '../platform/files.ts';
import { writeStderr, writeStdout } from '../platform/output.ts';
import { LOCK_PATH } from '../state/paths.ts';
import { readReport } from '../state/report.ts';
import { followDaemon } from './bus-status.ts';
import { lastLine, progressLine } from './countdown.ts';
import { DEFAULT_TIMEOUT, PROGRAM } from './options.ts';
import { type Goal, STARTING, type Status, statusFromReport, verdictOn } from './status.ts';

const MAX_TIMEOUT = 2_073_600;

/** For the countdown, and for the state files and links, which send no events. */
const TICK: Duration = 200;

/** Even with `-t 0`, a daemon gets this long for its first answer. */
const FIRST_ANSWER: Duration = seconds(25);

function timeoutOf(given: number | undefined): Duration {
  const [, digits] = /^\s*\+?(\d+)\s*$/.exec(process.env.NM_ONLINE_TIMEOUT ?? '') ?? [];
  const count = given ?? Number(digits ?? DEFAULT_TIMEOUT);
  if (count > MAX_TIMEOUT) throw new UsageError(`the time-out cannot be ${count} s; give at most ${MAX_TIMEOUT}`);
  return seconds(count);
}

/** Only root may open the lock file, but anyone may see that it is held. */
function isLocked(): boolean {
  try {
    const { dev, ino } = statSync(LOCK_PATH);
    const minor = ((dev & 0xff) | ((dev >>> 12) & 0xf_ff00)).toString(16).padStart(2, '0');
    return readFileSync('/proc/locks', 'utf8').includes(`:${minor}:${ino} `);
  } catch {
    return false;
  }
}

function statusFromFiles(): Status | undefined {
  // In this order, a run that ends meanwhile is not taken for one that was killed.
  const isRunning = isLocked();
  const report = readReport(linuxFiles);
  if (!report) return isRunning ? STARTING : undefined;
  // It lists only links that are up and have carrier.
  const live = Object.values(networkInterfaces()).flatMap((addresses = []) => addresses);
  return statusFromReport(report, isRunning, new Set(live.map(({ address }) => parseIp(address) ?? address)));
}

/** A daemon on the bus has the last word. Without one, the state files do. */
function waitFor(goal: Goal, timeout: Duration, show: (text: string) => void): Promise<boolean> {
  const path = socketPath();
  const started = performance.now();
  let fromBus: { readonly status?: Status } | undefined;
  let shown = '';
  return new Promise((resolve) => {
    let isOver = false;
    function look(): void {
      const elapsed = performance.now() - started;
      if (isOver || (!fromBus && elapsed < FIRST_ANSWER)) return;
      const verdict = verdictOn(fromBus?.status ?? statusFromFiles(), goal);
      isOver = verdict !== undefined || elapsed >= timeout;
      const text = isOver ? lastLine(elapsed, timeout, goal, verdict === true) : progressLine(elapsed, timeout);
      if (text !== shown) show(text);
      shown = text;
      if (isOver) resolve(verdict === true);
    }
    const hear = (status?: Status): void => {
      fromBus = { status };
      look();
    };
    setInterval(look, TICK);
    stayConnected(path, {
      joined: (connection) => void followDaemon(connection, hear).catch(() => hear()),
      absent: () => hear(),
      complain: (problem) => writeStderr(`${PROGRAM.name}: ${printable(problem)}\n`),
    });
  });
}

/** `-t5` and `-qt5`, which the option parser would take for a run of flags. */
const splitTimeout = (arg: string): string[] => /^(-[sqx]*t)(\d+)$/.exec(arg)?.slice(1) ?? [arg];

async function main(): Promise<number> {
  const invocation = await parseCommandLine(PROGRAM, process.argv.slice(2).flatMap(splitTimeout));
  if (!invocation) return 0;
  const { options } = invocation;
  const timeout = timeoutOf(options.timeout);
  const goal = { startup: options['wait-for-startup'] ?? false, impatient: options.exit ?? false };
  const isQuiet = options.quiet || timeout === 0;
  return (await waitFor(goal, timeout, isQuiet ? () => {} : writeStdout)) ? 0 : 1;
}

main().then(process.exit, (error: unknown) => {
  writeStderr(`${PROGRAM.name}: ${printable(messageOf(error))}\n`);
  process.exit(2);
});
