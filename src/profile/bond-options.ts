import { parseInteger } from '../keyfile/values.ts';
import { type Family, parseIp } from '../net/ip.ts';
import { isInterfaceName } from '../net/link.ts';
import { parseMac } from '../net/mac.ts';
import { alternatives, quoted, type Report, suggestion } from './complaint.ts';
import type { Problem } from './property.ts';
import { INT32_MAX, type Table } from './schema/row.ts';

/** In the kernel's order, so a mode's number is its position. */
const MODES = ['balance-rr', 'active-backup', 'balance-xor', 'broadcast', '802.3ad', 'balance-tlb', 'balance-alb'];
const WITH_PRIMARY = ['active-backup', 'balance-tlb', 'balance-alb'];
const WITH_ARP = MODES.slice(0, 4);
const LACP = ['802.3ad'];

export type BondOption = {
  /** The only modes in which it has an effect. */
  readonly modes?: readonly string[];
} & (
  | { readonly kind: 'number'; readonly min: number; readonly max: number }
  /** A name, or its position in `names`. */
  | { readonly kind: 'name'; readonly names: readonly string[] }
  | { readonly kind: 'addresses'; readonly family: Family }
  | { readonly kind: 'device' | 'mac' }
);

const number = (min: number, max: number, modes?: string[]): BondOption => ({ kind: 'number', min, max, modes });
const named = (names: string[], modes?: string[]): BondOption => ({ kind: 'name', names, modes });

export const BOND_OPTIONS: ReadonlyMap<string, BondOption> = new Map<string, BondOption>([
  ['active_slave', { kind: 'device', modes: WITH_PRIMARY }],
  ['ad_actor_sys_prio', number(1, 0xffff, LACP)],
  ['ad_actor_system', { kind: 'mac', modes: LACP }],
  ['ad_select', named(['stable', 'bandwidth', 'count'])],
  ['ad_user_port_key', number(0, 1023, LACP)],
  ['all_slaves_active', number(0, 1)],
  ['arp_all_targets', named(['any', 'all'])],
  ['arp_interval', number(0, INT32_MAX, WITH_ARP)],
  ['arp_ip_target', { kind: 'addresses', family: 4, modes: WITH_ARP }],
  ['arp_missed_max', number(0, 255, WITH_ARP)],
  ['arp_validate', named(['none', 'active', 'backup', 'all', 'filter', 'filter_active', 'filter_backup'], WITH_ARP)],
  ['balance-slb', number(0, 1)],
  ['downdelay', number(0, INT32_MAX)],
  ['fail_over_mac', named(['none', 'active', 'follow'])],
  ['lacp_active', named(['off', 'on'], LACP)],
  ['lacp_rate', named(['slow', 'fast'], LACP)],
  ['lp_interval', number(1, INT32_MAX)],
  ['miimon', number(0, INT32_MAX)],
  ['min_links', number(0, INT32_MAX)],
  ['mode', named(MODES)],
  ['ns_ip6_target', { kind: 'addresses', family: 6, modes: WITH_ARP }],
  ['num_grat_arp', number(0, 255)],
  ['num_unsol_na', number(0, 255)],
  ['packets_per_slave', number(0, 0xffff, ['balance-rr'])],
  ['peer_notif_delay', number(0, INT32_MAX)],
  ['primary', { kind: 'device', modes: WITH_PRIMARY }],
  ['primary_reselect', named(['always', 'better', 'failure'])],
  ['resend_igmp', number(0, 255)],
  ['tlb_dynamic_lb', number(0, 1, ['balance-tlb', 'balance-alb'])],
  ['updelay', number(0, INT32_MAX)],
  ['use_carrier', number(0, 1)],
  ['xmit_hash_policy', named(['layer2', 'layer3+4', 'layer2+3', 'encap2+3', 'encap3+4', 'vlan+srcmac'])],
]);

export function expectedOfBondOption(option: BondOption): string {
  switch (option.kind) {
    case 'number':
      return `a number from ${option.min} to ${option.max}`;
    case 'name':
      return alternatives(option.names);
    case 'addresses':
      return `IPv${option.family} addresses separated by commas`;
    case 'device':
      return "a port's device name";
    case 'mac':
      return 'a MAC address';
  }
}

const isDecimal = (text: string, min: number, max: number): boolean =>
  /^\d+$/.test(text) && parseInteger(text, min, max) !== undefined;

const splitTargets = (text: string): string[] => text.split(/[,; ]/).filter(Boolean);

function accepts(option: BondOption, value: string): boolean {
  switch (option.kind) {
    case 'number':
      return isDecimal(value, option.min, option.max);
    case 'name':
      return option.names.includes(value) || isDecimal(value, 0, option.names.length - 1);
    case 'addresses':
      return splitTargets(value).length > 0 && splitTargets(value).every((ip) => parseIp(ip, option.family));
    case 'device':
      return isInterfaceName(value);
    case 'mac':
      return parseMac(value, [6]) !== undefined;
  }
}

export function bondOptionProblem(name: string, value: string): Problem | undefined {
  const option = BOND_OPTIONS.get(name);
  if (!option)
    return {
      message: `${quoted(name)} is not a bond option`,
      fix: suggestion(name, [...BOND_OPTIONS.keys()], 'remove it'),
    };
  if (accepts(option, value)) return undefined;
  const fix = suggestion(value, option.kind === 'name' ? option.names : [], `use ${expectedOfBondOption(option)}`);
  return { message: `${quoted(value)} is not valid for ${name}`, fix };
}

/**
 * Spells the mode by name, separates addresses with commas, and drops the options that the kernel refuses in that mode.
 */
export function normalizeBondOptions(options: Table, dropped: Report): Table {
  const given = options.mode ?? '0';
  const mode = (/^\d+$/.test(given) && MODES[Number(given)]) || given;
  const kept = Object.entries({ ...options, mode }).flatMap(([name, value]): [string, string][] => {
    const option = BOND_OPTIONS.get(name);
    if (!option?.modes || option.modes.includes(mode) || !MODES.includes(mode))
      return [[name, option?.kind === 'addresses' ? splitTargets(value).join(',') : value]];
    dropped(`bond.${name}`, `it has no effect in mode ${mode}`, `remove it, or use mode ${alternatives(option.modes)}`);
    return [];
  });
  return Object.fromEntries(kept);
}

export function checkBondOptions(options: Table, report: Report): void {
  for (const [name, value] of Object.entries(options)) {
    const problem = bondOptionProblem(name, value);
    if (problem) report(`bond.${name}`, problem.message, problem.fix);
  }

  const isOn = (name: string): boolean => Number(options[name]) > 0;
  const miimon = Number(options.miimon ?? 100);
  for (const name of ['updelay', 'downdelay', 'peer_notif_delay'])
    if (isOn(name) && miimon === 0) report(`bond.${name}`, 'it needs link monitoring', 'set miimon above 0');
  if (Number(options.peer_notif_delay) % miimon > 0 && !isOn('arp_interval'))
    report('bond.peer_notif_delay', 'it is not a multiple of miimon', `use a multiple of ${miimon}`);

  const target = ['arp_ip_target', 'ns_ip6_target'].find((name) => options[name] !== undefined);
  if (isOn('arp_interval') && !target)
    report('bond.arp_interval', 'there is nothing to probe', 'add arp_ip_target or ns_ip6_target');
  if (target && !isOn('arp_interval')) report(`bond.${target}`, 'it is never probed', 'set arp_interval above 0');

  if (options.num_grat_arp && options.num_unsol_na && Number(options.num_grat_arp) !== Number(options.num_unsol_na))
    report('bond.num_unsol_na', 'it differs from num_grat_arp, which is the same kernel option', 'remove one');
  const hashesBySource = ['vlan+srcmac', '5'].includes(options.xmit_hash_policy ?? 'vlan+srcmac');
  if (isOn('balance-slb') && (options.mode !== 'balance-xor' || !hashesBySource))
    report('bond.balance-slb', 'it needs hashing by source', 'set mode=balance-xor and xmit_hash_policy=vlan+srcmac');
}
