import { messageOf } from '../base/errors.ts';
import type { FileInfo, ReadOnlyFiles } from '../base/files.ts';
import { directoryOf, ETC_DIRECTORY, realPath, VENDOR_DIRECTORY } from '../config/paths.ts';
import type { DispatcherEvent } from './event.ts';

export interface Script {
  readonly path: string;
  /** False for a link into no-wait.d, which runs at once beside the others. */
  readonly waitsItsTurn: boolean;
}

/** Hidden files, and what editors and package managers leave behind. */
const IGNORED_NAME = /^\.|(~|\.swp|\.rpm(save|orig|new)|\.dpkg-[^.]*)$/;

function objectionTo({ uid, mode }: FileInfo): string | undefined {
  if (uid !== 0) return 'root does not own it; run chown root on it';
  if (mode & 0o022) return 'others than root may write to it; run chmod go-w on it';
  if (mode & 0o4000) return 'it is set-uid; run chmod u-s on it';
  return mode & 0o100 ? undefined : 'it is not executable; run chmod u+x on it';
}

function linksIntoNoWait(files: ReadOnlyFiles, path: string): boolean {
  const link = files.readLink(path);
  if (link === undefined) return false;
  const target = link.startsWith('/') ? link : `${directoryOf(path)}/${link}`;
  return realPath(files, directoryOf(target)).endsWith('/no-wait.d');
}

/** In order of name. A name in /etc hides the same in /usr/lib, even if it is only a link to /dev/null. */
export function findScripts(
  files: ReadOnlyFiles,
  action: DispatcherEvent['action'],
  warn: (message: string) => void,
): Script[] {
  const paths = new Map<string, string>();
  const subfolder = action.includes('pre-')
    ? `/${action.replace('vpn-', '')}.d`
    : action.startsWith('device-')
      ? '/device'
      : '';
  for (const base of [VENDOR_DIRECTORY, ETC_DIRECTORY]) {
    const folder = `${base}/dispatcher.d${subfolder}`;
    try {
      for (const name of files.list(folder)) if (!IGNORED_NAME.test(name)) paths.set(name, `${folder}/${name}`);
    } catch (error) {
      warn(`${messageOf(error)}; make it a readable folder`);
    }
  }

  const scripts: Script[] = [];
  for (const [, path] of [...paths].sort(([a], [b]) => (a < b ? -1 : 1))) {
    try {
      const info = files.stat(path);
      if (info?.kind !== 'file' || info.size === 0) continue;
      const objection = objectionTo(info);
      if (objection === undefined) scripts.push({ path, waitsItsTurn: !linksIntoNoWait(files, path) });
      else warn(`${path} is not run: ${objection}`);
    } catch (error) {
      warn(`${messageOf(error)}; mend or remove it`);
    }
  }
  return scripts;
}
