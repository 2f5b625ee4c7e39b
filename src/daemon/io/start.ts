import { runConfigure } from '../../../configure/runner-main.ts';
import { parseCommandLine } from '../../cli/command-line.ts';
import type { Logger } from '../../logging/logger.ts';
import { continueInBackground } from '../../platform/detach.ts';
import { linuxFiles } from '../../platform/files.ts';
import { absolutePath, changeDirectory, environment } from '../../platform/process.ts';
import { usableConfig } from '../../startup/config.ts';
import { configOptionsOf, withVersionAlias } from '../../startup/options.ts';
import { printUsableConfig, requirePrivilege, runProgram } from '../../startup/program-main.ts';
import { DAEMON, type DaemonFlags } from '../options.ts';
import { serve } from './serve.ts';

const PATH_FLAGS = [
  'config',
  'config-dir',
  'system-config-dir',
  'intern-config',
  'state-file',
  'no-auto-default',
  'pid-file',
] as const;

/** The daemon leaves the folder that it was started in, so as not to keep a file system busy. */
const withAbsolutePaths = (flags: DaemonFlags): DaemonFlags => ({
  ...flags,
  ...Object.fromEntries(PATH_FLAGS.flatMap((name) => (flags[name] ? [[name, absolutePath(flags[name])]] : []))),
});

async function start(args: readonly string[], logger: Logger): Promise<number> {
  const invocation = await parseCommandLine(DAEMON, withVersionAlias(args));
  if (!invocation) return 0;
  const flags = withAbsolutePaths(invocation.options);
  logger.set({ level: flags['log-level'], domains: flags['log-domains'] });
  const configOptions = configOptionsOf(flags, environment('NM_CONFIG_ENABLE_TAG'));
  if (flags['print-config']) return printUsableConfig(configOptions, logger.log);
  if (usableConfig(linuxFiles, configOptions).main.configureAndQuit !== 'no') return runConfigure(args);
  requirePrivilege();
  const childStatus = flags['no-daemon'] || flags.debug ? undefined : await continueInBackground(args);
  if (childStatus !== undefined) return childStatus;
  changeDirectory('/');
  // Whatever a reload finds in the files, this process does not quit.
  return serve(flags, { ...configOptions, configureAndQuit: 'no' }, logger);
}

/** Resolves to the exit status. */
export const runDaemon = (args: readonly string[]): Promise<number> =>
  runProgram(DAEMON.name, (logger) => start(args, logger));
