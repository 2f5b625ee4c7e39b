import { type Diagnostic, formatDiagnostic } from '../base/diagnostic.ts';
import { UsageError } from '../base/errors.ts';
import type { ReadOnlyFiles } from '../base/files.ts';
import type { Log } from '../base/log.ts';
import type { Config } from '../config/config.ts';
import { type ConfigOptions, loadConfig } from '../config/load.ts';
import type { ForeignStore } from '../profile/store.ts';

export function logDiagnostics(log: Log, diagnostics: readonly Diagnostic[]): void {
  for (const diagnostic of diagnostics) log(diagnostic.severity, 'SETTINGS', formatDiagnostic(diagnostic));
}

/** Loads NetworkManager.conf, and throws on any error: the unreadable file may be the one that keeps us off a device. */
export function usableConfig(files: ReadOnlyFiles, options: ConfigOptions, log?: Log): Config {
  const { config, diagnostics } = loadConfig(files, options);
  const error = diagnostics.find(({ severity }) => severity === 'error');
  if (error) throw new UsageError(formatDiagnostic(error));
  if (log) logDiagnostics(log, diagnostics);
  return config;
}

/** Undefined, and nothing is loaded, unless `plugins=` names a store besides keyfiles. */
export const openPluginStore = async (config: Config): Promise<ForeignStore | undefined> =>
  config.source.profilePlugins.length > 0 ? (await import('../stores/plugins.ts')).pluginStore(config) : undefined;
