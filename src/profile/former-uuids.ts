/**
 * Format version 1 derived other UUIDs than NetworkManager does: for files in /run and /usr/lib that have none, and for
 * the iBFT. This file keeps what was stored under those former UUIDs working.
 */
import { type Profile, settingsOf, valuesOf, withValues } from './profile.ts';

/** The generator notes the former UUID of an iBFT profile under this key in `[user]`. */
export const FORMER_UUID_KEY = 'nm-configure.former-uuid';

export interface MayHaveFormerUuid {
  readonly profile: Profile;
  /** The UUID that release 0.1.0 derived for the profile, if it differs from today's. */
  readonly formerUuid?: string;
}

/** A clone of such a profile copies the note, but has a random UUID (version 4), not a derived one (version 3). */
export const notedFormerUuid = ({ connection, user }: Profile): string | undefined =>
  connection.uuid[14] === '3' ? user?.data?.[FORMER_UUID_KEY] : undefined;

function withReferencesReplaced(profile: Profile, replacements: ReadonlyMap<string, string>): Profile {
  const replace = (reference: string): string => replacements.get(reference.toLowerCase()) ?? reference;
  const { controller, secondaries } = profile.connection;
  let result = profile;
  if (controller !== undefined) result = withValues(result, 'connection', { controller: replace(controller) });
  if (secondaries !== undefined) result = withValues(result, 'connection', { secondaries: secondaries.map(replace) });
  for (const setting of settingsOf(profile)) {
    const parent = valuesOf(profile, setting)?.parent;
    if (typeof parent === 'string') result = withValues(result, setting, { parent: replace(parent) });
  }
  return result;
}

/**
 * A profile keeps its former UUID where another file has it, or `isInUse` says so: a change would part it from its
 * copy, or change the stable addresses of a link that is up. References by either UUID lead to the one that it has.
 */
export function settleFormerUuids<T extends MayHaveFormerUuid>(
  found: readonly T[],
  isInUse: (uuid: string) => boolean,
): readonly T[] {
  if (found.every(({ formerUuid }) => formerUuid === undefined)) return found;
  const taken = new Set(found.map(({ profile }) => profile.connection.uuid));
  const replacements = new Map<string, string>();
  const settled = found.map((each): T => {
    const { profile, formerUuid } = each;
    const { uuid } = profile.connection;
    if (formerUuid === undefined) return each;
    if (!taken.has(formerUuid) && !isInUse(formerUuid)) {
      replacements.set(formerUuid, uuid);
      return each;
    }
    replacements.set(uuid, formerUuid);
    return { ...each, profile: withValues(profile, 'connection', { uuid: formerUuid }), formerUuid: undefined };
  });
  // If a file in /etc really has the former UUID, references to that UUID mean that file, and are not redirected.
  for (const { profile } of settled) replacements.delete(profile.connection.uuid);
  return settled.map((each) => ({ ...each, profile: withReferencesReplaced(each.profile, replacements) }));
}
