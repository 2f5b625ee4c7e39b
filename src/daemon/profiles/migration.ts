import { messageOf } from '../../base/errors.ts';
import type { Files } from '../../base/files.ts';
import type { Log } from '../../base/log.ts';
import { NETWORK_SCRIPTS } from '../../config/ifcfg.ts';
import { type ProfileFolders, type StoredProfile, saveProfile } from '../../profile/store.ts';

/** `migrate-ifcfg-rh`: saves a keyfile for each profile that is still read from an ifcfg file. That file stays. */
export function migrateIfcfg(files: Files, log: Log, folders: ProfileFolders, all: readonly StoredProfile[]): void {
  for (const { profile, path } of all) {
    if (!path.startsWith(`${NETWORK_SCRIPTS}/`)) continue;
    try {
      const saved = saveProfile(files, folders, profile, 'etc');
      log('warning', 'SETTINGS', `${path} is no longer used, as migrate-ifcfg-rh asks; edit ${saved.path} instead`);
    } catch (error) {
      log('warning', 'SETTINGS', `${messageOf(error)}; ${path} stays in use`);
    }
  }
}
