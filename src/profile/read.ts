import type { Diagnostic } from '../base/diagnostic.ts';
import { baseName } from '../base/files.ts';
import { decodeText } from '../keyfile/decode.ts';
import { type Keyfile, parseKeyfile, type Section } from '../keyfile/parse.ts';
import { unescapeValue } from '../keyfile/values.ts';
import { suggestion } from './complaint.ts';
import { normalizeProfile } from './normalize.ts';
import type { DraftProfile, Profile, WireguardPeer } from './profile.ts';
import { hasLegacyName, readMapSection, readPeer, readSetting, sectionOwner } from './read-setting.ts';
import { type Places, placeOf, Reading } from './reading.ts';
import { findSetting, SETTING_NAMES, type SettingName } from './schema/index.ts';
import { PEER_SECTION } from './syntax/peer.ts';
import { uuidFromText } from './uuid.ts';
import { validateProfile } from './validate.ts';

export const MAX_PROFILE_BYTES = 8 * 1024 * 1024;

export const PROFILE_SUFFIX = '.nmconnection';

/** NetworkManager writes this section into profiles in /run. It is kept, without a warning. */
const NOTES_SECTION = '.nmmeta';

/** Derives the UUID of a profile whose file has no `uuid` key. */
export const uuidOfFile = (path: string): string => uuidFromText('keyfile', path);

export interface ReadResult {
  /** Missing where any diagnostic is an error. */
  readonly profile?: Profile;
  /** The file has no `uuid` key. */
  readonly hasDerivedUuid?: boolean;
  readonly diagnostics: Diagnostic[];
  readonly places: Places;
}

function keepSection({ name, line, entries }: Section, reading: Reading): void {
  for (const { key, value } of entries.values()) reading.unknown.push({ section: name, key, value });
  if (name !== NOTES_SECTION)
    reading.add('warning', { subject: name, line }, 'this section is unknown, and has no effect', () =>
      suggestion(name, SETTING_NAMES, 'remove it'),
    );
}

/**
 * A file may have a section under both names, such as `[ethernet]` and `[802-3-ethernet]`. The short name's keys win.
 */
function bySetting(keyfile: Keyfile): Map<string, Section> {
  const sections = new Map<string, Section>();
  for (const section of keyfile.sections.values()) {
    const name = findSetting(section.name) ?? section.name;
    const twin = sections.get(name);
    const [weak, strong] = section.name === name ? [twin, section] : [section, twin];
    sections.set(
      name,
      weak && strong ? { ...strong, entries: new Map([...weak.entries, ...strong.entries]) } : section,
    );
  }
  return sections;
}

function readSections(keyfile: Keyfile, reading: Reading, uuidSource: string): DraftProfile {
  const draft: Partial<Record<SettingName, Record<string, unknown>>> = {};
  const add = (setting: SettingName, values: Record<string, unknown>): void => {
    draft[setting] = Object.assign(values, draft[setting]);
  };
  const peers: WireguardPeer[] = [];
  let legacyName: string | undefined;
  for (const [name, section] of bySetting(keyfile)) {
    const setting = findSetting(name);
    const owner = setting ? undefined : sectionOwner(name);
    const place = { subject: section.name, line: section.line };
    if (setting) {
      reading.places.set(setting, place);
      add(setting, readSetting(setting, section, reading));
      if (hasLegacyName(setting)) legacyName ??= section.entries.get('interface-name')?.value;
    } else if (owner) {
      reading.places.set(`${owner.setting}.${owner.property}`, place);
      add(owner.setting, { [owner.property]: readMapSection(section) });
    } else if (name.startsWith(PEER_SECTION)) {
      const peer = readPeer(section, reading);
      if (peer) peers.push(peer);
    } else keepSection(section, reading);
  }
  if (peers.length > 0) add('wireguard', { peers });

  const { file } = reading;
  const base = baseName(file);
  const connection = draft.connection ?? {};
  connection.id ??=
    base.endsWith(PROFILE_SUFFIX) && base !== PROFILE_SUFFIX ? base.slice(0, -PROFILE_SUFFIX.length) : base;
  connection.uuid ??= uuidOfFile(uuidSource);
  connection['interface-name'] ??= legacyName && unescapeValue(legacyName);
  // Sorted, so that the order of sections makes no difference.
  const unknown = reading.unknown.sort((a, b) => Number(a.section > b.section) - Number(a.section < b.section));
  return { ...draft, connection, unknown } as DraftProfile;
}

/**
 * Reads, normalises and validates a keyfile. A file with no `id` or `uuid` gets them from `path`, as in
 * NetworkManager, so pass the absolute one. The UUID comes from `uuidSource` instead where that is given.
 */
export function readProfile(bytes: Uint8Array, path: string, uuidSource = path): ReadResult {
  const reading = new Reading(path);
  const { diagnostics, places } = reading;
  if (bytes.length > MAX_PROFILE_BYTES) {
    reading.add('error', {}, `the file is larger than ${MAX_PROFILE_BYTES >> 20} MiB`, 'shorten it, or move it away');
    return { diagnostics, places };
  }
  const keyfile = parseKeyfile(decodeText(bytes), path);
  if (keyfile.diagnostics.length > 0) return { diagnostics: [...keyfile.diagnostics], places };

  const profile = normalizeProfile(readSections(keyfile, reading, uuidSource), (subject, message, fix) =>
    reading.add('warning', placeOf(places, subject), message, fix),
  );
  if (!reading.failed)
    for (const { subject = '', message, fix = '' } of validateProfile(profile))
      reading.add('error', placeOf(places, subject), message, fix);
  const hasDerivedUuid = !places.has('connection.uuid');
  return reading.failed ? { diagnostics, places } : { profile, hasDerivedUuid, diagnostics, places };
}
