import type { Files } from '../base/files.ts';
import { RUN_DIRECTORY } from '../config/paths.ts';

const DIRECTORY = `${RUN_DIRECTORY}/nm-configure-supplicant`;

/** wpa_supplicant makes this directory, closed to other users, and names each socket in it after its link. */
export const CONTROL_DIRECTORY = `${DIRECTORY}/control`;

/** Holds the error log of one link's supplicant, and the certificates and keys that its profile has as blobs. */
export const linkDirectory = (linkName: string): string => `${DIRECTORY}/links/${linkName}`;

export function removeLinkFiles(files: Files, linkName: string): void {
  const directory = linkDirectory(linkName);
  for (const name of files.list(directory)) files.remove(`${directory}/${name}`);
  files.remove(`${CONTROL_DIRECTORY}/${linkName}`);
  for (const empty of [directory, `${DIRECTORY}/links`, CONTROL_DIRECTORY, DIRECTORY]) files.removeIfEmpty(empty);
}
