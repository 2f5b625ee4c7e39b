import { version } from '../package.json';
import { formatDiagnostic } from '../src/base/diagnostic.ts';
import { messageOf, UsageError } from '../src/base/errors.ts';
import { printable } from '../src/base/text.ts';
import { parseCommandLine } from '../src/cli/command-line.ts';
import type { Option } from '../src/cli/options.ts';
import { nodeFiles } from '../src/platform/files.ts';
import { nodeHost } from '../src/platform/host.ts';
import { writeStderr, writeStdout } from '../src/platform/output.ts';
import { dumpGenerated } from './dump.ts';
import { DEFAULT_FOLDERS, type GeneratorFolders, generateFrom, writeGenerated } from './index.ts';
import { moduleLoader } from './modprobe.ts';

const folder = (short: string, describe: string, usual: string): Option & { type: 'text' } => ({
  type: 'text',
  short,
  describe,
  defaultDescription: usual,
});

const PROGRAM = {
  name: 'nm-initrd-generator',
  describe: 'Turns kernel arguments and firmware tables into NetworkManager profiles',
  version,
  options: {
    'connections-dir': folder('c', 'Where profiles go', DEFAULT_FOLDERS.connections),
    'persistent-connections-dir': folder(
      'p',
      'If it exists, rd.neednet invents no profile',
      DEFAULT_FOLDERS.persistent,
    ),
    'initrd-data-dir': folder('i', 'Where the host name and the boot hints go', DEFAULT_FOLDERS.initrd),
    'run-config-dir': folder('r', 'Where configuration files go', DEFAULT_FOLDERS.configuration),
    'sysfs-dir': folder('d', 'Where sysfs is mounted', DEFAULT_FOLDERS.sysfs),
    stdout: { type: 'flag', short: 's', describe: 'Print the result and write no file' },
  },
  positionals: [{ name: 'arguments', describe: 'Kernel arguments, after --', many: true }],
  examples: [['$0 --stdout -- ip=eth0:dhcp', 'Show the profile for DHCP on eth0']],
} as const;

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
