import { UsageError } from '../base/errors.ts';
import { nearest, printable } from '../base/text.ts';
import type { Invocation, Option, OptionTable, Program } from './options.ts';

const BUILT_IN: OptionTable = {
  help: { type: 'flag', short: 'h', describe: '' },
  version: { type: 'flag', describe: '' },
  completion: { type: 'flag', describe: '' },
};

/** No argument can hold a NUL. It keeps yargs-parser from unquoting a value, and tells `--name=` from `--name`. */
const VALUE_MARK = '\0';

interface Words {
  readonly given: Readonly<Record<string, unknown>>;
  readonly words: string[];
}

const isCommand = (program: Program, word: string | undefined): word is string =>
  word !== undefined && Object.hasOwn(program.commands ?? {}, word);

const dashed = (name: string): string => (name.length === 1 ? `-${name}` : `--${name}`);

function suggestion(word: string, candidates: readonly string[], spell = (name: string): string => name): string {
  const match = nearest(word, candidates);
  return match === undefined ? '' : `; did you mean ${spell(match)}?`;
}

async function split(program: Program, table: OptionTable, args: readonly string[]): Promise<Words> {
  if (!args.some((arg) => arg.startsWith('-'))) return { given: {}, words: [...args] };
  const { default: parse } = await import('yargs-parser');
  // The parser's work grows with the square of the number of options, so it is told only of those that may be meant.
  const letters = args.filter((arg) => /^-(?!-\w\w)/.test(arg)).join();
  const text = args.join();
  const names = Object.keys(table).filter(
    (name) => text.includes(name) || letters.includes(table[name]?.short ?? '\0'),
  );
  const marked = args.map((arg, at) => {
    const [, name = '', value] = /^--([^=]+)(?:=(.*))?$/s.exec(arg) ?? [];
    const type = table[name]?.type;
    if (value !== undefined) return type === 'flag' ? arg : `--${name}=${VALUE_MARK}${value}`;
    return type === 'optional' && isCommand(program, args[at + 1]) ? `${arg}=` : arg;
  });
  const { _: words, ...given } = parse(marked, {
    boolean: names.filter((name) => table[name]?.type === 'flag'),
    string: names.filter((name) => table[name]?.type !== 'flag'),
    alias: Object.fromEntries(names.map((name) => [name, [table[name]?.short ?? []].flat()])),
    configuration: {
      'boolean-negation': false,
      'camel-case-expansion': false,
      'dot-notation': false,
      'parse-numbers': false,
      'parse-positional-numbers': false,
      'strip-aliased': true,
    },
  });
  return { given, words: words.map(String) };
}

function optionValue(name: string, { type, choices }: Option, given: unknown): unknown {
  if (type === 'flag') return [given].flat().at(-1) === true;
  const values = [given].flat().map((raw) => {
    if (raw === '' && type === 'optional') return true;
    if (raw === '') throw new UsageError(`--${name} needs a value, as in --${name}=${choices?.[0] ?? 'VALUE'}`);
    const text = String(raw).replace(VALUE_MARK, '');
    if (choices && !choices.includes(text)) {
      throw new UsageError(`--${name} cannot be '${printable(text)}'; use one of ${choices.join(', ')}`);
    }
    if (type !== 'number') return text;
    if (/^\d+(\.\d+)?$/.test(text)) return Number(text);
    throw new UsageError(`--${name} cannot be '${printable(text)}'; give a number, 0 or more`);
  });
  return type === 'list' ? values : values.at(-1);
}

function optionValues(table: OptionTable, given: Words['given']): Record<string, unknown> {
  return Object.fromEntries(
    Object.entries(given).map(([name, value]) => {
      const option = Object.hasOwn(table, name) ? table[name] : undefined;
      if (option) return [name, optionValue(name, option, value)];
      throw new UsageError(`unknown option ${printable(dashed(name))}${suggestion(name, Object.keys(table), dashed)}`);
    }),
  );
}

function checkPositionals(program: Program, command: string | undefined, words: readonly string[]): void {
  const expected = (command === undefined ? program : program.commands?.[command])?.positionals ?? [];
  const missing = expected[words.length];
  if (missing?.required) throw new UsageError(`missing ${missing.name}: ${missing.describe}`);
  const extra = expected.at(-1)?.many ? undefined : words[expected.length];
  if (extra === undefined) return;
  const commands = command === undefined ? Object.keys(program.commands ?? {}) : [];
  const noun = commands.length > 0 ? 'unknown command' : 'unexpected argument';
  throw new UsageError(`${noun} '${printable(extra)}'${suggestion(extra, commands)}`);
}

/**
 * Resolves to undefined where it has printed help, the version or completions, and the program should exit 0.
 * On wrong usage it prints the help to standard error and throws a `UsageError`, for the caller to print.
 * yargs takes longer to load than Node.js takes to start, so a valid command line never loads it.
 */
export async function parseCommandLine<const P extends Program>(
  program: P,
  args: readonly string[],
): Promise<Invocation<P> | undefined> {
  if (args[0] === '--get-yargs-completions') {
    console.log(await (await import('#help')).completions(program, args.slice(1)));
    return undefined;
  }
  const table = { ...BUILT_IN, ...program.options };
  const end = args.includes('--') ? args.indexOf('--') : args.length;
  const { given, words } = await split(program, table, args.slice(0, end));
  const command = isCommand(program, words[0]) ? words.shift() : undefined;
  if (given.help) console.log(await (await import('#help')).helpText(program, command));
  else if (given.version) console.log(program.version);
  else if (given.completion) console.log(await (await import('#help')).completionScript(program));
  if (given.help || given.version || given.completion) return undefined;
  try {
    const options = optionValues(table, given);
    const positionals = words.concat(args.slice(end + 1));
    checkPositionals(program, command, positionals);
    return { command, options, positionals } as Invocation<P>;
  } catch (error) {
    console.error(`${await (await import('#help')).helpText(program, command)}\n`);
    throw error;
  }
}
