import { DEFAULT_FOLDERS, generateFrom, splitCmdline } from '../generator/index.ts';
import { moduleLoader } from '../generator/modprobe.ts';
import { SystemError, UsageError } from '../src/base/errors.ts';
import { parseCommandLine } from '../src/cli/command-line.ts';
import type { Config } from '../src/config/config.ts';
import type { ConfigOptions } from '../src/config/load.ts';
import type { Logger } from '../src/logging/logger.ts';
import { BootClock } from '../src/platform/clock.ts';
import { continueInBackground, parentProcess } from '../src/platform/detach.ts';
import { linuxFiles } from '../src/platform/files.ts';
import { openPlatform } from '../src/platform/index.ts';
import { writeStdout } from '../src/platform/output.ts';
import {
  absolutePath,
  changeDirectory,
  environment,
  nodePath,
  onSignal,
  programPath,
} from '../src/platform/process.ts';
import { linuxProcesses } from '../src/platform/processes.ts';
import { programs } from '../src/platform/programs.ts';
import type { Kernel } from '../src/platform-api.ts';
import { usableConfig } from '../src/startup/config.ts';
import { type Lock, takeLock } from '../src/startup/lock.ts';
import { configOptionsOf, withVersionAlias } from '../src/startup/options.ts';
import { lockSystem, printUsableConfig, requirePrivilege, runProgram } from '../src/startup/program-main.ts';
import { readBootHints } from '../src/state/boot-hints.ts';
import { INITRD_DIRECTORY } from '../src/state/paths.ts';
import { RUNNER, type RunnerOptions } from './options.ts';
import { run } from './run.ts';

interface Call {
  readonly args: readonly string[];
  readonly options: RunnerOptions;
  readonly configOptions: ConfigOptions;
  readonly logger: Logger;
}

const cmdlineOf = ({ cmdline }: RunnerOptions): string =>
  typeof cmdline === 'string' ? cmdline : (linuxFiles.readText('/proc/cmdline') ?? '');

async function configure({ args, options, configOptions, logger }: Call): Promise<number> {
  requirePrivilege();
  const { log } = logger;
  const kernelArguments = splitCmdline(cmdlineOf(options));
  // Under initramfs-tools we stand in for ipconfig, which never switches IPv6 off.
  const implied = options.export === 'initramfs-tools' ? ['rd.net.ipv6-off=ignore'] : [];
  const generated =
    options.cmdline === undefined
      ? undefined
      : await generateFrom([...implied, ...kernelArguments], linuxFiles, DEFAULT_FOLDERS, moduleLoader(programs));
  const hints = generated?.hints ?? readBootHints(linuxFiles, INITRD_DIRECTORY);
  if (hints.debug && options['log-level'] === undefined) logger.set({ level: 'DEBUG' });
  const mode = configOptions.configureAndQuit ?? usableConfig(linuxFiles, configOptions).main.configureAndQuit;
  // A process that may have to stay does the whole job as a child, so that its sockets and its lock stay with it.
  const mayStay = mode !== 'initrd' || options.stay || options['keep-trying'] || hints.stay;
  const childStatus = mayStay ? await continueInBackground(args) : undefined;
  if (childStatus !== undefined) return childStatus;
  const parent = parentProcess();

  let isInterrupted = false;
  const interrupted = new Promise<void>((resolve) => {
    for (const signal of ['SIGTERM', 'SIGINT', 'SIGHUP'] as const) {
      onSignal(signal, () => {
        if (signal === 'SIGHUP' && parent) return;
        isInterrupted = true;
        resolve();
      });
    }
  });
  const platform = await openPlatform();
  const beforeEnding = (): void => void usableConfig(linuxFiles, configOptions);
  const claim = { role: 'runner', beforeEnding, isCancelled: () => isInterrupted } as const;
  const lock = await takeLock(lockSystem(platform.clock, log), claim).catch((error: unknown): Lock => {
    if (!(error instanceof SystemError)) throw error;
    log('warning', 'CORE', `${error.message}; going on, though another run could get in the way`);
    return { become: () => {} };
  });
  if (!lock) return 1;

  const detach = (status: number, config: Config): void => {
    lock.become('keeper');
    parent?.finish(status);
    changeDirectory('/');
    void import('../src/platform/system-log.ts').then(({ openSystemLog }) =>
      logger.redirect(openSystemLog(RUNNER.name, config.logging.backend, () => {})),
    );
  };
  const request = { platform, processes: linuxProcesses, logger, options, configOptions, kernelArguments };
  return run({ ...request, generated, hints, interrupted, detach: parent && detach });
}

async function release(command: 'stop' | 'flush' | 'handover', { options, logger: { log } }: Call): Promise<number> {
  requirePrivilege();
  const hints = readBootHints(linuxFiles, INITRD_DIRECTORY);
  const refusal = 'the root file system is on the network, so its addresses are not flushed';
  if (command === 'flush' && hints.networkRoot) throw new UsageError(refusal);
  const platform = await openPlatform();
  await takeLock(lockSystem(platform.clock, log), { role: 'runner', endsRunner: true });
  if (command === 'stop') return 0;
  const flushes = command === 'flush' || hints.handover === 'flush';
  if (flushes && hints.networkRoot) throw new UsageError(`${refusal}; remove rd.net.handover=flush`);
  // A supplicant that carries the root file system is worth more than a link that is free for the next manager.
  if (!hints.networkRoot) await (await import('../src/supplicant/leftovers.ts')).stopSupplicants(platform, log);
  if (!hints.networkRoot) await (await import('../src/ppp/pppd.ts')).stopSessions(platform);
  // The next manager starts a DHCP server of its own, and needs the ports.
  const { stopAllSharing } = await import('../src/sharing/leftovers.ts');
  await stopAllSharing(platform, log);
  const isClean = !flushes || (await (await import('./flush.ts')).flush(platform, log));
  const hasIpconfigFiles = platform.files.list('/run').some((name) => /^net6?-.+\.conf$/.test(name));
  if (command === 'handover' && (options.export === 'initramfs-tools' || hasIpconfigFiles))
    await (await import('./restore-ipv6.ts')).restoreIpv6(platform, log, hints);
  return isClean ? 0 : 1;
}

async function install(command: 'install' | 'uninstall', args: readonly string[]): Promise<number> {
  const installer = await import('./install.ts');
  const destdir = environment('DESTDIR');
  await installer[command](args, {
    files: linuxFiles,
    program: programPath(),
    node: nodePath,
    destdir: destdir ? absolutePath(destdir) : undefined,
    print: (line) => writeStdout(`${line}\n`),
  });
  return 0;
}

async function dispatch(args: readonly string[], logger: Logger): Promise<number> {
  const [first] = args;
  if (first === 'install' || first === 'uninstall') return install(first, args.slice(1));
  const invocation = await parseCommandLine(RUNNER, withVersionAlias(args));
  if (!invocation) return 0;
  const { command, options, positionals } = invocation;
  logger.set({ level: options['log-level'] ?? (options.debug ? 'DEBUG' : undefined), domains: options['log-domains'] });
  const given = configOptionsOf(options, environment('NM_CONFIG_ENABLE_TAG'));
  if (given.configureAndQuit === 'no')
    throw new UsageError('nm-configure always quits; nm-daemon is the one that stays');
  const configOptions = { ...given, defaultMode: linuxFiles.stat('/etc/initrd-release') ? 'initrd' : 'true' } as const;
  const call = { args, options, configOptions, logger };

  if (options['print-config']) return printUsableConfig(configOptions, logger.log);
  if (command === undefined) return configure(call);
  if (command === 'install' || command === 'uninstall') return install(command, positionals);
  if (command === 'stop' || command === 'flush' || command === 'handover') return release(command, call);
  if (command === 'try') return (await import('./trial/trial-main.ts')).tryProfiles(call);
  if (command === 'confirm') return (await import('./trial/trial-main.ts')).confirm(call);
  if (command === 'arguments') {
    const { to, json = false } = options;
    const request = { to, json, wanted: positionals, configOptions, log: logger.log, print: writeStdout, absolutePath };
    return (await import('./kernel-arguments/index.ts')).printArguments(await openPlatform(), request);
  }
  if (command === 'import') {
    const { running = false, write = false, json = false } = options;
    const config = usableConfig(linuxFiles, configOptions);
    const request = { paths: positionals.map(absolutePath), running, write, json, config, files: linuxFiles };
    const openKernel = async (): Promise<Kernel> => (await openPlatform()).kernel;
    return (await import('./import/index.ts')).importProfiles({
      ...request,
      openKernel,
      log: logger.log,
      print: writeStdout,
    });
  }
  return (await import('./inspect/index.ts')).inspect(command, {
    json: options.json ?? false,
    cmdline: options.cmdline === undefined ? undefined : cmdlineOf(options),
    paths: positionals,
    wait: options.wait ?? 'auto',
    configOptions,
    files: linuxFiles,
    openKernel: async () => (await openPlatform()).kernel,
    openHost: async () => (await import('../src/platform/programs.ts')).programs,
    clock: new BootClock(),
    write: writeStdout,
  });
}

export const runConfigure = (args: readonly string[]): Promise<number> =>
  runProgram(RUNNER.name, (logger) => dispatch(args, logger));
