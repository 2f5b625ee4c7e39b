import type { Diagnostic } from '../../src/base/diagnostic.ts';
import { nearest } from '../../src/base/text.ts';
import { type Argument, parseArgument } from '../argument.ts';

const MAX_ARGUMENTS = 2048;
const MAX_LENGTH = 4096;

const prefixed = (prefix: string, names: string): string[] => names.split(' ').map((name) => prefix + name);

const RD_NET = [
  ...prefixed('rd.net.', 'acd dns dns-backend dns-resolve-mode handover rfc-timers stay'),
  ...prefixed('rd.net.', 'ipv6-off root'),
  ...prefixed('rd.net.dhcp.', 'client-id dscp retry vendor-class'),
  ...prefixed('rd.net.timeout.', 'carrier dhcp iflink ifup ip-required ipv6auto ipv6dad route'),
];

/** No other program has an argument that resembles these, so a near miss can be reported as a misspelling. */
const DISTINCTIVE = [...prefixed('rd.', 'bootif ethtool neednet peerdns route'), 'nameserver'];

export const ARGUMENT_NAMES: ReadonlySet<string> = new Set([
  ...RD_NET,
  ...DISTINCTIVE,
  ...prefixed('', 'BOOTIF bond bootdev bridge ib.pkey ifname ip net.ifnames netroot nfsaddrs nfsroot root team vlan'),
  ...prefixed('rd.', 'debug nvmf.discover nvmf.nonbft znet znet_ifname'),
  ...prefixed('rd.iscsi.', 'firmware ibft target.ip target.port'),
  ...prefixed('iscsi', '_auto _firmware _target_ip _target_port root'),
  ...prefixed('', 'cifsroot fcoe ftpfs httpfs nbddev nbdroot netboot nvmf.discover rd.fcoe'),
]);

function warnIfMisspelt({ name, warn }: Argument): void {
  const ours = name.startsWith('rd.net.');
  const match = /^(rd\.|name)/.test(name) ? nearest(name, name.startsWith('rd.net') ? RD_NET : DISTINCTIVE) : undefined;
  if (match !== undefined) warn(`ignoring the unknown argument '${name}'`, `did you mean '${match}'?`);
  else if (ours) warn(`ignoring the unknown argument '${name}'`, `use one of ${RD_NET.join(', ')}`);
}

/** The arguments that concern the network, within the limits. */
export function selectArguments(words: readonly string[], diagnostics: Diagnostic[]): Argument[] {
  const selected: Argument[] = [];
  for (const word of words) {
    const argument = parseArgument(word, diagnostics);
    if (!ARGUMENT_NAMES.has(argument.name)) warnIfMisspelt(argument);
    else if (word.length > MAX_LENGTH) argument.warn(`ignoring an argument of more than ${MAX_LENGTH} characters`);
    else if (selected.length < MAX_ARGUMENTS) selected.push(argument);
    else {
      argument.warn(`ignoring this and the rest: the limit is ${MAX_ARGUMENTS} network arguments`);
      break;
    }
  }
  return selected;
}
