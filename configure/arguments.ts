import { DEFAULT_FOLDERS, type Generated, HEADER, writeGenerated } from '../generator/index.ts';
import { fromUtf8KeepingBom } from '../src/base/bytes.ts';
import type { Files, ReadOnlyFiles } from '../src/base/files.ts';
import { hardwareAddressOf, isGenerated, namesDevice } from '../src/engine/profiles/predicates.ts';
import { readProfile } from '../src/profile/read.ts';
import { loadProfiles } from '../src/profile/store.ts';
import { readReport } from '../src/state/report.ts';

export type Store = ReadOnlyFiles & Pick<Files, 'makeDirectory' | 'replace' | 'remove'>;

/**
 * Profiles from other arguments, such as a mistyped first try, would be waited for or would outrank the new ones.
 * Only those stay that are at work on a device which the new arguments do not concern.
 */
function removeOutdated(files: Store, generated: Generated): void {
  const folder = DEFAULT_FOLDERS.connections;
  const paths = new Set(generated.profiles.map(({ path }) => path));
  if (files.list(folder).every((name) => paths.has(`${folder}/${name}`))) return;
  const profiles = generated.profiles.map(({ profile }) => profile);
  const isForAny = profiles.some((profile) => !namesDevice(profile));
  const claimed = new Set(
    profiles.map((profile) => profile.connection['interface-name'] ?? hardwareAddressOf(profile)),
  );
  const atWork = (readReport(files)?.devices ?? [])
    .filter(({ state, controller }) => state === 'activated' || controller !== undefined)
    .filter(({ name, mac }) => !isForAny && !claimed.has(name) && !(mac && claimed.has(mac)))
    .map(({ profile }) => profile.uuid);
  for (const stored of loadProfiles(files, { run: folder, etc: '', lib: '' }).profiles) {
    const isOutdated =
      isGenerated(stored) && !paths.has(stored.path) && !atWork.includes(stored.profile.connection.uuid);
    if (isOutdated) files.remove(stored.path);
  }
}

/** Puts what the kernel arguments ask for under /run. */
export function storeGenerated(files: Store, generated: Generated): void {
  if (generated.profiles.length > 0) removeOutdated(files, generated);
  writeGenerated(files, generated, DEFAULT_FOLDERS);
}

/** As `readProfile`, but a file that still has the text that was just generated need not be parsed again. */
export function readerFor(generated: Generated | undefined): typeof readProfile {
  const byPath = new Map(generated?.profiles.map((each) => [each.path, each]));
  return (bytes, path, uuidSource) => {
    const known = byPath.get(path);
    if (!known || HEADER + known.text !== fromUtf8KeepingBom(bytes)) return readProfile(bytes, path, uuidSource);
    return { profile: known.profile, hasDerivedUuid: false, diagnostics: [], places: new Map() };
  };
}
