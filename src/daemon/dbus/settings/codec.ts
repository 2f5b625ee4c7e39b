import { quoted } from '../../../profile/complaint.ts';
import type { Dictionary, Variant } from '../bus/message.ts';

/** A value that cannot be taken. The caller knows which property it is. */
export class ValueError extends Error {}

/** Between a value as a profile holds it and as D-Bus carries it. `decode` throws a `ValueError`. */
export interface Codec<Held = never, Carried = never> {
  encode(value: Held): unknown;
  decode(value: Carried): unknown;
}

/** For lists whose items are converted one by one. */
export const eachOf = <Held, Carried>(item: Codec<Held, Carried>): Codec<readonly Held[], readonly Carried[]> => ({
  encode: (values) => values.map((value) => item.encode(value)),
  decode: (values) => values.map((value) => item.decode(value)),
});

export function expect<T>(value: T | undefined, given: string, expected: string): T {
  if (value === undefined) throw new ValueError(`${quoted(given)} is not valid; use ${expected}`);
  return value;
}

/** Any width of integer will do for another, as bindings for dynamic languages guess it. */
export function unwrap(given: Variant, signature: string, what = 'the value'): unknown {
  const isInteger = (type: string): boolean => /^[ynqiuxt]$/.test(type);
  if (given.signature === signature || (isInteger(signature) && isInteger(given.signature))) return given.value;
  throw new ValueError(`${what} has the type '${given.signature}'; use '${signature}'`);
}

/** The entries of one `a{sv}`, by type. */
export class Fields {
  constructor(private readonly entries: Dictionary) {}

  get<T>(key: string, signature: string): T | undefined {
    const given = this.entries[key];
    return given && (unwrap(given, signature, key) as T);
  }

  text(key: string): string | undefined {
    return this.get(key, 's');
  }

  flag(key: string): boolean {
    return this.get(key, 'b') ?? false;
  }

  number(key: string, min = 0, max = 0xffff_ffff): number | undefined {
    const value = this.get<number>(key, 'u');
    if (value === undefined || (value >= min && value <= max)) return value;
    throw new ValueError(`${key} is ${value}; use a number from ${min} to ${max}`);
  }
}

export function required<T>(value: T | undefined, key: string): T {
  if (value === undefined) throw new ValueError(`an entry lacks ${key}; add it`);
  return value;
}

/** Makes a keyfile parser's first complaint the refusal. Here nothing is ignored, whatever a file would get. */
export function refuse(message: string, fix: string): never {
  throw new ValueError(`${message.replace(/, (so|and) .*ignored$/, '')}; ${fix}`);
}

/** Without the keys that have no value, so that equal things compare equal. */
export const compact = <T extends object>(values: T): T =>
  Object.fromEntries(Object.entries(values).filter(([, value]) => value !== undefined)) as T;
