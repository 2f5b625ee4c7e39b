// The first steps of the runner and the daemon alike.
import { messageOf, UsageError } from '../src/base/errors.ts';
import type { Log } from '../src/base/log.ts';
import type { Clock } from '../src/base/time.ts';
import type { ConfigOptions } from '../src/config/load.ts';
import { Logger } from '../src/logging/logger.ts';
import { consoleSink } from '../src/logging/sinks.ts';
import { parentProcess } from '../src/platform/detach.ts';
import { linuxFiles } from '../src/platform/files.ts';
import { tryLock } from '../src/platform/lock.ts';
import { writeStderr, writeStdout } from '../src/platform/output.ts';
import { hasNetworkPrivilege } from '../src/platform/privilege.ts';
import { onFatalError, processId } from '../src/platform/process.ts';
import { findNetworkManager, linuxProcesses } from '../src/platform/processes.ts';
import type { Exclusion } from './exclusion.ts';
import { usableConfig } from './run.ts';

export const exclusionWith = (clock: Clock, log: Log): Exclusion => ({
  pid: processId(),
  clock,
  log,
  processes: linuxProcesses,
  tryLock,
  findNetworkManager,
});

export function requirePrivilege(): void {
  if (hasNetworkPrivilege()) return;
  const fix = 'run it as root, or with CAP_NET_ADMIN and CAP_NET_RAW';
  throw new UsageError(`changing the network needs privilege; ${fix}`);
}

export async function printUsableConfig(options: ConfigOptions, log: Log): Promise<number> {
  const { printConfig } = await import('../src/config/print.ts');
  writeStdout(printConfig(usableConfig(linuxFiles, options, log)));
  return 0;
}

/** A process in the background has no standard error of its own, and speaks through its parent. */
function writeMessage(text: string): void {
  const parent = parentProcess();
  if (parent) parent.stderr(text);
  else writeStderr(text);
}

/** For `startProgram`: the way to report a failure until `runProgram` has its logger. */
export const reportFailureOf =
  (name: string) =>
  (error: unknown): number => {
    consoleSink(name, writeMessage)('error', 'CORE', messageOf(error));
    return 1;
  };

/** Resolves to the exit status. Whatever goes wrong is one line on standard error. */
export function runProgram(name: string, main: (logger: Logger) => Promise<number>): Promise<number> {
  const logger = new Logger(consoleSink(name, writeMessage));
  return new Promise((resolve) => {
    const fail = (error: unknown): void => {
      // A fatal error is shown whatever the log level.
      logger.set({ level: logger.level === 'OFF' ? 'ERR' : logger.level, domains: 'DEFAULT' });
      logger.log('error', 'CORE', messageOf(error));
      if (error instanceof Error && !(error instanceof UsageError)) logger.log('debug', 'CORE', error.stack ?? '');
      resolve(error instanceof UsageError ? 2 : 1);
    };
    onFatalError(fail);
    main(logger).then(resolve, fail);
  });
}
