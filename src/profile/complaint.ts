import { nearest } from '../base/text.ts';

/** Reports a fault in a value, and what to do about it. The callback adds the file, the line and the key. */
export type Complain = (message: string, fix: string) => void;

/** Reports a fault in a whole profile. `subject` is `setting.property`, or the name of a setting. */
export type Report = (subject: string, message: string, fix: string) => void;

/** Shortens a key or a value for a message, since one can be megabytes long. */
export const shortened = (text: string): string => (text.length > 80 ? `${text.slice(0, 80)}…` : text);

export const quoted = (text: string): string => `"${shortened(text)}"`;

export const alternatives = (names: readonly string[]): string =>
  names.length < 2 ? names.join('') : `${names.slice(0, -1).join(', ')} or ${names.at(-1)}`;

export function suggestion(word: string, candidates: readonly string[], otherwise: string): string {
  const close = nearest(word, candidates);
  return close === undefined ? otherwise : `did you mean ${close}?`;
}

export const suggestOneOf = (word: string, candidates: readonly string[]): string =>
  suggestion(word, candidates, `use ${alternatives(candidates)}`);
