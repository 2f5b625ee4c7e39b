import { splitCmdline } from '../../../generator/index.ts';
import { messageOf } from '../../base/errors.ts';
import type { Log } from '../../base/log.ts';
import { dropVoidChanges } from '../../config/changes.ts';
import type { Config } from '../../config/config.ts';
import type { ConfigOptions } from '../../config/load.ts';
import { startEngine } from '../../engine/engine.ts';
import { loadLinkTypes } from '../../engine/links/index.ts';
import type { Logger } from '../../logging/logger.ts';
import { allowCoreDumps } from '../../platform/core-dumps.ts';
import { parentProcess } from '../../platform/detach.ts';
import { linuxFiles, parentOf } from '../../platform/files.ts';
import { openPlatform } from '../../platform/index.ts';
import { watchDirectory } from '../../platform/inotify.ts';
import { sendAuditRecord } from '../../platform/kernel-audit.ts';
import { environment, onExit, onSignal, processId } from '../../platform/process.ts';
import { linuxProcesses } from '../../platform/processes.ts';
import { notifyServiceManager } from '../../platform/system-log.ts';
import { openPluginStore, usableConfig } from '../../startup/config.ts';
import { takeLock } from '../../startup/lock.ts';
import { lockSystem } from '../../startup/program-main.ts';
import { readBootHints } from '../../state/boot-hints.ts';
import { INITRD_DIRECTORY } from '../../state/paths.ts';
import { Daemon } from '../daemon.ts';
import { startBus } from '../dbus/io/index.ts';
import { DAEMON, type DaemonFlags, PID_FILE } from '../options.ts';
import { answerSignal, REQUEST_SIGNALS } from '../signals.ts';
import { HOSTNAME_FILE } from '../static-hostname.ts';
import { fetchPage } from './fetch-page.ts';
import { followLogSettings } from './logging.ts';

/** For what the network can do without. */
function attempt<T>(log: Log, consequence: string, action: () => T): T | undefined {
  try {
    return action();
  } catch (error) {
    log('warning', 'CORE', `${messageOf(error)}; ${consequence}`);
    return undefined;
  }
}

function writePidFile(flags: DaemonFlags, log: Log): void {
  const path = flags['pid-file'] || PID_FILE;
  const write = (): void => {
    // Replacing would put a plain file in the place of /dev/null.
    if (linuxFiles.stat(path)?.kind === 'other') return;
    linuxFiles.replace(path, `${processId()}\n`);
    onExit(() => attempt(log, 'remove it by hand', () => linuxFiles.remove(path)));
  };
  attempt(log, 'going on without a pid file', write);
}

function watchHostnameFile(daemon: Daemon): void {
  const directory = parentOf(HOSTNAME_FILE);
  const heard = (name: string | undefined): void => {
    if (name === undefined || `${directory}/${name}` === HOSTNAME_FILE) daemon.refreshHostname();
  };
  attempt(daemon.log, `a change of ${HOSTNAME_FILE} needs SIGHUP`, () => watchDirectory(directory, heard));
}

/** Runs the daemon in this process, and resolves to the exit status once a signal has stopped it. */
export async function serve(flags: DaemonFlags, configOptions: ConfigOptions, logger: Logger): Promise<number> {
  const { log } = logger;
  const notify = (state: string): void => attempt(log, 'check NOTIFY_SOCKET', () => notifyServiceManager(state));
  let daemon: Daemon | undefined;
  let isStopping = false;
  const stopped = new Promise<void>((resolve) => {
    const stop = (): void => {
      isStopping = true;
      resolve();
    };
    for (const signal of ['SIGTERM', 'SIGINT'] as const) onSignal(signal, stop);
  });
  // One that comes sooner asks for nothing that the start does not do anyway.
  for (const signal of REQUEST_SIGNALS)
    onSignal(signal, () => daemon && !isStopping && void answerSignal(daemon, signal));

  const platform = await openPlatform();
  await loadLinkTypes();
  if (!(await takeLock(lockSystem(platform.clock, log), { role: 'daemon', isCancelled: () => isStopping }))) return 0;
  const applyLogSettings = followLogSettings(logger, flags);
  const rereadConfig = (): Config => {
    applyLogSettings(usableConfig(linuxFiles, configOptions).logging);
    const config = usableConfig(linuxFiles, configOptions, log);
    return attempt(log, 'it is left as it is', () => dropVoidChanges(linuxFiles, config)) ?? config;
  };
  const config = rereadConfig();
  log('info', 'CORE', `version ${DAEMON.version} is starting`);
  if (config.main.allowsCoreDumps) attempt(log, 'set LimitCORE= in the unit', allowCoreDumps);
  writePidFile(flags, log);
  daemon = new Daemon({
    platform,
    logger,
    config,
    rereadConfig,
    foreignStore: await openPluginStore(config),
    startEngine,
    fetchPage,
    sendAuditRecord: (text) =>
      attempt(log, 'allow CAP_AUDIT_WRITE, or set audit=false in [logging]', () => sendAuditRecord(text)),
    processes: linuxProcesses,
    busAddress: environment('DBUS_SYSTEM_BUS_ADDRESS'),
    hints: readBootHints(linuxFiles, INITRD_DIRECTORY),
    kernelArguments: splitCmdline(linuxFiles.readText('/proc/cmdline') ?? ''),
  });
  watchHostnameFile(daemon);
  const bus = startBus(daemon);
  // Units that are ordered after ours may call nmcli at once.
  await Promise.race([bus.started, stopped]);
  if (!isStopping) notify('READY=1');
  parentProcess()?.finish(0);

  await stopped;
  notify('STOPPING=1');
  await daemon.vpns.stop();
  await bus.stop();
  await daemon.stop();
  log('info', 'CORE', 'stopped, with the network left as it is');
  return 0;
}
