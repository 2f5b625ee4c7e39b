import { version } from '../package.json';
import { UsageError } from '../src/base/errors.ts';
import { printable } from '../src/base/text.ts';
import type { OptionTable, OptionValues } from '../src/cli/options.ts';
import { parseQuitMode, type QuitMode } from '../src/config/config.ts';
import type { ConfigOptions } from '../src/config/load.ts';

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

const INTEGRATIONS = [{ name: 'what', describe: 'See its own --help', many: true }] as const;

export const RUNNER = {
  name: 'nm-configure',
  describe: 'Brings the network up from kernel arguments or NetworkManager profiles, then exits',
  version,
  options: {
    cmdline: {
      type: 'optional',
      describe: 'Make profiles from these kernel arguments first; alone, from /proc/cmdline',
    },
    wait: {
      type: 'text',
      choices: ['auto', 'all'],
      describe: 'auto: until the network is usable. all: until every candidate is up or has failed',
      defaultDescription: 'auto',
    },
    timeout: { type: 'number', describe: 'Give up after this many seconds' },
    stay: { type: 'flag', describe: 'Leave a process that renews leases, in an initrd too' },
    'keep-trying': { type: 'flag', describe: 'In an initrd: leave a process only if a link is still to come up' },
    export: {
      type: 'text',
      choices: ['dracut', 'initramfs-tools'],
      describe: 'Also write the files that its scripts read',
    },
    json: { type: 'flag', describe: 'Have check, plan or status print JSON' },
    ...MANAGER_OPTIONS,
  },
  commands: {
    check: {
      describe: 'Report what is wrong with profiles, configuration and kernel arguments',
      positionals: [{ name: 'files', describe: 'Files to check; by default all', many: true }],
    },
    plan: { describe: 'Show what a run would do' },
    status: { describe: 'Show the last run' },
    stop: { describe: 'End the process that keeps leases; the addresses stay' },
    flush: { describe: 'Remove what was configured, and the state in /run' },
    handover: { describe: 'Before switch-root: stop, and flush if rd.net.handover=flush' },
    install: {
      describe: 'Install the dracut module, the initramfs-tools hook or the units',
      positionals: INTEGRATIONS,
    },
    uninstall: { describe: 'Remove them', positionals: INTEGRATIONS },
  },
  examples: [
    ['$0 --configure-and-quit=initrd --cmdline', 'In an initrd: do what the kernel arguments say'],
    ['$0 --configure-and-quit=true', 'On a server: bring the stored profiles up'],
    ['$0 plan --cmdline=ip=eth0:dhcp', 'See what these arguments would do'],
  ],
  epilogue: 'Exit status: 0 ready, 1 not ready, 2 wrong usage, unusable configuration or no privilege.',
} as const;

export type RunnerOptions = OptionValues<(typeof RUNNER)['options']>;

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
