import { version } from '../../package.json';
import type { Option, OptionValues } from '../cli/options.ts';
import { MANAGER_OPTIONS } from '../startup/options.ts';
import { RUN_DIRECTORY } from '../state/paths.ts';

export const PID_FILE = `${RUN_DIRECTORY}/NetworkManager.pid`;

const shown = <Given extends Option>(option: Given): Omit<Given, 'hidden'> => ({ ...option, hidden: false });

export const DAEMON = {
  name: 'nm-daemon',
  describe: "Keeps the network configured from NetworkManager's profiles, and serves its D-Bus interface",
  version,
  options: {
    ...MANAGER_OPTIONS,
    'no-daemon': shown(MANAGER_OPTIONS['no-daemon']),
    debug: { ...MANAGER_OPTIONS.debug, describe: 'Stay in the foreground, and log to standard error too' },
    'pid-file': { ...shown(MANAGER_OPTIONS['pid-file']), defaultDescription: PID_FILE },
    'connectivity-uri': shown(MANAGER_OPTIONS['connectivity-uri']),
    'connectivity-interval': shown(MANAGER_OPTIONS['connectivity-interval']),
    'connectivity-response': shown(MANAGER_OPTIONS['connectivity-response']),
  },
  examples: [['$0 --debug --log-domains=DEFAULT,DHCP:DEBUG', 'Watch DHCP at work']],
  epilogue:
    'SIGHUP reloads the configuration, SIGUSR1 rewrites DNS, SIGUSR2 rereads the profiles, and SIGTERM ends it with ' +
    'the network up. Exit status: 0 stopped, 1 failed, 2 wrong usage, unusable configuration or no privilege.',
} as const;

export type DaemonFlags = OptionValues<(typeof DAEMON)['options']>;
