import { INSTALL, UNINSTALL } from '../../configure/install.ts';
import { RUNNER } from '../../configure/options.ts';
import { PROGRAM as GENERATOR } from '../../generator/options.ts';
import type { Program } from '../../src/cli/options.ts';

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
];
