import { escapeValue } from '../keyfile/values.ts';
import {
  copySections,
  type EditableSections,
  INTERN_PREFIX,
  type Section,
  type Sections,
  sectionIn,
} from './sections.ts';

/**
 * NetworkManager-intern.conf holds changes made at run time. `.set.KEY` overrides a key, `.was.KEY` records what the
 * user's files said at the time, and alone it hides the key. A section with a plain `.was` replaces the user's whole.
 * Once the user's files say something else, the change is void.
 */
export const SET = '.set.';
export const WAS = '.was.';
const WHOLE_SECTION = '.was';

export const isGlobalDnsSection = (name: string, prefix = ''): boolean =>
  name === `${prefix}global-dns` || name.startsWith(`${prefix}global-dns-domain-`);

/** The form in which `.was` records a section. */
function fingerprint(section: Section | undefined): string {
  if (!section) return '0#';
  const quoted = (text: string): string => `+${text.replace(/[\\+#:]/g, '+$&')}`;
  return escapeValue(`1#${Array.from(section, ([key, { value }]) => `${quoted(key)}:${quoted(value)}#`).join('')}`);
}

/** Returns the entries of the internal file that the user's files have not overridden since. */
export function currentChanges(intern: Sections, user: Sections): Sections {
  const current: EditableSections = new Map();
  const userHasGlobalDns = [...user.keys()].some((name) => isGlobalDnsSection(name));
  for (const [name, section] of intern) {
    if (name.startsWith(INTERN_PREFIX)) {
      if (!(userHasGlobalDns && isGlobalDnsSection(name, INTERN_PREFIX))) current.set(name, new Map(section));
    } else if (section.has(WHOLE_SECTION)) {
      if (section.get(WHOLE_SECTION)?.value === fingerprint(user.get(name))) current.set(name, new Map(section));
    } else {
      for (const [written, setting] of section) {
        const key = /^\.(?:set|was)\.(.+)/.exec(written)?.[1];
        const holds = key !== undefined && section.get(WAS + key)?.value === user.get(name)?.get(key)?.value;
        if (holds) sectionIn(current, name).set(written, setting);
      }
    }
  }
  return current;
}

export function applyChanges(user: Sections, changes: Sections): Sections {
  const merged = copySections(user);
  for (const [name, section] of changes) {
    if (name.startsWith(INTERN_PREFIX) || section.has(WHOLE_SECTION)) {
      merged.delete(name);
      merged.set(name, new Map([...section].filter(([key]) => key !== WHOLE_SECTION)));
      continue;
    }
    for (const [written, setting] of section) {
      const key = written.slice(SET.length);
      if (written.startsWith(SET)) sectionIn(merged, name).set(key, setting);
      else if (!section.has(SET + key)) merged.get(name)?.delete(key);
    }
  }
  return merged;
}
