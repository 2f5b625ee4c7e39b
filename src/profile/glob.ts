/** Tests one character; undefined stands for `*`. */
type Token = ((character: string) => boolean) | undefined;

const CLASSES: Readonly<Record<string, RegExp>> = {
  alnum: /[a-z\d]/i,
  alpha: /[a-z]/i,
  digit: /\d/,
  lower: /[a-z]/,
  upper: /[A-Z]/,
  xdigit: /[\da-f]/i,
};

/** A bracket expression (of a bounded length, to keep the work linear), an escaped character, or any other. */
const TOKEN = /\[([!^]?)(\]?(?:\[:[a-z]+:\]|[^\]]){0,255})\]|\\?(.)/gsu;

function bracket(members: string, negated: boolean): Token {
  const parts = [...members.matchAll(/\[:([a-z]+):\]|(.)-(.)|./gsu)];
  return (character) =>
    negated !==
    parts.some(([whole, name, low = whole, high = whole]) =>
      name ? Object.hasOwn(CLASSES, name) && CLASSES[name]?.test(character) : character >= low && character <= high,
    );
}

function tokenize(pattern: string): Token[] {
  return Array.from(pattern.matchAll(TOKEN), ([whole, negation, members, literal]): Token => {
    if (members !== undefined) return bracket(members, negation !== '');
    return whole === '*' ? undefined : (character) => whole === '?' || character === literal;
  });
}

/** As fnmatch(3) with no flags. It goes back only to the last `*`, so no pattern takes exponential time. */
export function matchesGlob(pattern: string, text: string): boolean {
  if (!/[*?[\\]/.test(pattern)) return pattern === text;
  const tokens = tokenize(pattern);
  const characters = [...text];
  let star: { token: number; character: number } | undefined;
  let token = 0;
  for (let at = 0; at < characters.length; ) {
    const test = tokens[token];
    if (token < tokens.length && !test) star = { token: ++token, character: at };
    else if (test?.(characters[at] ?? '')) [token, at] = [token + 1, at + 1];
    else if (star) [token, at] = [star.token, ++star.character];
    else return false;
  }
  return tokens.slice(token).every((test) => !test);
}
