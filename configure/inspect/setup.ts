import { generate } from '../../generator/generate.ts';
import { DEFAULT_FOLDERS, splitCmdline } from '../../generator/index.ts';
import type { Diagnostic } from '../../src/base/diagnostic.ts';
import { hasCode } from '../../src/base/errors.ts';
import type { ReadOnlyFiles } from '../../src/base/files.ts';
import type { Config } from '../../src/config/config.ts';
import { loadConfig } from '../../src/config/load.ts';
import { readManagerState } from '../../src/config/state-files.ts';
import { isGenerated } from '../../src/engine/profiles/predicates.ts';
import { loadProfiles, PROFILE_FOLDERS, type ProfileFolders, type StoredProfile } from '../../src/profile/store.ts';
import { type BootHints, readBootHints } from '../../src/state/boot-hints.ts';
import { isUuidInUse } from '../../src/state/former-uuids.ts';
import { INITRD_DIRECTORY } from '../../src/state/paths.ts';
import { pluginStore } from '../../src/stores/plugins.ts';
import { withGeneratedInMemory } from '../in-memory.ts';
import type { InspectRequest } from './request.ts';

/** What a run with the same flags would start from. */
export interface Setup {
  /** These are the machine's files, plus those that the generator would write. */
  readonly files: ReadOnlyFiles;
  readonly generatedPaths: ReadonlySet<string>;
  readonly kernelArguments: readonly string[];
  readonly hints: BootHints;
  readonly config: Config;
  /** This error in the configuration would keep a run from starting. */
  readonly configurationError: Diagnostic | undefined;
  readonly mode: 'initrd' | 'true';
  readonly enabled: boolean;
  readonly folders: ProfileFolders;
  readonly profiles: readonly StoredProfile[];
  /** It is false if some profiles can be read only by root. */
  readonly seesAllProfiles: boolean;
  readonly argumentDiagnostics: readonly Diagnostic[];
  readonly fileDiagnostics: readonly Diagnostic[];
}

function notingDenials(files: ReadOnlyFiles, denied: () => void): ReadOnlyFiles {
  const noting =
    <T>(call: (path: string) => T) =>
    (path: string): T => {
      try {
        return call(path);
      } catch (error) {
        if (hasCode(error, 'EACCES')) denied();
        throw error;
      }
    };
  return {
    read: noting((path) => files.read(path)),
    readText: noting((path) => files.readText(path)),
    list: noting((path) => files.list(path)),
    stat: noting((path) => files.stat(path)),
    readLink: noting((path) => files.readLink(path)),
  };
}

export function loadSetup(request: Pick<InspectRequest, 'cmdline' | 'configOptions' | 'clock' | 'files'>): Setup {
  const { cmdline, configOptions, clock } = request;
  const kernelArguments = splitCmdline(cmdline ?? request.files.readText('/proc/cmdline') ?? '');
  const generated = cmdline === undefined ? undefined : generate(kernelArguments, request.files, DEFAULT_FOLDERS);
  const outputs = [...(generated?.profiles ?? []), ...(generated?.configuration ?? [])];
  const files = generated ? withGeneratedInMemory(request.files, generated, clock.wallClock()) : request.files;

  const { config, diagnostics } = loadConfig(files, configOptions);
  const manager = readManagerState(files, config.source.stateFile);
  const folders = { ...PROFILE_FOLDERS, etc: config.keyfile.path };
  let wasDenied = false;
  const stored = loadProfiles(
    notingDenials(files, () => {
      wasDenied = true;
    }),
    folders,
    (uuid) => isUuidInUse(files, config, uuid),
    pluginStore(config),
  );
  return {
    files,
    generatedPaths: new Set(outputs.map(({ path }) => path)),
    kernelArguments,
    hints: generated?.hints ?? readBootHints(files, INITRD_DIRECTORY),
    config,
    configurationError: diagnostics.find(({ severity }) => severity === 'error'),
    mode: config.main.configureAndQuit === 'initrd' ? 'initrd' : 'true',
    enabled: stored.profiles.some(isGenerated) || manager.state.networkingEnabled,
    folders,
    profiles: stored.profiles,
    seesAllProfiles: !wasDenied,
    argumentDiagnostics: generated?.diagnostics ?? [],
    fileDiagnostics: [...diagnostics, ...manager.diagnostics, ...stored.diagnostics],
  };
}
