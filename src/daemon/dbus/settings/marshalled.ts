import type { Profile } from '../../../profile/profile.ts';
import { MarshalledDictionary } from '../wire/writer.ts';
import { encodeProfile } from './encode.ts';

const cache = new WeakMap<
  Profile,
  { readonly timestamp: number | undefined; readonly settings: MarshalledDictionary }
>();

/** As `encodeProfile`, but done once for each version of a profile: every run of nmcli asks for all of them. */
export function marshalledProfile(profile: Profile, timestamp: number | undefined): MarshalledDictionary {
  const known = cache.get(profile);
  if (known && known.timestamp === timestamp) return known.settings;
  const settings = new MarshalledDictionary('a{sa{sv}}', encodeProfile(profile, timestamp));
  cache.set(profile, { timestamp, settings });
  return settings;
}
