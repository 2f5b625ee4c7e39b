import { type DraftProfile, type Profile, settingsOf, valuesOf, withValues } from '../../../profile/profile.ts';
import { findSetting, type Property, propertiesOf } from '../../../profile/schema/index.ts';
import { PEER_SECTION } from '../../../profile/syntax/peer.ts';
import { sameValue } from '../bus/message.ts';
import { codecOf, isInlineKey, isOpaque } from './kinds.ts';
import { inheritEntries } from './traffic-control.ts';
import { inheritVfs } from './virtual-functions.ts';

const allProperties = (profile: DraftProfile): Property[] => settingsOf(profile).flatMap(propertiesOf);

const hasSecrets = (profile: DraftProfile): boolean =>
  profile.wireguard?.peers?.some((peer) => peer['preshared-key'] !== undefined) ||
  allProperties(profile).some(
    ({ setting, name, row }) => row.secret && Object.keys(valuesOf(profile, setting)?.[name] ?? '').length > 0,
  );

function withPeerSecrets(draft: DraftProfile, previous: Profile): DraftProfile {
  const keys = new Map(previous.wireguard?.peers?.map((peer) => [peer['public-key'], peer['preshared-key']]));
  const peers = draft.wireguard?.peers?.map((peer) => {
    const key = keys.get(peer['public-key']);
    return key === undefined ? peer : { ...peer, 'preshared-key': key };
  });
  return peers ? withValues(draft, 'wireguard', { peers }) : draft;
}

/** A keyfile has several spellings of each, and keeps its own. */
function isSameCertificate(property: Property, now: unknown, before: unknown): boolean {
  if (property.row.kind !== 'certificate' || before === undefined) return false;
  const { encode } = codecOf(property);
  return now === undefined ? isInlineKey(property, before) : sameValue(encode(now as never), encode(before as never));
}

/** An unknown key would bring its section back, and with it a setting or a peer that the client removed. */
function hasHome(draft: DraftProfile, section: string): boolean {
  const setting = findSetting(section);
  if (setting) return draft[setting] !== undefined;
  if (!section.startsWith(PEER_SECTION)) return true;
  return draft.wireguard?.peers?.some((peer) => PEER_SECTION + peer['public-key'] === section) ?? false;
}

/**
 * Clients send a profile back whole, so it inherits what they were never shown: unknown keys, values that D-Bus does
 * not carry, and the secrets, unless it brings any of its own.
 */
export function inherit(given: DraftProfile, previous: Profile): DraftProfile {
  const keepsSecrets = !hasSecrets(given);
  let draft = keepsSecrets ? withPeerSecrets(given, previous) : given;
  for (const property of allProperties(given)) {
    const { setting, name, row } = property;
    const [now, before] = [given, previous].map((profile) => valuesOf(profile, setting)?.[name]);
    if (isOpaque(property) || (row.secret && keepsSecrets) || isSameCertificate(property, now, before))
      draft = withValues(draft, setting, { [name]: before });
  }
  for (const property of given.tc ? (['qdiscs', 'tfilters'] as const) : []) {
    const entries = inheritEntries(property, given.tc?.[property], previous.tc?.[property]);
    draft = withValues(draft, 'tc', { [property]: entries });
  }
  if (given.sriov) draft = withValues(draft, 'sriov', { vfs: inheritVfs(given.sriov.vfs, previous.sriov?.vfs) });
  const { uuid, timestamp } = previous.connection;
  if (draft.connection) draft = withValues(draft, 'connection', { uuid: draft.connection.uuid ?? uuid, timestamp });
  return { ...draft, unknown: previous.unknown?.filter(({ section }) => hasHome(given, section)) };
}
