import yargs, { type Argv, type Options } from 'yargs';
import { type Candidates, selectCandidates } from '../completion.ts';
import type { Option, Positional, Program } from '../options.ts';

const YARGS_TYPES = { flag: 'boolean', text: 'string', number: 'number', list: 'string', optional: 'string' } as const;

const yargsOption = ({ type, describe, short, choices, defaultDescription, hidden }: Option): Options => ({
  type: YARGS_TYPES[type],
  describe,
  hidden,
  defaultDescription,
  ...(short && { alias: short }),
  ...(choices && { choices }),
});

const synopsis = (command: string, positionals: readonly Positional[]): string =>
  [
    command,
    ...positionals.map(({ name, required, many }) => {
      const word = many ? `${name}..` : name;
      return required ? `<${word}>` : `[${word}]`;
    }),
  ].join(' ');

function addCommand(parser: Argv, name: string, describe: string, positionals: readonly Positional[] = []): void {
  parser.command(synopsis(name, positionals), describe, (command) => {
    for (const positional of positionals) command.positional(positional.name, { describe: positional.describe });
  });
}

function parserFor(program: Program): Argv {
  const parser = yargs()
    .scriptName(program.name)
    .locale('en')
    .wrap(100)
    .parserConfiguration({ 'boolean-negation': false, 'camel-case-expansion': false })
    .version(program.version)
    .option('completion', { type: 'boolean', describe: 'Print a shell completion script' });
  addCommand(parser, '$0', program.describe, program.positionals);
  for (const [name, { describe, positionals }] of Object.entries(program.commands ?? {})) {
    addCommand(parser, name, describe, positionals);
  }
  for (const [name, option] of Object.entries(program.options)) parser.option(name, yargsOption(option));
  for (const [command, describe] of program.examples ?? []) parser.example(command, describe);
  return program.epilogue === undefined ? parser : parser.epilogue(program.epilogue);
}

export const helpText = (program: Program, command?: string): Promise<string> =>
  new Promise((resolve) => {
    const args = command === undefined ? ['--help'] : [command, '--help'];
    parserFor(program).parse(args, {}, (_error, _values, output) => resolve(output));
  });

export async function candidates(program: Program): Promise<Candidates> {
  // yargs also offers its name for the default command, and short options with two dashes.
  const offered = async (start: string): Promise<string[]> =>
    (await parserFor(program).getCompletion([program.name, start])).filter((word) => !/^(\$0|--.(:|$))/.test(word));
  return { commands: await offered(''), options: await offered('--') };
}

/** `words` is the command line so far, from the program's name on. */
export const completions = async (program: Program, words: readonly string[]): Promise<string> =>
  selectCandidates(program, await candidates(program), words).join('\n');

export const completionScript = (program: Program): Promise<string> =>
  new Promise((resolve) => {
    const parser = yargs();
    // yargs takes the word that the script's header tells people to type, though its typings do not say so.
    const printer: { showCompletionScript(name: string, word: string): unknown } = parser;
    // What yargs prints while it parses goes to the callback.
    parser.command('$0', false, {}, () => void printer.showCompletionScript(program.name, '--completion'));
    parser.parse([], {}, (_error, _values, output) => resolve(output));
  });
