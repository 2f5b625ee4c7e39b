import type { Diagnostic } from '../src/base/diagnostic.ts';
import { nearest } from '../src/base/text.ts';
import { parseBoolean } from '../src/keyfile/values.ts';

/** Reports a problem with one argument or firmware table. */
export type Warn = (message: string, fix?: string) => void;

export interface Argument {
  readonly name: string;
  /** The text after `=`. It is empty if the argument has no `=`. */
  readonly value: string;
  readonly warn: Warn;
}

export const INT32_MAX = 0x7fff_ffff;
export const UINT32_MAX = 0xffff_ffff;

/** The values of these arguments may hold a password, so a warning quotes only the argument's name. */
const SECRET_BEARERS = new Set(['root', 'netroot', 'nfsroot', 'iscsiroot', 'cifsroot', 'httpfs', 'ftpfs']);
const LONGEST_QUOTE = 300;

export function parseArgument(text: string, diagnostics: Diagnostic[]): Argument {
  const [written = ''] = text.split('=', 1);
  const quoted = text.length > LONGEST_QUOTE ? `${text.slice(0, LONGEST_QUOTE)}...` : text;
  const subject = SECRET_BEARERS.has(written) ? `${written}=...` : quoted;
  return {
    name: /^bootif$/i.test(written) ? 'BOOTIF' : written,
    value: text.slice(written.length + 1),
    warn: (message, fix) => diagnostics.push({ severity: 'warning', subject, message, fix }),
  };
}

export function decimal(text: string, min: number, max: number): number | undefined {
  const value = /^\s*\+?\d+\s*$/.test(text) ? Number(text) : Number.NaN;
  return value >= min && value <= max ? value : undefined;
}

/** Reads a boolean argument. One with no value is true, and so, with a warning, is one whose value is not a boolean. */
export function isOn({ value, warn }: Argument): boolean {
  const on = value === '' || parseBoolean(value.trim());
  if (on === undefined) warn(`'${value}' is not a boolean and counts as 1`, 'write 1 or 0');
  return on ?? true;
}

export function suggest(word: string, choices: readonly string[]): string {
  const match = nearest(word, choices);
  return match === undefined ? `use one of ${choices.join(', ')}` : `did you mean '${match}'?`;
}

export function oneOf<const T extends string>({ value, warn }: Argument, choices: readonly T[]): T | undefined {
  const choice = choices.find((candidate) => candidate === value);
  if (choice === undefined) warn(`ignoring the unknown value '${value}'`, suggest(value, choices));
  return choice;
}
