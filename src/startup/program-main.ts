// The runner and the daemon both start with these steps.
import { messageOf, UsageError } from '../base/errors.ts';
import type { Log } from '../base/log.ts';
import type { Clock } from '../base/time.ts';
import type { ConfigOptions } from '../config/load.ts';
import { Logger } from '../logging/logger.ts';
import { consoleSink } from '../logging/sinks.ts';
import { parentProcess } from '../platform/detach.ts';
import { linuxFiles } from '../platform/files.ts';
import { tryLock } from '../platform/lock.ts';
import { writeStderr, writeStdout } from '../platform/output.ts';
import { hasNetworkPrivilege } from '../platform/privilege.ts';
import { onFatalError, processId } from '../platform/process.ts';
import { findNetworkManager, linuxProcesses } from '../platform/processes.ts';
import { usableConfig } from './config.ts';
import type { LockSystem } from './lock.ts';

export const lockSystem = (clock: Clock, log: Log): LockSystem => ({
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
  const { printConfig } = await import('../config/print.ts');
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
