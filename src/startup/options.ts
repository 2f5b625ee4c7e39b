import { UsageError } from '../base/errors.ts';
import { printable } from '../base/text.ts';
import type { OptionTable, OptionValues } from '../cli/options.ts';
import { parseQuitMode, type QuitMode } from '../config/config.ts';
import type { ConfigOptions } from '../config/load.ts';

/** NetworkManager's flags, which the runner and the daemon both take. */
export const MANAGER_OPTIONS = {
  'configure-and-quit': {
    type: 'optional',
    describe:
      'initrd: leave no process and write only to /run. true: for servers; a process stays to renew leases or keep trying',
  },
  config: { type: 'text', describe: 'The main configuration file' },
  'config-dir': { type: 'text', describe: 'In place of /etc/NetworkManager/conf.d' },
  'system-config-dir': { type: 'text', describe: 'In place of /usr/lib/NetworkManager/conf.d' },
  'intern-config': { type: 'text', describe: 'The file of changes made at run time' },
  'state-file': { type: 'text', describe: 'The file that says whether networking is on' },
  'no-auto-default': { type: 'text', hidden: true, describe: 'The file of devices that get no automatic profile' },
  plugins: { type: 'text', hidden: true, describe: 'Overrides main.plugins' },
  'print-config': { type: 'flag', describe: 'Print the merged configuration and exit' },
  'log-level': { type: 'text', describe: 'OFF, ERR, WARN, INFO, DEBUG or TRACE' },
  'log-domains': { type: 'text', describe: 'Domains to log, such as DEVICE,DHCP:DEBUG' },
  debug: { type: 'flag', short: 'd', describe: 'Log to standard error, in detail' },
  'connectivity-uri': { type: 'text', hidden: true, describe: 'Overrides connectivity.uri' },
  'connectivity-interval': { type: 'number', hidden: true, describe: 'Overrides connectivity.interval' },
  'connectivity-response': { type: 'text', hidden: true, describe: 'Overrides connectivity.response' },
  'no-daemon': { type: 'flag', short: 'n', hidden: true, describe: 'Stay in the foreground' },
  'pid-file': { type: 'text', short: 'p', hidden: true, describe: 'Where the process id goes' },
  'g-fatal-warnings': { type: 'flag', hidden: true, describe: 'Has no effect' },
  'run-from-build-dir': { type: 'flag', hidden: true, describe: 'Has no effect' },
} as const satisfies OptionTable;

function quitModeOf(given: string | true | undefined): QuitMode | undefined {
  if (given === undefined) return undefined;
  const mode = given === true ? 'true' : parseQuitMode(given);
  if (mode !== undefined) return mode;
  throw new UsageError(`--configure-and-quit cannot be '${printable(String(given))}'; use initrd or true`);
}

/** `tag` is `$NM_CONFIG_ENABLE_TAG`. */
export const configOptionsOf = (
  options: OptionValues<typeof MANAGER_OPTIONS>,
  tag: string | undefined,
): ConfigOptions => ({
  config: options.config,
  configDir: options['config-dir'],
  systemConfigDir: options['system-config-dir'],
  internConfig: options['intern-config'],
  stateFile: options['state-file'],
  noAutoDefault: options['no-auto-default'],
  plugins: options.plugins,
  configureAndQuit: quitModeOf(options['configure-and-quit']),
  connectivityUri: options['connectivity-uri'],
  connectivityInterval: options['connectivity-interval'],
  connectivityResponse: options['connectivity-response'],
  tag,
});

/** NetworkManager has `-V` for `--version`. */
export const withVersionAlias = (args: readonly string[]): string[] =>
  args.map((arg) => (arg === '-V' ? '--version' : arg));
