import { version } from '../package.json';
import type { OptionValues } from '../src/cli/options.ts';
import { MANAGER_OPTIONS } from '../src/startup/options.ts';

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
    timeout: { type: 'number', describe: 'Give up after this many seconds; try: undo after that long (120)' },
    stay: { type: 'flag', describe: 'Leave a process that renews leases, in an initrd too' },
    'keep-trying': { type: 'flag', describe: 'In an initrd: leave a process only if a link is still to come up' },
    export: {
      type: 'text',
      choices: ['dracut', 'initramfs-tools'],
      describe: 'Also write the files that its scripts read',
    },
    json: { type: 'flag', describe: 'Have a command that reports print JSON' },
    running: { type: 'flag', describe: "import: describe the kernel's present links, addresses and routes" },
    write: { type: 'flag', describe: 'import: store the profiles, overwriting nothing' },
    to: { type: 'text', describe: 'arguments: only what is on the way to this host' },
    ...MANAGER_OPTIONS,
  },
  commands: {
    check: {
      describe: 'Report what is wrong with profiles, configuration and kernel arguments',
      positionals: [{ name: 'files', describe: 'Files to check; by default all', many: true }],
    },
    plan: { describe: 'Show what a run would do' },
    status: { describe: 'Show the last run' },
    import: {
      describe: 'Turn the files of ifupdown, ifcfg or systemd-networkd into profiles',
      positionals: [{ name: 'paths', describe: 'Files, or directories of them', many: true }],
    },
    try: { describe: 'Apply the changed profiles, and undo that unless it is confirmed in time' },
    confirm: { describe: 'Keep the change that is being tried' },
    arguments: {
      describe: 'Print the kernel arguments that bring up the same network in an initrd',
      positionals: [
        { name: 'profiles', describe: 'Names, UUIDs, files or devices; by default those of a run', many: true },
      ],
    },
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
    ['$0 try --timeout=60', 'From afar: apply edited profiles, with a way back'],
    ['$0 arguments --to=203.0.113.9', 'Get the kernel arguments that reach this host'],
  ],
  epilogue: 'Exit status: 0 ready, 1 not ready, 2 wrong usage, unusable configuration or no privilege.',
} as const;

export type RunnerOptions = OptionValues<(typeof RUNNER)['options']>;
