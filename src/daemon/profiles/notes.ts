import { escapeValue, parseBoolean, unescapeValue } from '../../keyfile/values.ts';
import type { Profile } from '../../profile/profile.ts';

/** What NetworkManager notes in the file of a profile in /run, so that a restart does not forget it. */
export interface Notes {
  readonly generated: boolean;
  readonly volatile: boolean;
  /** The file in /etc that the profile was moved to memory from. */
  readonly shadowed?: string;
  /** That file is deleted with the profile. */
  readonly ownsShadowed?: boolean;
}

export const NO_NOTES: Notes = { generated: false, volatile: false };

const SECTION = '.nmmeta';

const noteOf = (profile: Profile, name: string): string | undefined =>
  profile.unknown?.find(({ section, key }) => section === SECTION && key === name)?.value;

const isNoted = (profile: Profile, name: string): boolean => parseBoolean(noteOf(profile, name) ?? '') ?? false;

export const notesOf = (profile: Profile): Notes => ({
  generated: isNoted(profile, 'nm-generated'),
  volatile: isNoted(profile, 'volatile'),
  shadowed: unescapeValue(noteOf(profile, 'shadowed-storage') ?? '') || undefined,
  ownsShadowed: isNoted(profile, 'shadowed-owned'),
});

/** NetworkManager's description of a device that someone else configured. It is not meant to be applied. */
export const describesExternal = (profile: Profile): boolean => isNoted(profile, 'external');

export function withNotes(profile: Profile, { generated, volatile, shadowed, ownsShadowed }: Notes): Profile {
  const others = profile.unknown?.filter(({ section }) => section !== SECTION) ?? [];
  const notes = Object.entries({
    'nm-generated': generated,
    volatile,
    'shadowed-storage': shadowed && escapeValue(shadowed),
    'shadowed-owned': shadowed && ownsShadowed,
  }).flatMap(([key, value]) => (value ? { section: SECTION, key, value: String(value) } : []));
  if (notes.length === 0 && others.length === (profile.unknown?.length ?? 0)) return profile;
  return { ...profile, unknown: [...others, ...notes] };
}
