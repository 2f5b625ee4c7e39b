import { version } from '../package.json';
import type { Option } from '../src/cli/options.ts';
import { DEFAULT_FOLDERS } from './index.ts';

const folder = (short: string, describe: string, usual: string): Option & { type: 'text' } => ({
  type: 'text',
  short,
  describe,
  defaultDescription: usual,
});

export const PROGRAM = {
  name: 'nm-initrd-generator',
  describe: 'Turns kernel arguments and firmware tables into NetworkManager profiles',
  version,
  options: {
    'connections-dir': folder('c', 'Where profiles go', DEFAULT_FOLDERS.connections),
    'persistent-connections-dir': folder(
      'p',
      'If it exists, rd.neednet invents no profile',
      DEFAULT_FOLDERS.persistent,
    ),
    'initrd-data-dir': folder('i', 'Where the host name and the boot hints go', DEFAULT_FOLDERS.initrd),
    'run-config-dir': folder('r', 'Where configuration files go', DEFAULT_FOLDERS.configuration),
    'sysfs-dir': folder('d', 'Where sysfs is mounted', DEFAULT_FOLDERS.sysfs),
    stdout: { type: 'flag', short: 's', describe: 'Print the result and write no file' },
  },
  positionals: [{ name: 'arguments', describe: 'Kernel arguments, after --', many: true }],
  examples: [['$0 --stdout -- ip=eth0:dhcp', 'Show the profile for DHCP on eth0']],
} as const;
