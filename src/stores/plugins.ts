// The stores that `plugins=` names in NetworkManager.conf, besides keyfiles. Only a machine that names one loads this.
import { messageOf, SystemError } from '../base/errors.ts';
import type { ReadOnlyFiles } from '../base/files.ts';
import type { Config } from '../config/config.ts';
import { NETWORK_SCRIPTS } from '../config/ifcfg.ts';
import { INTERFACES_FILE } from '../config/ifupdown.ts';
import type { ForeignStore } from '../profile/store.ts';
import type { Converted } from './conversion.ts';
import { convertIfcfg, ifcfgPaths } from './ifcfg.ts';
import { convertIfupdown } from './ifupdown.ts';

const refusal = (file: string, message: string, fix: string): Converted => ({
  profiles: [],
  diagnostics: [{ severity: 'error', file, message, fix }],
});

/** A file that cannot be read costs only itself. */
export function unlessUnreadable(file: string, convert: () => Converted): Converted {
  try {
    return convert();
  } catch (error) {
    if (!(error instanceof SystemError)) throw error;
    return refusal(file, messageOf(error), error.code === 'EACCES' ? 'run as root' : 'mend it, or move it away');
  }
}

export const joined = (parts: readonly Converted[]): Converted => ({
  profiles: parts.flatMap(({ profiles }) => profiles),
  diagnostics: parts.flatMap(({ diagnostics }) => diagnostics),
});

/** Unlike a keyfile, such a file may be read by everyone. But it decides where traffic goes, so only root may change it. */
function ifTrusted(files: ReadOnlyFiles, file: string, convert: () => Converted): Converted {
  return unlessUnreadable(file, () => {
    const info = files.stat(file);
    if (!info || (info.uid === 0 && !(info.mode & 0o002))) return convert();
    return refusal(file, 'users other than root can change it', 'chown it to root, and chmod 644 it');
  });
}

function readIfcfgStore(files: ReadOnlyFiles): Converted {
  const read = (path: string): Converted => ifTrusted(files, path, () => convertIfcfg(files, path, 'plugin'));
  return unlessUnreadable(NETWORK_SCRIPTS, () => joined(ifcfgPaths(files, NETWORK_SCRIPTS).map(read)));
}

const readIfupdownStore = (files: ReadOnlyFiles): Converted =>
  ifTrusted(files, INTERFACES_FILE, () => convertIfupdown(files, INTERFACES_FILE, { purpose: 'plugin' }));

export const pluginStore =
  ({ source }: Config): ForeignStore =>
  (files) =>
    joined(
      source.profilePlugins.map((plugin) => (plugin === 'ifupdown' ? readIfupdownStore(files) : readIfcfgStore(files))),
    );
