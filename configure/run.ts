import type { Generated } from '../generator/index.ts';
import { formatDiagnostic } from '../src/base/diagnostic.ts';
import { messageOf } from '../src/base/errors.ts';
import type { ReadOnlyFiles } from '../src/base/files.ts';
import { seconds } from '../src/base/time.ts';
import type { Config } from '../src/config/config.ts';
import type { ConfigOptions } from '../src/config/load.ts';
import { readManagerState } from '../src/config/state-files.ts';
import type { Processes } from '../src/dns/backend.ts';
import { DnsManager } from '../src/dns/manager.ts';
import type { EngineOptions, ProfileEntry } from '../src/engine/api.ts';
import { Core } from '../src/engine/core.ts';
import { isGenerated } from '../src/engine/profiles/predicates.ts';
import type { Logger } from '../src/logging/logger.ts';
import type { Platform } from '../src/platform-api.ts';
import { reportUnapplied } from '../src/profile/inspect.ts';
import { loadProfiles, PROFILE_FOLDERS, saveProfile } from '../src/profile/store.ts';
import { logDiagnostics, openPluginStore, usableConfig } from '../src/startup/config.ts';
import type { BootHints } from '../src/state/boot-hints.ts';
import { carryOverLeases, isUuidInUse } from '../src/state/former-uuids.ts';
import { readerFor, storeGenerated } from './arguments.ts';
import { announce, remind } from './messages.ts';
import type { RunnerOptions } from './options.ts';
import { hasWorkLeft } from './work-left.ts';

export interface RunRequest {
  readonly platform: Platform;
  readonly processes: Processes;
  readonly logger: Logger;
  readonly options: RunnerOptions;
  readonly configOptions: ConfigOptions;
  readonly kernelArguments: readonly string[];
  readonly generated: Generated | undefined;
  readonly hints: BootHints;
  /** A trial gives these in place of what the files say. */
  readonly given?: { readonly config: Config; readonly profiles: readonly ProfileEntry[]; readonly dns: DnsManager };
  /** Resolves on SIGTERM and the like. */
  readonly interrupted: Promise<void>;
  /** Lets whoever started us go on while this process stays. Absent where it must not stay. */
  readonly detach?: (status: number, config: Config) => void;
}

/** The files to read from. With /run full, the boot goes on from memory. */
async function withGenerated({ platform: { files, clock }, generated, logger }: RunRequest): Promise<ReadOnlyFiles> {
  if (!generated) return files;
  for (const diagnostic of generated.diagnostics) logger.log('warning', 'SETTINGS', formatDiagnostic(diagnostic));
  try {
    storeGenerated(files, generated);
    return files;
  } catch (error) {
    logger.log('warning', 'CORE', `${messageOf(error)}; nothing can take over from this run until /run has room`);
    return (await import('./in-memory.ts')).withGeneratedInMemory(files, generated, clock.wallClock());
  }
}

type ServerParts = Pick<EngineOptions, 'dispatch' | 'hasScripts' | 'storeDefault'> & { settled?(): Promise<void> };

/** What a server has and an initrd lacks: dispatcher scripts and automatic profiles. */
async function serverParts(
  { platform, logger: { log } }: RunRequest,
  config: Config,
  dns: DnsManager,
): Promise<ServerParts> {
  const { files, host } = platform;
  const { Dispatcher } = await import('../src/dispatcher/dispatcher.ts');
  const dispatcher = new Dispatcher({ files, host, log, timeLimit: () => config.main.dispatcherTimeout });
  return {
    dispatch: (event) => dns.settled().then(() => dispatcher.dispatch(event)),
    hasScripts: (action) => dispatcher.hasScripts(action),
    storeDefault: (profile) => saveProfile(files, PROFILE_FOLDERS, profile, 'run'),
    settled: () => dispatcher.settled(),
  };
}

async function exportTo({ options, platform, logger }: RunRequest): Promise<void> {
  if (options.export === undefined) return;
  try {
    (await import('./export.ts')).exportState(options.export, platform.files);
  } catch (error) {
    logger.log('warning', 'CORE', `${messageOf(error)}; the scripts of ${options.export} will not see the network`);
  }
}

async function storedProfiles(
  { platform, generated, logger: { log } }: RunRequest,
  files: ReadOnlyFiles,
  config: Config,
): Promise<ProfileEntry[]> {
  const folders = { ...PROFILE_FOLDERS, etc: config.keyfile.path };
  const isInUse = (uuid: string): boolean => isUuidInUse(files, config, uuid);
  const plugins = await openPluginStore(config);
  const { profiles, diagnostics } = loadProfiles(files, folders, isInUse, plugins, readerFor(generated));
  carryOverLeases(platform.files, log, profiles);
  logDiagnostics(log, diagnostics);
  for (const { profile, path, places } of profiles) {
    if (profile.connection.autoconnect !== false) logDiagnostics(log, reportUnapplied(profile, path, places));
  }
  return profiles;
}

/** Configures the network, and resolves to the exit status once there is nothing more to do. */
export async function run(request: RunRequest): Promise<number> {
  const { platform, processes, logger, options, hints, kernelArguments, detach, given } = request;
  const { clock } = platform;
  const { log } = logger;
  const startedAt = clock.now();
  const files = await withGenerated(request);
  const config = given?.config ?? usableConfig(files, request.configOptions, log);
  if (options['log-level'] === undefined && !options.debug && !hints.debug)
    logger.configure({ ...config.logging, ...(options['log-domains'] !== undefined && { domains: undefined }) });
  const mode = config.main.configureAndQuit === 'initrd' ? 'initrd' : 'true';
  const profiles = given?.profiles ?? (await storedProfiles(request, files, config));
  // The kernel arguments of this boot outrank a switch that was thrown in an earlier one.
  const switches = profiles.some(isGenerated) ? undefined : readManagerState(files, config.source.stateFile).state;
  const enabled = switches?.networkingEnabled ?? true;

  const dns =
    given?.dns ?? new DnsManager({ files: platform.files, host: platform.host, clock, processes, log }, config);
  const server = mode === 'true' ? await serverParts(request, config, dns) : {};
  const applied = mode === 'true' ? await import('./applied-profiles.ts') : undefined;
  const core = new Core(
    {
      platform,
      log,
      mode,
      stays: detach !== undefined,
      config,
      profiles,
      hints,
      kernelArguments,
      enabled,
      wifiEnabled: switches?.wirelessEnabled,
      dns,
      ...server,
    },
    { wait: options.wait ?? 'auto', timeout: options.timeout ? seconds(options.timeout) : Infinity },
  );
  applied?.recordApplied(platform.files, log, core.publisher.summary.started, profiles);
  if (!given) applied?.forgetBaseline(platform.files, log);
  let isInterrupted = false;
  const interrupted = request.interrupted.then(() => {
    isInterrupted = true;
    core.hurry();
  });
  const settle = async (): Promise<void> => {
    await dns.settled();
    await Promise.race([server.settled?.(), interrupted]);
    await exportTo(request);
  };

  const stopReminding = remind(core, clock, log);
  const verdict = await core.verdict;
  stopReminding();
  const status = verdict.ready ? 0 : 1;
  const needsProcess = core.all.some((activation) => activation.needsProcess);
  // After a power cut a server may be up before its switch, and nobody is there to run us again.
  const isAskedToStay = mode === 'true' || Boolean(options.stay || hints.stay);
  const keepsTrying = enabled && (isAskedToStay || Boolean(options['keep-trying'])) && hasWorkLeft(core, verdict);
  const mustStay = core.all.some((activation) => activation.mustStay);
  const stays = detach && !isInterrupted && (keepsTrying || mustStay || (isAskedToStay && needsProcess));
  if (!stays) await core.leave();
  await settle();
  announce(core, verdict, clock.now() - startedAt, log);
  if (!stays) return status;

  if (!verdict.ready && enabled) log('info', 'CORE', 'still trying in the background; nm-configure stop ends that');
  detach(status, config);
  core.subscribe((event) => {
    if (event.type !== 'activation-state' || event.activation.state !== 'activated' || !options.export) return;
    core.publisher.publish();
    void exportTo(request);
  });
  await interrupted;
  await core.leave();
  await settle();
  return 0;
}
