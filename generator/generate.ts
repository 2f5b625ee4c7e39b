import type { Diagnostic } from '../src/base/diagnostic.ts';
import type { ReadOnlyFiles } from '../src/base/files.ts';
import type { Profile } from '../src/profile/profile.ts';
import { writeProfile } from '../src/profile/write.ts';
import type { BootHints } from '../src/state/boot-hints.ts';
import type { Argument } from './argument.ts';
import { readHints } from './arguments/hints.ts';
import { selectArguments } from './arguments/names.ts';
import { type Named, readOptions } from './arguments/options.ts';
import { type ConfigurationFile, configurationFiles } from './configuration.ts';
import type { Context } from './context.ts';
import { Drafts } from './drafts.ts';
import { finishDrafts } from './finish.ts';
import { IBFT_FOLDER } from './firmware/ibft.ts';
import { Sysfs } from './firmware/sysfs.ts';
import { readArguments } from './read-arguments.ts';

export interface GeneratorFolders {
  readonly connections: string;
  /** The directory of stored profiles. If it exists, `rd.neednet` alone does not make a DHCP profile. */
  readonly persistent: string;
  readonly initrd: string;
  readonly configuration: string;
  readonly sysfs: string;
}

export interface GeneratedProfile {
  readonly name: string;
  readonly path: string;
  readonly profile: Profile;
  readonly text: string;
}

export interface Generated {
  readonly profiles: readonly GeneratedProfile[];
  readonly configuration: readonly (ConfigurationFile & { readonly path: string })[];
  readonly hostname?: string;
  readonly hints: BootHints;
  readonly diagnostics: readonly Diagnostic[];
  /** An argument asked for the iBFT, and sysfs has none. */
  readonly lacksIbft: boolean;
}

/**
 * Chooses a profile's file name. It is never hidden, nor one that NetworkManager takes for a backup, a certificate or a
 * temporary file.
 */
function fileName(name: string, taken: Set<string>): string {
  let stem = name.replace(/^\.|~$|\//g, '_').replace(/.\.(pem|der|[a-z0-9]{6})$/i, '$&_');
  while (taken.has(stem)) stem += '_';
  taken.add(stem);
  return `${stem}.nmconnection`;
}

function groupByName(args: readonly Argument[]): Named {
  const groups = new Map<string, Argument[]>();
  for (const argument of args) {
    const group = groups.get(argument.name);
    if (group) group.push(argument);
    else groups.set(argument.name, [argument]);
  }
  return (name) => groups.get(name) ?? [];
}

/** Depends only on the arguments and on what it reads of sysfs, and changes nothing. Bad input gives warnings. */
export function generate(words: readonly string[], files: ReadOnlyFiles, folders: GeneratorFolders): Generated {
  const diagnostics: Diagnostic[] = [];
  const args = selectArguments(words, diagnostics);
  const named = groupByName(args);
  const options = readOptions(named);
  const sysfs = new Sysfs(files, folders.sysfs, diagnostics);
  const context: Context = { options, sysfs, drafts: new Drafts(options), vlanParents: [] };
  const bootDevice = readArguments(args, named, context, () => files.stat(folders.persistent)?.kind === 'directory');
  const taken = new Set<string>();
  return {
    profiles: finishDrafts(context.drafts.all).map(({ name, profile }) => ({
      name,
      path: `${folders.connections}/${fileName(name, taken)}`,
      profile,
      text: writeProfile(profile),
    })),
    configuration: configurationFiles(options).map((file) => ({
      ...file,
      path: `${folders.configuration}/${file.name}`,
    })),
    hostname: context.hostname,
    hints: readHints(named, context, bootDevice?.name ?? bootDevice?.mac),
    diagnostics,
    lacksIbft: sysfs.missed.has(IBFT_FOLDER),
  };
}
