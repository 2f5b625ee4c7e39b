/** The syntax that device lists, connection lists and `[.config] enable` share. */

const UNESCAPED: Readonly<Record<string, string>> = {
  s: ' ',
  n: '\n',
  t: '\t',
  r: '\r',
  '\\': '\\',
  ',': ',',
  ';': ';',
};
const ESCAPED: Readonly<Record<string, string>> = { ' ': '\\s', '\n': '\\n', '\t': '\\t', '\r': '\\r' };

/** Splits a raw value at commas and semicolons, and trims whatever space is not escaped. */
export function splitSpecs(raw: string): string[] {
  const specs: string[] = [];
  let spec = '';
  let space = '';
  for (const [token] of `${raw},`.matchAll(/\\(?!.$).|./gs)) {
    if (token === ',' || token === ';') {
      if (spec !== '') specs.push(spec);
      spec = space = '';
    } else if (/^[ \t-\r]$/.test(token)) {
      if (spec !== '') space += token;
    } else if (token !== '\\') {
      spec += space + (token.length === 2 ? (UNESCAPED[token.slice(1)] ?? token) : token);
      space = '';
    }
  }
  return specs;
}

export const joinSpecs = (specs: readonly string[]): string =>
  specs
    .map((spec) => spec.replace(/[\\,;\n\r]|^[ \t]|[ \t]$/g, (character) => ESCAPED[character] ?? `\\${character}`))
    .join(',');

export type Test<Subject> = (subject: Subject) => boolean;

export interface Spec {
  readonly negated: boolean;
  /** In lower case; empty where the text has no colon. */
  readonly tag: string;
  readonly argument: string;
  /** Tag and argument as written. */
  readonly text: string;
}

export interface SpecList<Subject> {
  readonly included: readonly Test<Subject>[];
  readonly excluded: readonly Test<Subject>[];
  /** Specs that can match nothing, for a warning. */
  readonly malformed: readonly string[];
}

/** `compile` returns undefined for a spec that it does not understand. */
export function compileSpecs<Subject>(
  specs: readonly string[],
  compile: (spec: Spec) => Test<Subject> | undefined,
): SpecList<Subject> {
  const included: Test<Subject>[] = [];
  const excluded: Test<Subject>[] = [];
  const malformed: string[] = [];
  for (const written of specs) {
    const text = written.replace(/^except:/i, '');
    const negated = text !== written;
    const colon = text.indexOf(':');
    const tag = text.slice(0, Math.max(colon, 0)).toLowerCase();
    const test = text === '*' ? (): boolean => true : compile({ negated, tag, argument: text.slice(colon + 1), text });
    if (!test) malformed.push(written);
    // A malformed item stays in the list and matches nothing. Dropping it could leave only exceptions, and such a list
    // matches everything else.
    (negated ? excluded : included).push(test ?? ((): boolean => false));
  }
  return { included, excluded, malformed };
}

/** Returns true if an item matches, false if an exception does, and undefined if nothing in the list does. */
export function verdictOf<Subject>({ included, excluded }: SpecList<Subject>, subject: Subject): boolean | undefined {
  if (excluded.some((test) => test(subject))) return false;
  const onlyExceptions = included.length === 0 && excluded.length > 0;
  return onlyExceptions || included.some((test) => test(subject)) ? true : undefined;
}

export const isListed = <Subject>(list: SpecList<Subject>, subject: Subject): boolean =>
  verdictOf(list, subject) === true;
