// The commands `try` and `confirm`. The trial runs in a process with a session of its own, which outlives the terminal.
import { system } from '#host';
import { hasCode, UsageError } from '../../src/base/errors.ts';
import { seconds } from '../../src/base/time.ts';
import type { Config } from '../../src/config/config.ts';
import type { ConfigOptions } from '../../src/config/load.ts';
import type { Logger } from '../../src/logging/logger.ts';
import { continueInBackground, parentProcess } from '../../src/platform/detach.ts';
import { linuxFiles } from '../../src/platform/files.ts';
import { openPlatform } from '../../src/platform/index.ts';
import { onEnter } from '../../src/platform/input.ts';
import { tryLock } from '../../src/platform/lock.ts';
import { O_WRONLY } from '../../src/platform/open-flags.ts';
import { writeStdout, writeTo } from '../../src/platform/output.ts';
import { changeDirectory, onSignal } from '../../src/platform/process.ts';
import { linuxProcesses, sendSignal } from '../../src/platform/processes.ts';
import { openSystemLog } from '../../src/platform/system-log.ts';
import type { Platform } from '../../src/platform-api.ts';
import { usableConfig } from '../../src/startup/config.ts';
import { type Lock, takeLock } from '../../src/startup/lock.ts';
import { lockSystem, requirePrivilege } from '../../src/startup/program-main.ts';
import { LOCK_PATH, RUN_DIRECTORY } from '../../src/state/paths.ts';
import { readReport } from '../../src/state/report.ts';
import { ROOT_ONLY } from '../applied-profiles.ts';
import { formatJson } from '../inspect/output.ts';
import { loadSetup } from '../inspect/setup.ts';
import { RUNNER, type RunnerOptions } from '../options.ts';
import { type Baseline, readBaseline } from './baseline.ts';
import { preflight } from './preflight.ts';
import { type Running, Trial } from './trial.ts';

export interface TrialCall {
  readonly args: readonly string[];
  readonly options: RunnerOptions;
  readonly configOptions: ConfigOptions;
  readonly logger: Logger;
}

const DEFAULT_SECONDS = 120;
/** No user may give this time-out. It tells a new background process to undo the trial of one that was killed. */
const ONLY_UNDO = 0;
/** Whoever removes this file decides the trial, so that a confirmation and the time-out cannot both win. */
const UNDECIDED_PATH = `${RUN_DIRECTORY}/nm-configure-undecided`;
/** The file holds this once the prompt is shown. An Enter that was typed earlier proves nothing about the new network. */
const ASKING = 'asking\n';
const REBOOT = 'the profile files are as you left them, so a reboot or the next run would still apply them';

const decide = (): boolean => system.files.unlink(UNDECIDED_PATH) === 0;

function trialProcess(): number | undefined {
  const attempt = tryLock(LOCK_PATH);
  if (attempt.type === 'held') return void attempt.release();
  const [, pid] = /^(\d+) trial\n/.exec(attempt.holder) ?? [];
  return pid === undefined ? undefined : Number(pid);
}

function confirmTrial(): boolean {
  const pid = trialProcess();
  if (pid === undefined || !decide()) return false;
  sendSignal(pid, 'SIGUSR2');
  return true;
}

export function confirm({ options, logger: { log } }: TrialCall): number {
  requirePrivilege();
  const confirmed = confirmTrial();
  if (options.json) writeStdout(formatJson({ confirmed }));
  if (confirmed) log('info', 'CORE', 'confirmed; the change stays');
  else log('error', 'CORE', 'no change is waiting to be confirmed; if its time ran out, run nm-configure try again');
  return confirmed ? 0 : 1;
}

const nextSignal = (...signals: ('SIGTERM' | 'SIGINT' | 'SIGUSR2')[]): Promise<void> =>
  new Promise((resolve) => {
    for (const signal of signals) onSignal(signal, resolve);
  });

/** Applies the profiles and waits. Resolves to the run if it was confirmed, and otherwise ends it. */
async function offer(
  apply: () => Promise<Running>,
  { clock }: Platform,
  { log }: Logger,
  timeout: number,
  signalled: Promise<void>,
): Promise<Running | undefined> {
  const deadline = clock.now() + seconds(timeout);
  const woken = Promise.race([signalled, new Promise<void>((resolve) => clock.at(deadline, resolve))]);
  log('info', 'CORE', `trying the profiles for ${timeout} s; nm-configure confirm keeps the change`);
  const running = await apply();
  if (await Promise.race([running.verdict, woken])) {
    const left = Math.max(0, Math.round((deadline - clock.now()) / 1000));
    // A file that `confirm` has just removed must not be created again.
    const descriptor = system.files.open(UNDECIDED_PATH, O_WRONLY, 0);
    if (descriptor >= 0) {
      writeTo(descriptor, ASKING);
      system.files.close(descriptor);
      log('info', 'CORE', REBOOT);
      log('info', 'CORE', `press Enter or run nm-configure confirm to keep this; it is undone in ${left} s`);
    }
    await woken;
  }
  if (!decide()) return running;
  await running.end();
  return undefined;
}

/** Lets the command return, and stays if the run has leases to renew. */
async function conclude(call: TrialCall, config: Config, lock: Lock, running: Running, kept: boolean): Promise<number> {
  const { logger, options } = call;
  const { ready, stays } = await running.verdict;
  const problems = readReport(linuxFiles)?.problems ?? [];
  if (kept) logger.log('info', 'CORE', 'confirmed; the change stays');
  else if (ready) logger.log('info', 'CORE', `the network is as it was; ${REBOOT}`);
  else logger.log('error', 'CORE', `the change is undone, but not all of the network is back; ${REBOOT}`);
  if (options.json) parentProcess()?.stdout(formatJson({ outcome: kept ? 'confirmed' : 'undone', ready, problems }));
  const status = kept ? 0 : 1;
  if (!stays) return status;
  const stopped = nextSignal('SIGTERM', 'SIGINT');
  lock.become('keeper');
  parentProcess()?.finish(status);
  changeDirectory('/');
  logger.redirect(openSystemLog(RUNNER.name, config.logging.backend, () => {}));
  await stopped;
  await running.end();
  return 0;
}

async function inBackground(call: TrialCall, timeout: number): Promise<number> {
  const { logger } = call;
  const { log } = logger;
  const configOptions = { ...call.configOptions, configureAndQuit: 'true' } as const;
  onSignal('SIGHUP', () => {});
  let isSignalled = false;
  const signalled = nextSignal('SIGTERM', 'SIGINT', 'SIGUSR2').then(() => {
    isSignalled = true;
  });
  const platform = await openPlatform();
  const { files, clock, kernel } = platform;
  usableConfig(files, configOptions);
  const load = (): ReturnType<typeof loadSetup> => loadSetup({ files, clock, configOptions });
  // A trial that is refused must not end the process that renews the leases.
  if (timeout !== ONLY_UNDO) {
    const setup = load();
    preflight(setup, kernel);
    await new Trial({ platform, processes: linuxProcesses, logger, configOptions }, setup).findBaseline();
  }
  const lock = await takeLock(lockSystem(clock, log), { role: 'runner', isCancelled: () => isSignalled });
  if (!lock) return 1;
  const setup = load();
  const trial = new Trial({ platform, processes: linuxProcesses, logger, configOptions }, setup);

  let baseline: Baseline | undefined;
  if (timeout === ONLY_UNDO) {
    baseline = readBaseline(files);
    if (!baseline) return 1;
  } else {
    const prepared = await trial.prepare();
    baseline = prepared.baseline;
    files.replace(UNDECIDED_PATH, '', ROOT_ONLY);
    lock.become('trial');
    const confirmed = await offer(prepared.apply, platform, logger, timeout, signalled);
    if (confirmed) {
      trial.keep();
      // A run that is still waiting for a link is ended by a signal, as any other is.
      void nextSignal('SIGTERM', 'SIGINT').then(confirmed.end);
      lock.become('runner');
      return conclude(call, setup.config, lock, confirmed, true);
    }
  }
  decide();
  lock.become('runner');
  const message = 'the change was not confirmed; putting the network back';
  log('warning', 'CORE', message);
  // The terminal is probably gone.
  openSystemLog(RUNNER.name, setup.config.logging.backend, () => {})('warning', 'CORE', message);
  return conclude(call, setup.config, lock, await trial.undo(baseline), false);
}

/** Resolves to the exit status: 0 if the change was confirmed, and 1 if it was undone. */
export async function tryProfiles(call: TrialCall): Promise<number> {
  const { args, options, logger } = call;
  const { timeout = DEFAULT_SECONDS } = options;
  if (parentProcess()) return inBackground(call, timeout);
  if (timeout === ONLY_UNDO) throw new UsageError('--timeout=0 leaves no time to confirm; give some seconds');
  if (options.cmdline !== undefined) throw new UsageError('try applies stored profiles; leave --cmdline out');
  requirePrivilege();
  const other = trialProcess();
  if (other !== undefined) {
    const fix = 'nm-configure confirm keeps it, and nm-configure stop undoes it';
    throw new UsageError(`another change is being tried (process ${other}); ${fix}`);
  }
  const listen = (): void => onEnter(() => void (linuxFiles.readText(UNDECIDED_PATH) === ASKING && confirmTrial()));
  const status = await continueInBackground(args, listen).catch((error: unknown) => {
    if (hasCode(error, 'ECHILD') && readBaseline(linuxFiles)) return 1;
    throw error;
  });
  if (status === undefined) return inBackground(call, timeout);
  // A trial that has come to its end, either way, has removed its baseline.
  if (status !== 1 || !readBaseline(linuxFiles) || trialProcess() !== undefined) return status;
  logger.log('warning', 'CORE', 'the background process has ended too soon, so another takes over');
  return (await continueInBackground([...args, `--timeout=${ONLY_UNDO}`])) ?? inBackground(call, ONLY_UNDO);
}
