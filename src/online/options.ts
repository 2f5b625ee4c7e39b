import { version } from '../../package.json';

export const DEFAULT_TIMEOUT = 30;

export const PROGRAM = {
  name: 'nm-online',
  describe: 'Waits until the network is up',
  version,
  options: {
    'wait-for-startup': { type: 'flag', short: 's', describe: 'Wait until start-up is complete, online or not' },
    quiet: { type: 'flag', short: 'q', describe: 'Print nothing' },
    timeout: {
      type: 'number',
      short: 't',
      describe: 'Seconds to wait',
      defaultDescription: `NM_ONLINE_TIMEOUT, else ${DEFAULT_TIMEOUT}`,
    },
    exit: { type: 'flag', short: 'x', describe: 'Give up at once if nothing is connecting' },
  },
  epilogue: 'Exit status: 0 online, 1 offline or timed out, 2 wrong usage.',
} as const;
