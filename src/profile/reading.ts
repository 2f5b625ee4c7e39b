import type { Diagnostic } from '../base/diagnostic.ts';
import type { Entry } from '../keyfile/parse.ts';
import { type Complain, shortened } from './complaint.ts';
import type { UnknownKey } from './parts.ts';

/** Where a setting or a property is in its file, and how the file spells it. */
export interface Place {
  readonly subject: string;
  readonly line: number;
}

/** The keys are `setting` and `setting.property`, under their current names even if the file uses an older one. */
export type Places = ReadonlyMap<string, Place>;

/** A property that the file does not set is placed at its section's header. */
export function placeOf(places: Places, subject: string): { readonly subject: string; readonly line?: number } {
  return places.get(subject) ?? { subject, line: places.get(subject.split('.')[0] ?? '')?.line };
}

/**
 * The most errors, and the most warnings, for one file. More would bury the first, which is often the cause of the
 * rest.
 */
export const MAX_DIAGNOSTICS = 50;

/**
 * Hides a secret in a key's name. If a line such as `private-key SECRET=` lacks its first `=`, it is split at the
 * Base64 padding, and the secret becomes part of the name.
 */
function shownKey(key: string, value: string): string {
  const word = /^[\w.-]+(?=[\s:])/.exec(key)?.[0];
  if (word !== undefined) return `${word}...`;
  return /^=?$/.test(value) && /[A-Za-z\d+/]{20}$/.test(key) ? '...' : key;
}

/** What reading one file gathers besides the values. */
export class Reading {
  readonly diagnostics: Diagnostic[] = [];
  readonly places = new Map<string, Place>();
  readonly unknown: UnknownKey[] = [];
  private readonly counts = { error: 0, warning: 0 };
  readonly file: string;

  constructor(file: string) {
    this.file = file;
  }

  get failed(): boolean {
    return this.counts.error > 0;
  }

  /** `fix` may be a function, because looking for a near name costs time that a flood of faults would multiply. */
  add(severity: Diagnostic['severity'], place: Partial<Place>, message: string, fix: string | (() => string)): void {
    const { file } = this;
    const count = ++this.counts[severity];
    const subject = place.subject && shortened(place.subject);
    if (count <= MAX_DIAGNOSTICS)
      this.diagnostics.push({
        severity,
        file,
        ...place,
        ...(subject && { subject }),
        message,
        fix: typeof fix === 'string' ? fix : fix(),
      });
    else if (count === MAX_DIAGNOSTICS + 1)
      this.diagnostics.push({ severity, file, message: `further ${severity}s are not shown`, fix: 'mend those first' });
  }

  complainer(section: string, { key, line }: Entry, severity: Diagnostic['severity'] = 'warning'): Complain {
    return (message, fix) => this.add(severity, { subject: `${section}.${key}`, line }, message, fix);
  }

  place(subject: string, section: string, { key, line }: Entry): void {
    this.places.set(subject, { subject: `${section}.${key}`, line });
  }

  keepUnknown(section: string, { key, value, line }: Entry, fix: () => string): void {
    this.unknown.push({ section, key, value });
    this.add(
      'warning',
      { subject: `${section}.${shownKey(key, value)}`, line },
      'this key is unknown, and has no effect',
      fix,
    );
  }
}
