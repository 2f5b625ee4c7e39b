import type { ReadOnlyFiles } from '../../src/base/files.ts';
import type { Clock } from '../../src/base/time.ts';
import type { ConfigOptions } from '../../src/config/load.ts';
import type { Host, Kernel } from '../../src/platform-api.ts';

export interface InspectRequest {
  readonly json: boolean;
  /** The text of `--cmdline`. The caller has already read it from /proc/cmdline if it had to. */
  readonly cmdline?: string;
  /** `check`'s FILE arguments, as typed. */
  readonly paths: readonly string[];
  readonly wait: 'auto' | 'all';
  readonly configOptions: ConfigOptions;
  readonly files: ReadOnlyFiles;
  openKernel(): Promise<Kernel>;
  /** `plan` reads Open vSwitch's database with its program. */
  openHost(): Promise<Pick<Host, 'findProgram' | 'run'>>;
  readonly clock: Clock;
  /** Writes to standard output. */
  write(text: string): void;
}

/** What a command found, as JSON and as text. */
export interface Answer {
  readonly status: number;
  readonly json: object;
  readonly lines: readonly string[];
}
