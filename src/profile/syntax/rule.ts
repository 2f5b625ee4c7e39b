import { parseInteger } from '../../keyfile/values.ts';
import { bitsOf, defaultPrefix, type Family, formatPrefix, type Prefix, parsePrefix } from '../../net/ip.ts';
import type { RoutingRule } from '../../net/ip-config.ts';
import { isInterfaceName } from '../../net/link.ts';
import { type Complain, quoted, suggestOneOf } from '../complaint.ts';
import { UINT32_MAX } from '../schema/row.ts';

type Range = readonly [first: number, last: number];
type Clause = Partial<RoutingRule>;

const SYNONYMS = new Map([
  ['order', 'priority'],
  ['pref', 'priority'],
  ['preference', 'priority'],
  ['lookup', 'table'],
  ['dsfield', 'tos'],
  ['dev', 'iif'],
  ['sup_pl', 'suppress_prefixlength'],
]);

const TABLES = new Map([
  ['default', 253],
  ['main', 254],
  ['local', 255],
]);
const PROTOCOLS = new Map([
  ['icmp', 1],
  ['tcp', 6],
  ['udp', 17],
  ['ipv6-icmp', 58],
  ['sctp', 132],
]);
const ACTIONS = ['blackhole', 'unreachable', 'prohibit'] as const;

function parseRange(text: string, max: number): Range | undefined {
  const [low = '', high = low, ...rest] = text.split('-');
  const [first, last] = [parseInteger(low, 0, max), parseInteger(high, 0, max)];
  return first !== undefined && last !== undefined && first <= last && rest.length === 0 ? [first, last] : undefined;
}

/** An empty clause where the value is `neutral`, which selects every packet; undefined where there is no value. */
function clause<K extends keyof RoutingRule>(
  key: K,
  value: RoutingRule[K] | undefined,
  neutral = false,
): Clause | undefined {
  return value === undefined ? undefined : neutral ? {} : { [key]: value };
}

function prefixClause(key: 'from' | 'to', text: string, family: Family): Clause | undefined {
  const prefix = text === 'all' ? defaultPrefix(family) : parsePrefix(text, family);
  return clause(key, prefix, prefix?.length === 0);
}

function numberClause(key: 'table' | 'tos' | 'ipproto', value: number | undefined): Clause | undefined {
  return clause(key, value, value === 0);
}

function portClause(key: 'sport' | 'dport', text: string): Clause | undefined {
  const range = parseRange(text, 0xfffe);
  return range?.[0] === 0 && range[1] !== 0 ? undefined : clause(key, range, range?.[1] === 0);
}

function markClause(text: string): Clause | undefined {
  const numbers = text.split('/').map((part) => parseInteger(part, 0, UINT32_MAX));
  if (numbers.length > 2 || numbers.includes(undefined)) return undefined;
  const [fwmark, fwmask = UINT32_MAX] = numbers;
  return fwmark === 0 && fwmask === 0 ? {} : { fwmark, fwmask };
}

const CLAUSES: Readonly<Record<string, (text: string, family: Family) => Clause | undefined>> = {
  priority: (text) => clause('priority', parseInteger(text, 0, UINT32_MAX)),
  from: (text, family) => prefixClause('from', text, family),
  to: (text, family) => prefixClause('to', text, family),
  tos: (text) => numberClause('tos', parseInteger(`0x${text.replace(/^0x/i, '')}`, 0, 255)),
  ipproto: (text) => numberClause('ipproto', PROTOCOLS.get(text) ?? parseInteger(text, 0, 255)),
  fwmark: markClause,
  sport: (text) => portClause('sport', text),
  dport: (text) => portClause('dport', text),
  iif: (text) => clause('iif', isInterfaceName(text) ? text : undefined),
  oif: (text) => clause('oif', isInterfaceName(text) ? text : undefined),
  uidrange: (text) => clause('uidrange', parseRange(text, UINT32_MAX)),
  suppress_prefixlength: (text, family) => clause('suppressPrefixLength', parseInteger(text, 0, bitsOf(family))),
  table: (text) => numberClause('table', TABLES.get(text) ?? parseInteger(text, 0, UINT32_MAX)),
  type: (text) =>
    text === 'unicast'
      ? {}
      : clause(
          'action',
          ACTIONS.find((action) => action === text),
        ),
};

/** The syntax of `ip rule add`, with a mandatory priority. */
export function parseRoutingRule(text: string, family: Family, complain: Complain): RoutingRule | undefined {
  const refuse = (message: string, fix: string): undefined => {
    complain(`${message}, so the rule is ignored`, fix);
    return undefined;
  };
  const words = text.trim().split(/\s+/);
  const seen = new Set<string>();
  const rule: Clause = {};
  for (let at = 0; at < words.length; at++) {
    const word = words[at] ?? '';
    const isAction = ACTIONS.some((action) => action === word);
    const keyword = isAction ? 'type' : (SYNONYMS.get(word) ?? word);
    if (keyword !== 'not' && !Object.hasOwn(CLAUSES, keyword))
      return refuse(`${quoted(word)} is not a keyword`, suggestOneOf(word, ['not', ...Object.keys(CLAUSES)]));
    if (seen.has(keyword)) return refuse(`${keyword} is given twice`, 'remove one');
    seen.add(keyword);
    const value = isAction || keyword === 'not' ? word : (words[++at] ?? '');
    const parsed = keyword === 'not' ? { invert: true } : CLAUSES[keyword]?.(value, family);
    if (!parsed) return refuse(`${quoted(value)} is not valid after ${word} in IPv${family}`, 'see ip-rule(8)');
    Object.assign(rule, parsed);
  }

  const { priority } = rule;
  if (priority === undefined) return refuse('the priority is missing', 'add one, as in "priority 100"');
  if (rule.action && rule.suppressPrefixLength !== undefined)
    return refuse(`suppress_prefixlength does not go with ${rule.action}`, 'remove one');
  if (rule.action || rule.table !== undefined) return { ...rule, family, priority };
  return seen.has('table') ? refuse('there is no table 0', 'name another') : { ...rule, family, priority, table: 254 };
}

const hex = (value: number): string => (value === 0 ? '0' : `0x${value.toString(16)}`);
const formatPorts = ([first, last]: Range): string => (first === last ? `${first}` : `${first}-${last}`);

const formatSelector = (prefix: Prefix, family: Family): string =>
  prefix.length === bitsOf(family) ? prefix.address : formatPrefix(prefix);

export function formatRoutingRule(rule: RoutingRule): string {
  const { family, to, fwmark, fwmask = UINT32_MAX } = rule;
  // A parser takes a rule's family from its addresses, so every rule is written with at least one.
  const from = rule.from ?? (to ? undefined : defaultPrefix(family));
  return [
    `priority ${rule.priority}`,
    rule.invert && 'not',
    from && `from ${formatSelector(from, family)}`,
    to && `to ${formatSelector(to, family)}`,
    rule.tos && `tos 0x${rule.tos.toString(16).padStart(2, '0')}`,
    rule.ipproto && `ipproto ${rule.ipproto}`,
    fwmark !== undefined && `fwmark ${hex(fwmark)}${fwmask === UINT32_MAX ? '' : `/${hex(fwmask)}`}`,
    rule.sport && `sport ${formatPorts(rule.sport)}`,
    rule.dport && `dport ${formatPorts(rule.dport)}`,
    rule.iif && `iif ${rule.iif}`,
    rule.oif && `oif ${rule.oif}`,
    rule.uidrange && `uidrange ${rule.uidrange.join('-')}`,
    rule.suppressPrefixLength !== undefined && `suppress_prefixlength ${rule.suppressPrefixLength}`,
    rule.table && `table ${rule.table}`,
    rule.action && `type ${rule.action}`,
  ]
    .filter(Boolean)
    .join(' ');
}
