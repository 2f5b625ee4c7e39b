import type { Config } from '../config/config.ts';
import { adviceToInstall } from '../config/missing-program.ts';
import { runHelper } from '../dns/backend.ts';
import { formatPrefix, networkOf, type Prefix } from '../net/ip.ts';
import type { Host, Platform } from '../platform-api.ts';
import { SHARING_DIRECTORY } from '../state/paths.ts';

type Program = 'nft' | 'iptables';

/** It names the program that has the link's rules, so that a later process can remove them. */
const recordOf = (name: string): string => `${SHARING_DIRECTORY}/${name}.firewall`;

/** The programs that may be used, the preferred one first. */
export function firewallPrograms({ main }: Config): Program[] {
  const { firewallBackend } = main;
  if (firewallBackend === undefined) return ['nft', 'iptables'];
  return firewallBackend === 'none' ? [] : [firewallBackend === 'nftables' ? 'nft' : 'iptables'];
}

/** The result is undefined with `firewall-backend=none`, where the administrator writes the rules. */
export function chooseFirewall({ host, files }: Platform, config: Config): Program | undefined {
  const programs = firewallPrograms(config);
  const found = programs.find((program) => host.findProgram(program) !== undefined);
  if (found || !programs[0]) return found;
  throw new Error(`ipv4.method=shared needs ${programs.join(' or ')}; ${adviceToInstall(files, programs[0])}`);
}

const tableOf = (name: string): string => `ip nm-configure-shared-${name}`;

/** Adding the table first makes deleting it succeed whether or not it was there. */
const withoutTable = (name: string): string => `add table ${tableOf(name)}\ndelete table ${tableOf(name)}\n`;

const nftScript = (name: string, subnet: string): string => `${withoutTable(name)}table ${tableOf(name)} {
  chain postrouting {
    type nat hook postrouting priority 100;
    ip saddr ${subnet} oifname != "${name}" ip daddr != ${subnet} masquerade
  }
  chain forward {
    type filter hook forward priority 0;
    iifname "${name}" oifname "${name}" accept
    iifname "${name}" ip saddr ${subnet} accept
    oifname "${name}" ct state established,related accept
    oifname "${name}" ct status dnat accept
    iifname "${name}" reject
    oifname "${name}" reject
  }
}
`;

/** iptables has no private tables, so each built-in chain jumps to one of ours. A name may have 28 characters. */
const iptablesChains = (name: string, subnet = ''): { table: string; from: string; own: string; rules: string[] }[] => [
  {
    table: 'nat',
    from: 'POSTROUTING',
    own: `nmc-nat-${name}`,
    rules: [`-s ${subnet} ! -o ${name} ! -d ${subnet} -j MASQUERADE`],
  },
  {
    table: 'filter',
    from: 'FORWARD',
    own: `nmc-forward-${name}`,
    rules: [
      `-i ${name} -o ${name} -j ACCEPT`,
      `-i ${name} -s ${subnet} -j ACCEPT`,
      `-o ${name} -m conntrack --ctstate ESTABLISHED,RELATED,DNAT -j ACCEPT`,
      `-i ${name} -j REJECT`,
      `-o ${name} -j REJECT`,
    ],
  },
  {
    table: 'filter',
    from: 'INPUT',
    own: `nmc-input-${name}`,
    rules: ['udp --dport 67', 'udp --dport 53', 'tcp --dport 53'].map((port) => `-i ${name} -p ${port} -j ACCEPT`),
  },
];

const iptables = (host: Host, table: string, command: string): Promise<void> =>
  runHelper(host, 'iptables', ['-w', '-t', table, ...command.split(' ')]);

export async function removeFirewall({ host, files }: Platform, name: string): Promise<void> {
  const program = files.readText(recordOf(name));
  if (program === 'nft') await runHelper(host, 'nft', ['-f', '-'], withoutTable(name));
  for (const { table, from, own } of program === 'iptables' ? iptablesChains(name) : []) {
    // Another program may have flushed any of these already.
    for (const command of [`-D ${from} -j ${own}`, `-F ${own}`, `-X ${own}`])
      await iptables(host, table, command).catch(() => {});
  }
  files.remove(recordOf(name));
}

/** Translates what the subnet sends elsewhere, and lets only the answers back in. It replaces the link's earlier rules. */
export async function setFirewall(platform: Platform, config: Config, name: string, own: Prefix): Promise<void> {
  const { host, files } = platform;
  const program = chooseFirewall(platform, config);
  const subnet = formatPrefix(networkOf(own));
  if (files.readText(recordOf(name)) !== program) await removeFirewall(platform, name);
  if (!program) return;
  files.replace(recordOf(name), program);
  if (program === 'nft') return runHelper(host, 'nft', ['-f', '-'], nftScript(name, subnet));
  for (const { table, from, own: chain, rules } of iptablesChains(name, subnet)) {
    await iptables(host, table, `-N ${chain}`).catch(() => iptables(host, table, `-F ${chain}`));
    for (const rule of rules) await iptables(host, table, `-A ${chain} ${rule}`);
    await iptables(host, table, `-C ${from} -j ${chain}`).catch(() => iptables(host, table, `-I ${from} -j ${chain}`));
  }
}
