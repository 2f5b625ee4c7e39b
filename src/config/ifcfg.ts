// Red Hat's ifcfg files are shell assignments. They are read as text, and nothing in them is ever run.
import type { Diagnostic } from '../base/diagnostic.ts';
import type { ReadOnlyFiles } from '../base/files.ts';
import { decodeText } from '../keyfile/decode.ts';

export const NETWORK_SCRIPTS = '/etc/sysconfig/network-scripts';

export interface Variable {
  readonly name: string;
  readonly value: string;
  readonly file: string;
  readonly line: number;
}

const BACKUP = /(~|\.(bak|old|orig|rej|rpmnew|rpmorig|rpmsave|augnew|augtmp|swp)|;[0-9a-f]{8})$/;

export const isIfcfgName = (name: string): boolean => /^ifcfg-./.test(name) && !BACKUP.test(name);

/** Single quotes, double quotes, `$'…'`, an escaped character, or plain text. Nothing here expands or runs. */
const WORD_PART =
  /'([^']*)'|"((?:[^"\\$`]|\\[\s\S]|\$(?![\w{(]))*)"|\$'((?:[^'\\]|\\[\s\S])*)'|\\([\s\S])|([^\s'"\\$`;&|<>()]+)/y;
const C_ESCAPES: Readonly<Record<string, string>> = { n: '\n', t: '\t', r: '\r', a: '\x07', b: '\b', e: '\x1b' };

const fromCEscapes = (text: string): string =>
  text.replace(/\\(?:x([0-9a-f]{1,2})|([0-7]{1,3})|([\s\S]))/gi, (_, hex?: string, octal?: string, other = '') =>
    hex || octal ? String.fromCharCode(Number.parseInt(hex ?? octal ?? '', hex ? 16 : 8)) : (C_ESCAPES[other] ?? other),
  );

/** Reads one shell word from `start`, and gives its value and where it ends. */
function readWord(text: string, start: number): [value: string, end: number] {
  let value = '';
  for (let at = start; ; at = WORD_PART.lastIndex) {
    WORD_PART.lastIndex = at;
    const match = WORD_PART.exec(text);
    if (!match) return [value, at];
    const [, single, double, ansi, escaped, plain] = match;
    if (double !== undefined) value += double.replace(/\\(?:\n|([$`"\\]))/g, '$1');
    else if (ansi !== undefined) value += fromCEscapes(ansi);
    else if (escaped !== '\n') value += single ?? escaped ?? plain;
  }
}

/** By name. Of a repeated one, the last counts. The messages never quote a value, which may be a secret. */
export function readVariables(
  files: ReadOnlyFiles,
  file: string,
  report: (diagnostic: Diagnostic) => void,
): Map<string, Variable> {
  const text = decodeText(files.read(file) ?? new Uint8Array()).replace(/\r\n?/g, '\n');
  const variables = new Map<string, Variable>();
  const lineEnd = (from: number): number => (text.includes('\n', from) ? text.indexOf('\n', from) : text.length);
  for (let at = 0, line = 1; at < text.length; ) {
    let end = lineEnd(at);
    const content = text.slice(at, end);
    const [assignment, name] = /^\s*(?:export\s+)?([A-Za-z_]\w*)=/.exec(content) ?? [];
    const refuse = (message: string, fix: string): void =>
      report({ severity: 'warning', file, line, subject: name, message, fix });
    if (assignment !== undefined && name !== undefined) {
      const [value, valueEnd] = readWord(text, at + assignment.length);
      if (/^(\s*;?\s*|(\s+|\s*;\s*)#.*)$/.test(text.slice(valueEnd, lineEnd(valueEnd)))) {
        variables.set(name, { name, value, file, line });
        end = lineEnd(valueEnd);
      } else refuse('only a shell could work this value out, so it is ignored', 'write the value itself, in quotes');
    } else if (!/^\s*(#|$)/.test(content)) refuse('this line is no assignment, and is ignored', 'write NAME=value');
    line += text.slice(at, end).split('\n').length;
    at = end + 1;
  }
  return variables;
}

/** Undefined for anything but the spellings that the network scripts know. */
export const shellBoolean = (text = ''): boolean | undefined =>
  /^(y|yes|t|true|1|on)$/i.test(text) ? true : /^(n|no|f|false|0|off)$/i.test(text) ? false : undefined;

/** A device that an ifcfg file keeps from us with `NM_CONTROLLED=no`. */
export interface UncontrolledDevice {
  readonly file: string;
  readonly name?: string;
  /** In lower case. Where it is given, it decides and the name does not. */
  readonly mac?: string;
}

export function uncontrolledDevices(files: ReadOnlyFiles): UncontrolledDevice[] {
  return files
    .list(NETWORK_SCRIPTS)
    .filter(isIfcfgName)
    .map((name) => `${NETWORK_SCRIPTS}/${name}`)
    .filter((file) => files.stat(file)?.kind === 'file')
    .flatMap((file) => {
      const variables = readVariables(files, file, () => {});
      if (shellBoolean(variables.get('NM_CONTROLLED')?.value) !== false) return [];
      return {
        file,
        name: variables.get('DEVICE')?.value,
        mac: variables.get('HWADDR')?.value.toLowerCase() || undefined,
      };
    });
}
