import type { BootHints } from '../../src/state/boot-hints.ts';
import { isOn, oneOf } from '../argument.ts';
import type { Context } from '../context.ts';
import { readRenames } from './devices.ts';
import { lastValid, type Named } from './options.ts';
import { readRoot } from './root.ts';

function readHandover(named: Named, networkRoot: boolean): BootHints['handover'] {
  const args = named('rd.net.handover');
  const handover = lastValid(args, (argument) => oneOf(argument, ['keep', 'flush'])) ?? 'keep';
  if (handover === 'keep' || !networkRoot) return handover;
  args
    .findLast(({ value }) => value === 'flush')
    ?.warn('keeping the network, because the root file system is on it', 'remove this argument');
  return 'keep';
}

export function readHints(named: Named, { options, drafts, bootServer }: Context, bootDevice?: string): BootHints {
  const root = readRoot(named, bootServer);
  // Firmware fills in an iBFT or NBFT only to boot from the network, so a profile from one implies a network root.
  const networkRoot = root.networkRoot || drafts.all.some(({ source }) => source === 'ibft' || source === 'nbft');
  const isSet = (name: string): boolean => lastValid(named(name), isOn) ?? false;
  return {
    ...root,
    networkRoot,
    renames: readRenames(named('ifname')),
    stay: isSet('rd.net.stay'),
    handover: readHandover(named, networkRoot),
    needsNetwork: options.needsNetwork,
    debug: isSet('rd.debug'),
    rfcTimers: isSet('rd.net.rfc-timers'),
    ...(lastValid(named('rd.net.acd'), isOn) === false && { skipsAcd: true }),
    ...(bootDevice !== undefined && { bootDevice }),
    ...(options.ip6DadTimeout !== undefined && { ip6DadTimeout: options.ip6DadTimeout }),
  };
}
