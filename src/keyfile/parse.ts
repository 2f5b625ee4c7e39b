import type { Diagnostic } from '../base/diagnostic.ts';

export interface Entry {
  readonly key: string;
  /** As in the file, still escaped: read it with `unescapeValue` or `splitList`. */
  readonly value: string;
  readonly line: number;
}

export interface Section {
  readonly name: string;
  readonly line: number;
  /** In file order. Of a repeated key, the last counts. */
  readonly entries: ReadonlyMap<string, Entry>;
}

export interface Keyfile {
  /** In file order. A repeated section continues the first. */
  readonly sections: ReadonlyMap<string, Section>;
  /** Syntax errors. They never quote a line, which may hold a secret. */
  readonly diagnostics: readonly Diagnostic[];
}

/** Past this, the file is not a keyfile at all and more messages would not help. */
const MAX_SYNTAX_ERRORS = 10;

/** Nearly all names are plain, which saves a boot from compiling the Unicode patterns below. */
const PLAIN_NAME = /^[\w.-]+$/;
const isPlainName = (name: string): boolean => PLAIN_NAME.test(name);

export const isSectionName = (name: string): boolean =>
  isPlainName(name) || (/^[^[\]\p{Cc}]+$/u.test(name) && name === name.trim());

/** A key may end in a locale, as in `name[de]`. */
export const isKeyName = (key: string): boolean =>
  isPlainName(key) || (/^[^#;=[\]\p{Cc}][^=[\]\p{Cc}]*(\[[\w.@-]*\])?$/u.test(key) && key === key.trim());

/** GKeyFile syntax. It also takes CR and CRLF line ends and `;` comments, and drops spaces at the end of a line. */
export function parseKeyfile(text: string, file?: string): Keyfile {
  const sections = new Map<string, Section & { entries: Map<string, Entry> }>();
  const diagnostics: Diagnostic[] = [];
  let entries: Map<string, Entry> | undefined;
  let line = 0;
  const refuse = (message: string, fix: string): void => {
    diagnostics.push({ severity: 'error', file, line, message, fix });
  };

  const plain = text.includes('\r') ? text.replace(/\r\n?/g, '\n') : text;
  // Splitting the text would hold every line in memory at once.
  for (let start = 0, end = 0; start < plain.length; start = end + 1) {
    end = plain.indexOf('\n', start);
    if (end < 0) end = plain.length;
    line++;
    if (diagnostics.length === MAX_SYNTAX_ERRORS) break;
    const content = plain.slice(start, end).trim();
    // 0x1a ends a file that a DOS tool saved.
    if (content === '' || content[0] === '#' || content[0] === ';' || content === '\x1a') continue;

    if (content[0] === '[') {
      const name = content.slice(1, -1).trim();
      const valid = content.endsWith(']') && isSectionName(name);
      entries = (valid && sections.get(name)?.entries) || new Map();
      if (!valid) refuse('this is not a valid section header', 'write [name] alone on the line');
      else if (!sections.has(name)) sections.set(name, { name, line, entries });
      continue;
    }

    const equals = content.indexOf('=');
    const key = content.slice(0, equals).trimEnd();
    if (equals < 0 || !isKeyName(key))
      refuse('this line is not a section, a key or a comment', 'write key=value, or start a comment with #');
    else if (content.includes('\0')) refuse('this line holds a NUL byte', 'save the file as plain text');
    else if (!entries) refuse('this key comes before any section', 'put a [section] line above it');
    else entries.set(key, { key, value: content.slice(equals + 1).trimStart(), line });
  }
  return { sections, diagnostics };
}
