/** A keyfile has no place for an address's label, so a profile keeps them in a `[user]` key of ours. */
import { ADDRESS_LABELS, addressLabelOf } from '../../../engine/profiles/predicates.ts';
import { type DraftProfile, type Profile, withValues } from '../../../profile/profile.ts';

export function withLabelsShown(profile: Profile): Profile {
  if (profile.user?.data?.[ADDRESS_LABELS] === undefined || !profile.ipv4?.addresses) return profile;
  const addresses = profile.ipv4.addresses.map((own) => ({ ...own, label: addressLabelOf(profile, own.address) }));
  return withValues(profile, 'ipv4', { addresses });
}

export function withLabelsStored(draft: DraftProfile): DraftProfile {
  const given = draft.ipv4?.addresses ?? [];
  const labels = given.flatMap(({ address, label }) => (label ? `${address}=${label}` : [])).join(' ');
  // A client that knows nothing of labels sends the key back, and so keeps them.
  if (labels === '') return draft;
  const bare = withValues(draft, 'ipv4', { addresses: given.map(({ address, length }) => ({ address, length })) });
  return withValues(bare, 'user', { data: { ...draft.user?.data, [ADDRESS_LABELS]: labels } });
}
