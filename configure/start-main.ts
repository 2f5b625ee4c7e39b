// The first steps of the runner and the daemon alike.
import { messageOf, UsageError } from '../src/base/errors.ts';
import type { Log } from '../src/base/log.ts';
import type { Clock } from '../src/base/time.ts';
import type { ConfigOptions } from '../src/config/load.ts';
import { Logger } from '../src/logging/logger.ts';
import { consoleSink } from '../src/logging/sinks.ts';
import { parentProcess } from '../src/platform/detach.ts';
import { nodeFiles } from '../src/platform/files.ts';
import { tryLock } from '../src/platform/lock.ts';
import { writeStderr, writeStdout } from '../src/platform/output.ts';
import { findNetworkManager, hasNetworkPrivilege } from '../src/platform/process.ts';
import { nodeProcesses } from '../src/platform/processes.ts';
import type { Exclusion } from './exclusion.ts';
import { usableConfig } from './run.ts';

export const exclusionWith = (clock: Clock, log: Log): Exclusion => ({
  pid: process.pid,
  clock,
  log,
  processes: nodeProcesses,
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
  writeStdout(printConfig(usableConfig(nodeFiles, options, log)));
  return 0;
}

/** Resolves to the exit status. Whatever goes wrong is one line on standard error. */
export function runProgram(name: string, main: (logger: Logger) => Promise<number>): Promise<number> {
  const parent = parentProcess();
  const logger = new Logger(consoleSink(name, parent ? (text) => parent.stderr(text) : writeStderr));
  return new Promise((resolve) => {
    const fail = (error: unknown): void => {
      // A fatal error is shown whatever the log level.
      logger.set({ level: logger.level === 'OFF' ? 'ERR' : logger.level, domains: 'DEFAULT' });
      logger.log('error', 'CORE', messageOf(error));
      if (error instanceof Error && !(error instanceof UsageError)) logger.log('debug', 'CORE', error.stack ?? '');
      resolve(error instanceof UsageError ? 2 : 1);
    };
    process.on('uncaughtException', fail);
    main(logger).then(resolve, fail);
  });
}
