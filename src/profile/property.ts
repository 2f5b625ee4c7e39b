import { alternatives, quoted, suggestion, suggestOneOf } from './complaint.ts';
import { findProperty, findSetting, type Property, rowsOf, SETTING_NAMES } from './schema/index.ts';
import type { Row } from './schema/row.ts';
import { allowsNumber, expectedOf, LIST_SEPARATORS, parseValue } from './syntax/value.ts';

export interface Problem {
  readonly message: string;
  readonly fix: string;
}

const MANY_KEY_KINDS = new Set(['addresses', 'routes', 'routing-rules', 'wireguard-peers', 'map', 'in-team-config']);

export const hasOwnKey = (row: Row): boolean => !MANY_KEY_KINDS.has(row.kind);

/** Keyfiles have no escape for a NUL, nor for a blank other than a space or a tab at the end of a value. */
export const isStorable = (text: string): boolean => !/\0|^[^\S \t\n\r]|[^\S \t\n\r]$/.test(text);

function textProblem(row: Row, text: string): Problem | undefined {
  const invalid = (fix: string): Problem => {
    const shown = row.secret || row.kind === 'bytes' ? 'the value' : quoted(text);
    return { message: `${shown} is not valid`, fix };
  };
  if (!isStorable(text)) return invalid('remove the NUL, or the unusual blank at its start or end');
  if (row.kind === 'string' && row.choices && !row.choices.includes(text))
    return invalid(suggestOneOf(text, row.choices));
  if (row.kind === 'strings') {
    const separators = [...(row.separators ?? LIST_SEPARATORS)].filter((separator) => separator !== ';');
    if (text === '') return invalid('remove the empty item');
    if (separators.some((separator) => text.includes(separator)))
      return invalid(`an item cannot hold ${alternatives(separators.map(quoted))}`);
  }
  const expected = row.check?.(text);
  return expected === undefined ? undefined : invalid(`use ${expected}`);
}

/** Checks a decoded value by itself, without regard to the rest of the profile. */
export function valueProblem(property: Property, value: unknown): Problem | undefined {
  const { row } = property;
  if (!hasOwnKey(row)) return undefined;
  if (typeof value === 'string') return textProblem(row, value);
  if (typeof value === 'number' && !allowsNumber(row, value))
    return { message: `${value} is not valid`, fix: `use ${expectedOf(property)}` };
  for (const item of Array.isArray(value) ? value : []) {
    const problem = valueProblem(property, item);
    if (problem) return problem;
  }
  return undefined;
}

export type ParsedProperty = { readonly value: unknown } | { readonly problem: string };

/** Reads one property from its escaped text, as in a `[connection*]` default. An empty text gives `undefined`. */
export function parseProperty(settingName: string, key: string, raw: string): ParsedProperty {
  const setting = findSetting(settingName);
  if (!setting) return { problem: `there is no such setting; ${suggestion(settingName, SETTING_NAMES, 'remove it')}` };
  const property = findProperty(setting, key);
  if (!property)
    return { problem: `there is no such property; ${suggestion(key, Object.keys(rowsOf(setting)), 'remove it')}` };
  if (!hasOwnKey(property.row)) return { problem: 'it cannot be given as one value; set it in a profile' };

  let problem: Problem | undefined;
  const value = parseValue(property, raw, (message, fix) => {
    problem ??= { message, fix };
  });
  problem ??= valueProblem(property, value);
  return problem ? { problem: `${problem.message}; ${problem.fix}` } : { value };
}
