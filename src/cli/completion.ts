import type { Program } from './options.ts';

/** All that yargs offers for a program. For zsh, each word is followed by a colon and its description. */
export interface Candidates {
  readonly commands: readonly string[];
  readonly options: readonly string[];
}

const wordOf = (candidate: string): string => candidate.split(':', 1)[0] ?? '';

/** The values of the option that the line ends in, or ends after, if that option has a list of them. */
function choicesAt(program: Program, words: readonly string[]): string[] {
  const last = words.at(-1) ?? '';
  const [option = '', start] = last.startsWith('-') ? [last, ''] : [words.at(-2), last];
  const name = option.replace(/^-+/, '');
  const known = Object.entries(program.options).find(([long, { short }]) => long === name || short === name);
  return option.startsWith('-') ? (known?.[1].choices ?? []).filter((choice) => choice.startsWith(start)) : [];
}

/** Picks the candidates that fit a command line. `words` is the line so far, from the program's name on. */
export function selectCandidates(program: Program, candidates: Candidates, words: readonly string[]): string[] {
  const choices = choicesAt(program, words);
  if (choices.length > 0) return choices;
  const current = words.at(-1) ?? '';
  const isGiven = (option: string): boolean => {
    const short = program.options[option.slice(2)]?.short;
    return words.includes(option) || (short !== undefined && words.includes(`-${short}`));
  };
  const options = candidates.options.filter((candidate) => !isGiven(wordOf(candidate)));
  if (current.startsWith('-')) return options;
  const hasCommand = words.some((word) => Object.hasOwn(program.commands ?? {}, word));
  if (!hasCommand) return [...candidates.commands];
  return current === '' && !words.at(-2)?.startsWith('-') ? options : [];
}
