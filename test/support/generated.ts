import { type Generated, generate } from '../../generator/generate.ts';
import { DEFAULT_FOLDERS, splitCmdline } from '../../generator/index.ts';
import { formatDiagnostic } from '../../src/base/diagnostic.ts';
import type { Profile } from '../../src/profile/profile.ts';
import { MemoryFiles, type Seed } from './memory-files.ts';

export interface Outcome extends Generated {
  readonly byName: Record<string, Profile>;
  readonly names: string[];
  readonly warnings: string[];
}

/** Runs the generator on a command line, on a machine that has only these files. */
export function generated(cmdline: string | readonly string[], seeds: Record<string, Seed> = {}): Outcome {
  const words = typeof cmdline === 'string' ? splitCmdline(cmdline) : cmdline;
  const result = generate(words, new MemoryFiles(seeds), DEFAULT_FOLDERS);
  return {
    ...result,
    byName: Object.fromEntries(result.profiles.map(({ name, profile }) => [name, profile])),
    names: result.profiles.map(({ name }) => name),
    warnings: result.diagnostics.map(formatDiagnostic),
  };
}
