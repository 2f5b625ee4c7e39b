import type { Files, ReadOnlyFiles } from '../src/base/files.ts';
import { bootHintsPath, formatBootHints } from '../src/state/boot-hints.ts';
import { type Generated, type GeneratorFolders, generate } from './generate.ts';

export { splitCmdline } from './cmdline.ts';
export type { Generated, GeneratedProfile, GeneratorFolders } from './generate.ts';

export const DEFAULT_FOLDERS: GeneratorFolders = {
  connections: '/run/NetworkManager/system-connections',
  persistent: '/etc/NetworkManager/system-connections',
  initrd: '/run/NetworkManager/initrd',
  configuration: '/run/NetworkManager/conf.d',
  sysfs: '/sys',
};

export const HEADER = '# Created by nm-initrd-generator\n\n';

/** Writes nothing. Given `loadModule`, it loads `iscsi_ibft` where the real /sys lacks a table that was asked for. */
export async function generateFrom(
  args: readonly string[],
  files: ReadOnlyFiles,
  folders: GeneratorFolders,
  loadModule?: (name: string) => Promise<void>,
): Promise<Generated> {
  const generated = generate(args, files, folders);
  if (!generated.lacksIbft || !loadModule || !/^\/sys\/*$/.test(folders.sysfs)) return generated;
  await loadModule('iscsi_ibft');
  return generate(args, files, folders);
}

export function writeGenerated(
  files: Pick<Files, 'makeDirectory' | 'replace'>,
  generated: Generated,
  folders: GeneratorFolders,
): void {
  files.makeDirectory(folders.connections);
  for (const { path, text } of generated.profiles) files.replace(path, HEADER + text, 0o600);
  for (const { path, text } of generated.configuration) files.replace(path, HEADER + text);
  if (generated.hostname !== undefined) files.replace(`${folders.initrd}/hostname`, `${generated.hostname}\n`);
  files.replace(bootHintsPath(folders.initrd), formatBootHints(generated.hints));
}
