import { parseBoolean, parseInteger, splitList, unescapeValue } from '../keyfile/values.ts';
import { compileDeviceList, type DeviceList } from './device-list.ts';
import type { Report, Section, Sections } from './sections.ts';
import { splitSpecs } from './spec-list.ts';

const INT32_MAX = 0x7fff_ffff;

/** Typed values from one section. A bad one gets a warning and counts as unset. */
export class SectionReader {
  readonly #name: string;
  readonly #section: Section | undefined;
  readonly #report: Report;

  constructor(sections: Sections, name: string, report: Report) {
    this.#name = name;
    this.#section = sections.get(name);
    this.#report = report;
  }

  keys(): string[] {
    return [...(this.#section?.keys() ?? [])];
  }

  raw(key: string): string | undefined {
    return this.#section?.get(key)?.value;
  }

  warn(key: string, message: string, fix?: string): void {
    const { file, line } = this.#section?.get(key) ?? {};
    this.#report({ severity: 'warning', file, line, subject: `${this.#name}.${key}`, message, fix });
  }

  text(key: string): string | undefined {
    const raw = this.raw(key);
    return raw === undefined ? undefined : unescapeValue(raw);
  }

  /** An empty value is unset too: it is how a later file takes back an earlier one's. */
  parsed<T>(key: string, parse: (text: string) => T | undefined, expected: string): T | undefined {
    const text = this.text(key);
    if (!text) return undefined;
    const value = parse(text);
    if (value === undefined) this.warn(key, `'${text}' is ignored`, `use ${expected}`);
    return value;
  }

  boolean(key: string): boolean | undefined {
    return this.parsed(key, parseBoolean, 'true or false');
  }

  count(key: string, unit: string, min = 0): number | undefined {
    return this.parsed(key, (text) => parseInteger(text, min, INT32_MAX), `a whole number of ${unit}, ${min} or more`);
  }

  choice<const T extends string>(key: string, choices: readonly T[]): T | undefined {
    const parse = (text: string): T | undefined => choices.find((choice) => choice === text.toLowerCase());
    return this.parsed(key, parse, `one of ${choices.join(', ')}`);
  }

  /** NetworkManager splits at commas only, but no item can hold a semicolon or a space, and people type those. */
  words(key: string): string[] {
    return splitList(this.raw(key) ?? '', ',; \t');
  }

  validWords(key: string, isValid: (word: string) => boolean, expected: string): string[] {
    return [...new Set(this.words(key))].filter((word) => {
      if (isValid(word)) return true;
      this.warn(key, `'${word}' is ignored`, `use ${expected}`);
      return false;
    });
  }

  devices(key: string): DeviceList {
    const list = compileDeviceList(splitSpecs(this.raw(key) ?? ''));
    const fix = 'write interface-name:PATTERN, mac:ADDRESS, type:TYPE or driver:NAME, with commas between';
    for (const spec of list.malformed) this.warn(key, `'${spec}' matches no device`, fix);
    return list;
  }
}
