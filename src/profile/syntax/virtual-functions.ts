/** The `vf.N` entries of `[sriov]`. A profile holds them as text, so that one which we cannot read is still written back. */
import { parseBoolean, parseInteger } from '../../keyfile/values.ts';
import { parseMac } from '../../net/mac.ts';
import { quoted, suggestOneOf } from '../complaint.ts';
import type { Values } from '../profile.ts';
import type { Problem } from '../property.ts';
import { type Table, UINT32_MAX } from '../schema/row.ts';

export interface VfVlan {
  readonly id: number;
  readonly qos: number;
  /** The tag is of 802.1ad, not of 802.1Q. */
  readonly isServiceTag: boolean;
}

export const formatVfVlan = ({ id, qos, isServiceTag }: VfVlan): string =>
  isServiceTag ? `${id}.${qos}.ad` : qos ? `${id}.${qos}` : `${id}`;

export function parseVfVlan(text: string): VfVlan | undefined {
  const [, id, qos = 0, protocol] = /^(\d+)(?:\.([0-7])(?:\.(q|ad))?)?$/i.exec(text) ?? [];
  const isServiceTag = protocol?.toLowerCase() === 'ad';
  return Number(id) <= 4095 ? { id: Number(id), qos: Number(qos), isServiceTag } : undefined;
}

function parseVlans(text: string): string | undefined {
  const vlans = text.replace(/;$/, '').split(';').map(parseVfVlan);
  return vlans.every((vlan) => vlan !== undefined) ? vlans.map(formatVfVlan).join(';') : undefined;
}

type Syntax = readonly [parse: (text: string) => unknown, expected: string];

const FLAG: Syntax = [parseBoolean, 'true or false'];
const RATE: Syntax = [(text): unknown => parseInteger(text, 0, UINT32_MAX), 'a number of Mb/s, or 0 for no limit'];

const SYNTAX = {
  mac: [(text): unknown => parseMac(text, [6]), 'an address such as 02:00:00:00:00:01'],
  'max-tx-rate': RATE,
  'min-tx-rate': RATE,
  'spoof-check': FLAG,
  trust: FLAG,
  vlans: [parseVlans, 'ID[.PRIORITY[.q|ad]], with an id up to 4095 and a priority up to 7'],
} as const satisfies Record<string, Syntax>;

export type VfAttribute = keyof typeof SYNTAX;
/** Each value has one spelling, so equal texts mean equal settings. */
export type VfSettings = Readonly<Partial<Record<VfAttribute, string>>>;

export interface VirtualFunction {
  readonly index: number;
  readonly settings: VfSettings;
}

/** Reads `vf.KEY=TEXT`. */
export function parseVf(key: string, text: string): VirtualFunction | Problem {
  const index = /^\d+$/.test(key) ? parseInteger(key, 0, UINT32_MAX) : undefined;
  if (index === undefined) return { message: `${quoted(key)} is not the number of a VF`, fix: 'count from vf.0' };
  const settings: Record<string, string> = {};
  for (const word of text.match(/\S+/g) ?? []) {
    const [, name = '', given = ''] = /^([^=]*)=?(.*)$/.exec(word) ?? [];
    if (!Object.hasOwn(SYNTAX, name))
      return { message: `a VF has no ${quoted(name)}`, fix: suggestOneOf(name, Object.keys(SYNTAX)) };
    const [parse, expected] = SYNTAX[name as VfAttribute];
    const value = parse(given);
    if (value === undefined) return { message: `${name} is ${quoted(given)}`, fix: `use ${expected}` };
    settings[name] = String(value);
  }
  return { index, settings };
}

export const formatVf = (settings: VfSettings): string =>
  Object.entries(settings)
    .map((pair) => pair.join('='))
    .sort()
    .join(' ');

/** The entries that can be read. */
export const parseVfs = (table: Table = {}): VirtualFunction[] =>
  Object.entries(table)
    .map(([key, text]) => parseVf(key, text))
    .filter((vf) => 'index' in vf);

function objectionTo({ index, settings }: VirtualFunction, count: number): Problem | undefined {
  if (index >= count) return { message: `there is no VF ${index}`, fix: `set total-vfs to ${index + 1} or more` };
  if (settings.vlans?.includes(';')) return { message: 'Linux gives a VF only one VLAN', fix: 'remove the others' };
  const [min, max] = [Number(settings['min-tx-rate']), Number(settings['max-tx-rate'])];
  return max > 0 && min > max ? { message: 'min-tx-rate is above max-tx-rate', fix: 'lower it' } : undefined;
}

/** The entries that can be applied. `refused` hears of each of the others, by the part of its key after the dot. */
export function usableVfs(
  { vfs = {}, 'total-vfs': count = 0 }: Values<'sriov'>,
  refused?: (key: string, problem: Problem) => void,
): VirtualFunction[] {
  return Object.entries(vfs).flatMap(([key, text]) => {
    const vf = parseVf(key, text);
    const problem = 'index' in vf ? objectionTo(vf, count) : vf;
    if (problem) refused?.(key, problem);
    return problem || !('index' in vf) ? [] : vf;
  });
}
