// The native build's `#help`. It has no yargs, so the build has yargs render every text beforehand.
import { system } from '#host';
import { type Candidates, selectCandidates } from '../completion.ts';
import type { Program } from '../options.ts';

export interface ShellCompletion extends Candidates {
  readonly script: string;
}

export interface RenderedHelp {
  /** By command. The help of the program itself is under the empty name. */
  readonly help: Readonly<Record<string, string>>;
  readonly bash: ShellCompletion;
  readonly zsh: ShellCompletion;
}

/** The build puts the texts here, by the name of their program. */
declare const RENDERED_HELP: Readonly<Record<string, RenderedHelp>>;

function renderedFor({ name }: Program): RenderedHelp {
  const rendered = RENDERED_HELP[name];
  if (!rendered) throw new Error(`internal error: the help of ${name} was left out of this build`);
  return rendered;
}

/** yargs tells the shell by these two variables. */
function shellCompletion(program: Program): ShellCompletion {
  const isZsh = ['SHELL', 'ZSH_NAME'].some((name) => system.environment(name)?.includes('zsh'));
  return renderedFor(program)[isZsh ? 'zsh' : 'bash'];
}

export const helpText = async (program: Program, command = ''): Promise<string> =>
  renderedFor(program).help[command] ?? '';

export const completions = async (program: Program, words: readonly string[]): Promise<string> =>
  selectCandidates(program, shellCompletion(program), words).join('\n');

export const completionScript = async (program: Program): Promise<string> => shellCompletion(program).script;
