import { printable } from '../../src/base/text.ts';

/** Some terminals add an empty line after one that fills all 80 columns. */
const WIDTH = 79;

/** A root path or a boot file's URL may hold a password with any character, so all up to the last `@` is hidden. */
const withoutLogins = (text: string): string =>
  text.replace(/(iscsi:|:\/\/(?=[^\s/:@[]*:(?!\d+\/|\/)))[\s\S]*@/i, '$1***@');

/** Every line of text goes through this function before it is printed. */
export const formatLines = (lines: readonly string[]): string =>
  lines.map((line) => `${printable(withoutLogins(line))}\n`).join('');

/** What is missing is `null`, so that every key is always there. */
export function formatJson(document: object): string {
  const safe = (_key: string, value: unknown): unknown =>
    typeof value === 'string' ? withoutLogins(value) : (value ?? null);
  const escaped = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  const text = JSON.stringify({ format: 1, ...document }, safe, 2);
  // JSON.stringify does not escape these control characters, which a terminal would obey.
  return `${text.replace(/[\x7f-\x9f\u2028-\u202e\u2066-\u2069]/g, escaped)}\n`;
}

/** Breaks at spaces. A word that is too long stays whole, so that a path can be copied. */
export function wrapped(text: string, first = '', indent = ' '.repeat(first.length)): string[] {
  const [opening = '', ...words] = printable(withoutLogins(text)).split(' ');
  const lines: string[] = [];
  let line = first + opening;
  for (const word of words) {
    if (line.length + 1 + word.length <= WIDTH) line += ` ${word}`;
    else {
      lines.push(line);
      line = indent + word;
    }
  }
  return [...lines, line];
}

const LABEL_WIDTH = 11;

/** Puts values under one label, each indented on its own line. Empty ones are left out. */
export const field = (label: string, ...values: readonly (string | undefined)[]): string[] =>
  values
    .filter((value) => value !== undefined && value !== '')
    .flatMap((value = '', at) => wrapped(value, `  ${(at === 0 ? label : '').padEnd(LABEL_WIDTH)}`));

/** Cuts a long list short for reading. `--json` gives all of it. */
export const firstFew = (items: readonly string[], limit: number): string[] =>
  items.length <= limit + 1 ? [...items] : [...items.slice(0, limit), `and ${items.length - limit} more`];
