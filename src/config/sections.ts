import type { Diagnostic } from '../base/diagnostic.ts';
import { messageOf } from '../base/errors.ts';
import type { ReadOnlyFiles } from '../base/files.ts';
import { decodeText } from '../keyfile/decode.ts';
import { formatKeyfile, type Pair } from '../keyfile/format.ts';
import { parseKeyfile } from '../keyfile/parse.ts';

/** A value, still escaped, and where it was written. */
export interface Setting {
  readonly value: string;
  readonly file?: string;
  readonly line?: number;
}

export type Section = ReadonlyMap<string, Setting>;

/** Order matters: among `[connection*]` or `[device*]` sections, the last is consulted first. */
export type Sections = ReadonlyMap<string, Section>;
export type EditableSections = Map<string, Map<string, Setting>>;

export type Report = (diagnostic: Diagnostic) => void;

export const INTERN_PREFIX = '.intern.';

export function sectionIn(sections: EditableSections, name: string): Map<string, Setting> {
  const section = sections.get(name) ?? new Map<string, Setting>();
  sections.set(name, section);
  return section;
}

export const copySections = (sections: Sections): EditableSections =>
  new Map(Array.from(sections, ([name, section]) => [name, new Map(section)]));

export type RuleKind = 'connection' | 'device';

/** Any suffix will do: `[connection2]` and `[device-wifi]` are both rules. */
export function ruleKindOf(name: string): RuleKind | undefined {
  const bare = name.startsWith(INTERN_PREFIX) ? name.slice(INTERN_PREFIX.length) : name;
  return bare.startsWith('connection') ? 'connection' : bare.startsWith('device') ? 'device' : undefined;
}

/** Undefined for a file that is missing or unreadable. Lines with a syntax error are reported and left out. */
export function readSections(files: ReadOnlyFiles, file: string, report: Report): Sections | undefined {
  let bytes: Uint8Array | undefined;
  try {
    // A link to /dev/null is the usual way to hide a file in an earlier folder.
    bytes = files.readLink(file) === '/dev/null' ? new Uint8Array() : files.read(file);
  } catch (error) {
    report({ severity: 'error', file, message: messageOf(error), fix: 'make it a readable text file, or remove it' });
  }
  if (!bytes) return undefined;
  const keyfile = parseKeyfile(decodeText(bytes), file);
  for (const diagnostic of keyfile.diagnostics) report(diagnostic);
  const sections: EditableSections = new Map();
  for (const { name, entries } of keyfile.sections.values()) {
    const section = sectionIn(sections, name);
    for (const { key, value, line } of entries.values()) section.set(key, { value, file, line });
  }
  return sections;
}

/** Turns errors into warnings, for the state files that programs write, since a run can do without those. */
export const asWarnings =
  (report: Report): Report =>
  (diagnostic) =>
    report({ ...diagnostic, severity: 'warning' });

export const formatSections = (sections: Sections): string =>
  formatKeyfile(
    Array.from(sections, ([name, section]) => [name, Array.from(section, ([key, { value }]): Pair => [key, value])]),
  );
