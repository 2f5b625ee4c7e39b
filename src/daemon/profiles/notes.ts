import { parseBoolean } from '../../keyfile/values.ts';
import type { Profile } from '../../profile/profile.ts';

/** What NetworkManager notes in the file of a profile in /run, so that a restart does not forget it. */
export interface Notes {
  readonly generated: boolean;
  readonly volatile: boolean;
}

export const NO_NOTES: Notes = { generated: false, volatile: false };

const SECTION = '.nmmeta';

const isNoted = (profile: Profile, name: string): boolean =>
  profile.unknown?.some(({ section, key, value }) => section === SECTION && key === name && parseBoolean(value)) ??
  false;

export const notesOf = (profile: Profile): Notes => ({
  generated: isNoted(profile, 'nm-generated'),
  volatile: isNoted(profile, 'volatile'),
});

/** NetworkManager's description of a device that someone else configured. It is not meant to be applied. */
export const describesExternal = (profile: Profile): boolean => isNoted(profile, 'external');

export function withNotes(profile: Profile, { generated, volatile }: Notes): Profile {
  const others = profile.unknown?.filter(({ section }) => section !== SECTION) ?? [];
  const keys = [...(generated ? ['nm-generated'] : []), ...(volatile ? ['volatile'] : [])];
  if (keys.length === 0 && others.length === (profile.unknown?.length ?? 0)) return profile;
  return { ...profile, unknown: [...others, ...keys.map((key) => ({ section: SECTION, key, value: 'true' }))] };
}
