import { formatDiagnostic } from '../../../src/base/diagnostic.ts';
import { type ConfigOptions, loadConfig } from '../../../src/config/load.ts';
import type { DeviceFacts, LinkDetails } from '../../../src/net/link.ts';
import { MemoryFiles, type Seed } from '../../support/memory-files.ts';

export const MAIN = '/etc/NetworkManager/NetworkManager.conf';
export const ETC = '/etc/NetworkManager/conf.d';
export const RUN = '/run/NetworkManager/conf.d';
export const LIB = '/usr/lib/NetworkManager/conf.d';
export const INTERN = '/var/lib/NetworkManager/NetworkManager-intern.conf';

/** A text stands for the main file. */
export function load(seeds: string | Record<string, Seed>, options?: ConfigOptions) {
  const files = new MemoryFiles(typeof seeds === 'string' ? { [MAIN]: seeds } : seeds);
  const { config, diagnostics } = loadConfig(files, options);
  const value = (section: string, key: string) => config.sections.get(section)?.get(key)?.value;
  return { files, config, diagnostics, value, messages: diagnostics.map(formatDiagnostic) };
}

export const device = (
  name: string,
  more: Partial<DeviceFacts> = {},
  details: Partial<LinkDetails> = {},
): DeviceFacts => ({
  name,
  type: 'ethernet',
  details: { initialized: true, udev: {}, ...details },
  ...more,
});
