import { md5 } from '@noble/hashes/legacy';
import { toHex, toUtf8 } from '../base/bytes.ts';
import type { Diagnostic } from '../base/diagnostic.ts';
import { isKeyName } from '../keyfile/parse.ts';
import { escapeValue, joinList } from '../keyfile/values.ts';
import type { Family } from '../net/ip.ts';
import { readProfile } from '../profile/read.ts';
import type { ForeignProfile } from '../profile/store.ts';

/** The line of another program's file that a value came from. `subject` is its option or variable. */
export interface Origin {
  readonly file: string;
  readonly line?: number;
  readonly subject?: string;
}

export type Report = (diagnostic: Diagnostic) => void;

/** What converting some files gives. */
export interface Converted {
  readonly profiles: ForeignProfile[];
  readonly diagnostics: Diagnostic[];
}

export function reportLeftOut(report: Report, { file, line, subject }: Origin, why: string, fix: string): void {
  report({ severity: 'warning', file, line, subject, message: `this line is not carried over, as ${why}`, fix });
}

/** NetworkManager's plug-ins derive a UUID so, and other files may refer to the profile by it. */
export const pluginUuid = (text: string): string =>
  toHex(md5(toUtf8(text))).replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');

interface Value {
  readonly raw: string;
  readonly origin: Origin;
}

/**
 * One profile in the making, as the keys of a keyfile. It is read by the keyfile reader, so every format gets the same
 * checks, and each finding is placed at the line that the key came from.
 */
export class Conversion {
  readonly origin: Origin;
  readonly #sections = new Map<string, Map<string, Value>>();
  readonly #counts = new Map<string, number>();

  constructor(origin: Origin) {
    this.origin = origin;
  }

  /** `property` is `section.key`. An undefined value sets nothing. */
  set(property: string, value: string | number | boolean | undefined, origin = this.origin): void {
    if (value !== undefined) this.#put(property, escapeValue(String(value)), origin);
  }

  setDefault(property: string, value: string | number | boolean | undefined, origin = this.origin): void {
    if (this.get(property) === undefined) this.set(property, value, origin);
  }

  /** As it is written in a keyfile. */
  get(property: string): string | undefined {
    const dot = property.indexOf('.');
    return this.#sections.get(property.slice(0, dot))?.get(property.slice(dot + 1))?.raw;
  }

  append(property: string, items: readonly string[], origin: Origin, separator = ';'): void {
    if (items.length > 0) this.#put(property, (this.get(property) ?? '') + joinList(items, separator), origin);
  }

  /** Sets the next of `address1`, `address2` and so on, and gives that property's name. */
  addNumbered(family: Family, stem: 'address' | 'route' | 'routing-rule', value: string, origin: Origin): string {
    const property = `ipv${family}.${stem}`;
    const number = this.count(family, stem) + 1;
    this.#counts.set(property, number);
    this.set(`${property}${number}`, value, origin);
    return `${property}${number}`;
  }

  count(family: Family, stem: 'address' | 'route' | 'routing-rule'): number {
    return this.#counts.get(`ipv${family}.${stem}`) ?? 0;
  }

  /** Drops a section, and gives the lines that its keys came from. */
  remove(section: string): Origin[] {
    const origins = Array.from(this.#sections.get(section)?.values() ?? [], ({ origin }) => origin);
    this.#sections.delete(section);
    return [...new Set(origins)];
  }

  /** Adds the profile to `into`, unless it is invalid. */
  finish(into: Converted): void {
    const lines: string[] = [];
    const origins: Origin[] = [];
    for (const [name, values] of this.#sections) {
      origins[lines.push(`[${name}]`)] = this.origin;
      for (const [key, { raw, origin }] of values) {
        // A key that the syntax cannot hold comes from the user's text, and is reported as unknown under this name.
        origins[lines.push(`${isKeyName(key) ? key : 'unknown'}=${raw}`)] = origin;
      }
    }
    const { profile, diagnostics, places } = readProfile(toUtf8(lines.join('\n')), this.origin.file);
    for (const diagnostic of diagnostics) {
      const { file, line, subject = diagnostic.subject } = origins[diagnostic.line ?? 0] ?? this.origin;
      into.diagnostics.push({ ...diagnostic, file, line, subject });
    }
    if (!profile) return;
    const path = this.origin.file;
    const placed = [...places].map(([property, place]) => {
      const origin = origins[place.line];
      const line = origin?.file === path ? origin.line : undefined;
      return [property, { subject: origin?.subject ?? place.subject, line: line ?? this.origin.line ?? 1 }] as const;
    });
    into.profiles.push({ profile: { ...profile, unknown: undefined }, path, places: new Map(placed) });
  }

  #put(property: string, raw: string, origin: Origin): void {
    const dot = property.indexOf('.');
    const name = property.slice(0, dot);
    const section = this.#sections.get(name) ?? new Map<string, Value>();
    this.#sections.set(name, section.set(property.slice(dot + 1), { raw, origin }));
  }
}
