import type { Files, ReadOnlyFiles } from '../base/files.ts';

/** `hard` is a switch or the firmware, and `soft` a program or a key. */
export type Block = 'hard' | 'soft';

function switchesOf(files: ReadOnlyFiles, linkName: string): string[] {
  const phy = `/sys/class/net/${linkName}/phy80211`;
  return files
    .list(phy)
    .filter((name) => name.startsWith('rfkill'))
    .map((name) => `${phy}/${name}`);
}

export function blockOf(files: ReadOnlyFiles, linkName: string): Block | undefined {
  const isSet = (block: Block): boolean =>
    switchesOf(files, linkName).some((path) => files.readText(`${path}/${block}`)?.trim() === '1');
  try {
    return (['hard', 'soft'] as const).find(isSet);
  } catch {
    // The card is being unplugged.
    return undefined;
  }
}

/** A laptop's own Wi-Fi switches count too, since the card reports a hard block while one of them is off. */
export function setSoftBlock(files: Files, linkName: string, isBlocked: boolean): void {
  const platforms = files
    .list('/sys/class/rfkill')
    .map((name) => `/sys/class/rfkill/${name}`)
    .filter((path) => files.readText(`${path}/type`)?.trim() === 'wlan')
    .filter((path) => !files.readLink(path)?.includes('/ieee80211/'));
  const value = isBlocked ? '1' : '0';
  for (const path of [...platforms, ...switchesOf(files, linkName)])
    if (files.readText(`${path}/soft`)?.trim() !== value) files.overwrite(`${path}/soft`, value);
}

export const explainBlock = (block: Block): string =>
  block === 'hard'
    ? "its radio is blocked by rfkill in hardware; turn on the machine's wireless switch, or look in its firmware"
    : "its radio is blocked by rfkill; run 'rfkill unblock wifi'";
