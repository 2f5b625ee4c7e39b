import type { RenderedHelp, ShellCompletion } from '../../src/cli/io/rendered-help.ts';
import { candidates, completionScript, helpText } from '../../src/cli/io/yargs-help.ts';
import type { Program } from '../../src/cli/options.ts';

/** yargs looks at the environment to tell which shell it is completing for. */
async function renderCompletion(program: Program, shell: string): Promise<ShellCompletion> {
  const { SHELL, ZSH_NAME } = process.env;
  Object.assign(process.env, { SHELL: shell, ZSH_NAME: '' });
  try {
    return { script: await completionScript(program), ...(await candidates(program)) };
  } finally {
    Object.assign(process.env, { SHELL: SHELL ?? '', ZSH_NAME: ZSH_NAME ?? '' });
  }
}

export async function renderHelp(program: Program): Promise<RenderedHelp> {
  const help: Record<string, string> = { '': await helpText(program) };
  for (const command of Object.keys(program.commands ?? {})) help[command] = await helpText(program, command);
  return { help, bash: await renderCompletion(program, 'bash'), zsh: await renderCompletion(program, 'zsh') };
}
