import { formatDiagnostic } from '../src/base/diagnostic.ts';
import { messageOf, UsageError } from '../src/base/errors.ts';
import { printable } from '../src/base/text.ts';
import { parseCommandLine } from '../src/cli/command-line.ts';
import { nodeFiles } from '../src/platform/files.ts';
import { nodeHost } from '../src/platform/host.ts';
import { writeStderr, writeStdout } from '../src/platform/output.ts';
import { dumpGenerated } from './dump.ts';
import { DEFAULT_FOLDERS, type GeneratorFolders, generateFrom, writeGenerated } from './index.ts';
import { moduleLoader } from './modprobe.ts';
import { PROGRAM } from './options.ts';

const say = (line: string): void => writeStderr(`${PROGRAM.name}: ${line}\n`);

async function main(): Promise<void> {
  const invocation = await parseCommandLine(PROGRAM, process.argv.slice(2));
  if (!invocation || invocation.positionals.length === 0) return;
  const { options, positionals } = invocation;
  const folders: GeneratorFolders = {
    connections: options['connections-dir'] || DEFAULT_FOLDERS.connections,
    persistent: options['persistent-connections-dir'] || DEFAULT_FOLDERS.persistent,
    initrd: options['initrd-data-dir'] || DEFAULT_FOLDERS.initrd,
    configuration: options['run-config-dir'] || DEFAULT_FOLDERS.configuration,
    sysfs: options['sysfs-dir'] || DEFAULT_FOLDERS.sysfs,
  };
  const generated = await generateFrom(positionals, nodeFiles, folders, moduleLoader(nodeHost));
  for (const diagnostic of generated.diagnostics) say(`warning: ${formatDiagnostic(diagnostic)}`);
  if (options.stdout) writeStdout(dumpGenerated(generated));
  else writeGenerated(nodeFiles, generated, folders);
}

main().catch((error: unknown) => {
  say(printable(messageOf(error)));
  process.exitCode = error instanceof UsageError ? 2 : 1;
});
