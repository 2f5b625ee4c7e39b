import { formatDiagnostic } from '../src/base/diagnostic.ts';
import { messageOf, UsageError } from '../src/base/errors.ts';
import { printable } from '../src/base/text.ts';
import { parseCommandLine } from '../src/cli/command-line.ts';
import { linuxFiles } from '../src/platform/files.ts';
import { writeStderr, writeStdout } from '../src/platform/output.ts';
import { programs } from '../src/platform/programs.ts';
import { dumpGenerated } from './dump.ts';
import { DEFAULT_FOLDERS, type GeneratorFolders, generateFrom, writeGenerated } from './index.ts';
import { moduleLoader } from './modprobe.ts';
import { PROGRAM } from './options.ts';

const say = (line: string): void => writeStderr(`${PROGRAM.name}: ${line}\n`);

/** Resolves to the exit status. */
export async function runGenerator(args: readonly string[]): Promise<number> {
  const invocation = await parseCommandLine(PROGRAM, args);
  if (!invocation || invocation.positionals.length === 0) return 0;
  const { options, positionals } = invocation;
  const folders: GeneratorFolders = {
    connections: options['connections-dir'] || DEFAULT_FOLDERS.connections,
    persistent: options['persistent-connections-dir'] || DEFAULT_FOLDERS.persistent,
    initrd: options['initrd-data-dir'] || DEFAULT_FOLDERS.initrd,
    configuration: options['run-config-dir'] || DEFAULT_FOLDERS.configuration,
    sysfs: options['sysfs-dir'] || DEFAULT_FOLDERS.sysfs,
  };
  const generated = await generateFrom(positionals, linuxFiles, folders, moduleLoader(programs));
  for (const diagnostic of generated.diagnostics) say(`warning: ${formatDiagnostic(diagnostic)}`);
  if (options.stdout) writeStdout(dumpGenerated(generated));
  else writeGenerated(linuxFiles, generated, folders);
  return 0;
}

/** Says what went wrong, and gives the exit status. */
export function reportGeneratorFailure(error: unknown): number {
  say(printable(messageOf(error)));
  return error instanceof UsageError ? 2 : 1;
}
