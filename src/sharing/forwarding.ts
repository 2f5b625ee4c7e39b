// Forwarding is switched on for as long as any link is shared. Files under /run say which links those are, and which
// settings were off before, so that a later process can put them back.
import type { Family } from '../net/ip.ts';
import type { Platform } from '../platform-api.ts';
import { SHARING_DIRECTORY } from '../state/paths.ts';

const settingOf = (family: Family, scope: string): string => `/proc/sys/net/ipv${family}/conf/${scope}/forwarding`;

/** The names of the links that have a file of this kind. */
export const namesWith = ({ files }: Platform, suffix: string): string[] =>
  files.list(SHARING_DIRECTORY).flatMap((file) => (file.endsWith(suffix) ? file.slice(0, -suffix.length) : []));

export function beginSharing({ files }: Platform, family: Family, name: string): void {
  files.replace(`${SHARING_DIRECTORY}/${name}.shared${family}`, '');
}

/** `scope` is a link's name, or `all`. */
export function enableForwarding({ files }: Platform, family: Family, scope: string): void {
  if (files.readText(settingOf(family, scope))?.trim() !== '0') return;
  files.replace(`${SHARING_DIRECTORY}/${scope}.forwarding${family}`, '');
  files.overwrite(settingOf(family, scope), '1');
}

export function endSharing(platform: Platform, family: Family, name: string): void {
  const { files } = platform;
  files.remove(`${SHARING_DIRECTORY}/${name}.shared${family}`);
  if (namesWith(platform, `.shared${family}`).length > 0) return;
  // We never set the IPv4 switch for all links, so another program, such as a container engine, needs forwarding now.
  const isWanted = family === 4 && files.readText(settingOf(4, 'all'))?.trim() === '1';
  for (const scope of namesWith(platform, `.forwarding${family}`)) {
    if (!isWanted && files.stat(settingOf(family, scope))) files.overwrite(settingOf(family, scope), '0');
    files.remove(`${SHARING_DIRECTORY}/${scope}.forwarding${family}`);
  }
  files.removeIfEmpty(SHARING_DIRECTORY);
}
