// Man pages. Commands and options come from the table that the program parses with, so they cannot go stale.
import type { Option, Positional, Program } from '../../src/cli/options.ts';

export interface Manual {
  /** On the PATH. */
  readonly name: string;
  readonly section: number;
  readonly program: Program;
  /** Roff that describes the program, with a line `@USAGE@` where its commands, options and examples go. */
  readonly template: string;
  readonly date: Date;
}

const BUILT_IN: Program['options'] = {
  help: { type: 'flag', short: 'h', describe: 'Show help' },
  version: { type: 'flag', describe: 'Show the version' },
  completion: { type: 'flag', describe: 'Print a shell completion script' },
};

const escaped = (text: string): string =>
  text
    .replaceAll('\\', '\\e')
    .replaceAll('-', '\\-')
    .replace(/^(?=[.'])/gm, '\\&');

const bold = (text: string): string => `\\fB${escaped(text)}\\fR`;
const entry = (term: string, text: string): string => `.TP\n${term}\n${escaped(text)}`;
const sentence = (text: string): string => (text.endsWith('.') ? text : `${text}.`);

function operands(positionals: readonly Positional[] = []): string {
  return positionals
    .map(({ name, required, many }) => {
      const word = `\\fI${escaped(name)}\\fR${many ? '...' : ''}`;
      return required ? ` ${word}` : ` [${word}]`;
    })
    .join('');
}

function optionEntry(name: string, { type, short, choices, describe, defaultDescription }: Option): string {
  const value = `=${choices?.map(bold).join('|') ?? `\\fI${type === 'number' ? 'NUMBER' : 'TEXT'}\\fR`}`;
  const long = bold(`--${name}`) + (type === 'flag' ? '' : type === 'optional' ? `[${value}]` : value);
  const usual = defaultDescription ? ` Default: ${sentence(defaultDescription)}` : '';
  return entry(short ? `${bold(`-${short}`)}, ${long}` : long, sentence(describe) + usual);
}

function usage(name: string, { commands = {}, options, examples = [] }: Program): string {
  const sections = {
    COMMANDS: Object.entries(commands).map(([command, { describe, positionals }]) =>
      entry(bold(command) + operands(positionals), sentence(describe)),
    ),
    OPTIONS: Object.entries({ ...options, ...BUILT_IN })
      .filter(([, { hidden }]) => !hidden)
      .map(([option, details]) => optionEntry(option, details)),
    EXAMPLES: examples.map(([command, describe]) => entry(bold(command.replace('$0', name)), sentence(describe))),
  };
  return Object.entries(sections)
    .flatMap(([title, entries]) => (entries.length > 0 ? [`.SH ${title}`, ...entries] : []))
    .join('\n');
}

export function manualPage({ name, section, program, template, date }: Manual): string {
  const command = program.commands ? ' [\\fIcommand\\fR]' : '';
  return [
    `.TH ${escaped(name.toUpperCase())} ${section} ${date.toISOString().slice(0, 10)} "nm-configure ${program.version}"`,
    '.nh',
    '.ad l',
    '.SH NAME',
    `${escaped(name)} \\- ${escaped(program.describe.replace(/^./, (first) => first.toLowerCase()))}`,
    '.SH SYNOPSIS',
    `${bold(name)}${command} [\\fIoption\\fR...]${operands(program.positionals)}`,
    template.replace('@USAGE@', () => usage(name, program)),
  ].join('\n');
}
