const UNESCAPED: Readonly<Record<string, string>> = { s: ' ', n: '\n', t: '\t', r: '\r', '\\': '\\' };
const ESCAPED: Readonly<Record<string, string>> = { ' ': '\\s', '\n': '\\n', '\t': '\\t', '\r': '\\r', '\\': '\\\\' };

/** A backslash before anything else stays, so `DOMAIN\user` reads as typed. */
export const unescapeValue = (raw: string): string =>
  raw.includes('\\') ? raw.replace(/\\([sntr\\])/g, (_, letter: string) => UNESCAPED[letter] ?? letter) : raw;

/** The result is one line, whatever the text. The format cannot hold a NUL, which becomes U+FFFD. */
export const escapeValue = (text: string): string =>
  text.replace(/[\n\t\r\\\0]|^ | $/g, (character) => ESCAPED[character] ?? '\ufffd');

/** Splits at any of `separators` that has no backslash before it. Items are trimmed, and empty ones dropped. */
export function splitList(raw: string, separators = ';'): string[] {
  const items: string[] = [];
  let item = '';
  for (let at = 0; at <= raw.length; at++) {
    const character = raw.charAt(at);
    if (at === raw.length || separators.includes(character)) {
      if (item.trim() !== '') items.push(unescapeValue(item.trim()));
      item = '';
    } else if (character === '\\' && at + 1 < raw.length) {
      const next = raw.charAt(++at);
      item += next === ' ' ? '\\s' : next === ';' || separators.includes(next) ? next : `\\${next}`;
    } else item += character;
  }
  return items;
}

/** Every item is followed by the separator, as GKeyFile writes lists. */
export const joinList = (items: readonly string[], separator = ';'): string =>
  items.map((item) => escapeValue(item).replaceAll(separator, `\\${separator}`) + separator).join('');

export function parseBoolean(text: string): boolean | undefined {
  if (/^(true|yes|on|1)$/i.test(text)) return true;
  return /^(false|no|off|0)$/i.test(text) ? false : undefined;
}

/** Decimal, or hexadecimal after `0x`. Undefined outside the range. */
export function parseInteger(
  text: string,
  min = Number.MIN_SAFE_INTEGER,
  max = Number.MAX_SAFE_INTEGER,
): number | undefined {
  // Adding 0 turns -0 into 0.
  const value = /^([+-]?\d+|0x[0-9a-f]+)$/i.test(text) ? Number(text) + 0 : Number.NaN;
  return value >= min && value <= max ? value : undefined;
}
