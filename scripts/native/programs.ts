import { INSTALL, UNINSTALL } from '../../configure/install.ts';
import { RUNNER } from '../../configure/options.ts';
import { PROGRAM as GENERATOR } from '../../generator/options.ts';
import type { Program } from '../../src/cli/options.ts';
import { DAEMON } from '../../src/daemon/options.ts';
import { PROGRAM as ONLINE } from '../../src/online/options.ts';

export interface NativeProgram {
  /** The executable gets the first name, and the others are symbolic links to it. */
  readonly names: readonly [string, ...string[]];
  readonly entry: string;
  /** The command lines whose help and completion it has. */
  readonly commandLines: readonly Program[];
  /** Modules that are imported on demand, but by nearly every run. They are loaded when the program is built. */
  readonly preloaded: readonly string[];
}

export const PROGRAMS: readonly NativeProgram[] = [
  {
    names: ['nm-configure', 'nm-initrd-generator'],
    entry: 'configure/native-main.ts',
    commandLines: [RUNNER, INSTALL, UNINSTALL, GENERATOR],
    preloaded: ['yargs-parser'],
  },
  // These two are executables of their own, so that an initrd carries nothing of D-Bus.
  { names: ['nm-daemon'], entry: 'src/daemon/main.ts', commandLines: [DAEMON, RUNNER], preloaded: ['yargs-parser'] },
  { names: ['nm-online'], entry: 'src/online/main.ts', commandLines: [ONLINE], preloaded: ['yargs-parser'] },
];
