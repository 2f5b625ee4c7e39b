import { messageOf, UsageError } from '../base/errors.ts';
import { printable } from '../base/text.ts';
import { type Clock, type Duration, seconds } from '../base/time.ts';
import { parseCommandLine } from '../cli/command-line.ts';
import { socketPath, stayConnected } from '../daemon/dbus/io/stay-connected.ts';
import { BootClock } from '../platform/clock.ts';
import { linuxFiles } from '../platform/files.ts';
import { LinuxKernel } from '../platform/kernel.ts';
import { isLocked } from '../platform/lock-status.ts';
import { writeStderr, writeStdout } from '../platform/output.ts';
import { environment, startProgram } from '../platform/process.ts';
import type { Kernel } from '../platform-api.ts';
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
  const [, digits] = /^\s*\+?(\d+)\s*$/.exec(environment('NM_ONLINE_TIMEOUT') ?? '') ?? [];
  const count = given ?? Number(digits ?? DEFAULT_TIMEOUT);
  if (count > MAX_TIMEOUT) throw new UsageError(`the time-out cannot be ${count} s; give at most ${MAX_TIMEOUT}`);
  return seconds(count);
}

/** It is opened on first use, because a daemon's answer makes it needless. */
let kernel: Promise<Kernel> | undefined;

/** The addresses of the links that are up and have carrier. */
async function liveAddresses(clock: Clock): Promise<Set<string>> {
  kernel ??= LinuxKernel.open(clock, linuxFiles);
  const opened = await kernel;
  const links = [...opened.links.values()].filter(({ up, running }) => up && running);
  return new Set(links.flatMap(({ index }) => opened.addresses(index)).map(({ address }) => address));
}

async function statusFromFiles(clock: Clock): Promise<Status | undefined> {
  // In this order, a run that ends meanwhile is not taken for one that was killed.
  const isRunning = isLocked(LOCK_PATH);
  const report = readReport(linuxFiles);
  if (!report) return isRunning ? STARTING : undefined;
  return statusFromReport(report, isRunning, await liveAddresses(clock));
}

/** A daemon on the bus has the last word. Without one, the state files do. */
async function waitFor(goal: Goal, timeout: Duration, show: (text: string) => void): Promise<boolean> {
  const clock = new BootClock();
  const started = clock.now();
  let fromBus: { readonly status?: Status } | undefined;
  let wake = (): void => {};
  const hear = (status?: Status): void => {
    fromBus = { status };
    wake();
  };
  stayConnected(socketPath(), clock, {
    joined: (connection) => void followDaemon(connection, hear).catch(() => hear()),
    absent: () => hear(),
    complain: (problem) => writeStderr(`${PROGRAM.name}: ${printable(problem)}\n`),
  });
  for (let shown = ''; ; ) {
    const woken = new Promise<void>((resolve) => {
      wake = resolve;
    });
    const elapsed = clock.now() - started;
    if (fromBus || elapsed >= FIRST_ANSWER) {
      const verdict = verdictOn(fromBus?.status ?? (await statusFromFiles(clock)), goal);
      const isOver = verdict !== undefined || elapsed >= timeout;
      const text = isOver ? lastLine(elapsed, timeout, goal, verdict === true) : progressLine(elapsed, timeout);
      if (text !== shown) show(text);
      shown = text;
      if (isOver) return verdict === true;
    }
    const cancelTick = clock.at(clock.now() + TICK, wake);
    await woken;
    cancelTick();
  }
}

/** `-t5` and `-qt5`, which the option parser would take for a run of flags. */
const splitTimeout = (arg: string): string[] => /^(-[sqx]*t)(\d+)$/.exec(arg)?.slice(1) ?? [arg];

async function main(args: readonly string[]): Promise<number> {
  const invocation = await parseCommandLine(PROGRAM, args.flatMap(splitTimeout));
  if (!invocation) return 0;
  const { options } = invocation;
  const timeout = timeoutOf(options.timeout);
  const goal = { startup: options['wait-for-startup'] ?? false, impatient: options.exit ?? false };
  const isQuiet = options.quiet || timeout === 0;
  return (await waitFor(goal, timeout, isQuiet ? () => {} : writeStdout)) ? 0 : 1;
}

startProgram(main, (error) => {
  writeStderr(`${PROGRAM.name}: ${printable(messageOf(error))}\n`);
  return 2;
});
