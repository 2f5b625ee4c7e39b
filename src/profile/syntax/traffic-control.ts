/** The entries of `[tc]`. A profile holds them as text, so that one which we cannot read is still written back. */
import { quoted, suggestOneOf } from '../complaint.ts';
import type { Table } from '../schema/row.ts';

export const ROOT = 0xffff_ffff;
export const INGRESS = 0xffff_fff1;

export type Parameters = Readonly<Record<string, number | string | boolean>>;

export interface Action {
  readonly kind: string;
  readonly parameters: Parameters;
}

/** A queueing discipline or a filter. A handle of 0 leaves the choice to the kernel. */
export interface TcEntry extends Action {
  readonly parent: number;
  readonly handle: number;
  readonly action?: Action;
}

export type TcProperty = 'qdiscs' | 'tfilters';

/** The parameters of each kind, with their D-Bus signatures. One of type `b` is a word with no value. */
export const PARAMETERS: ReadonlyMap<string, Table> = new Map<string, Table>([
  [
    'fq_codel',
    {
      ce_threshold: 'u',
      ecn: 'b',
      flows: 'u',
      interval: 'u',
      limit: 'u',
      memory_limit: 'u',
      quantum: 'u',
      target: 'u',
    },
  ],
  ['sfq', { depth: 'u', divisor: 'u', flows: 'u', limit: 'u', perturb: 'i', quantum: 'u' }],
  ['tbf', { burst: 'u', latency: 'u', limit: 'u', rate: 't' }],
  ['mirred', { dev: 's', egress: 'b', ingress: 'b', mirror: 'b', redirect: 'b' }],
  ['simple', { sdata: 'ay' }],
]);

const ACTIONS = ['drop', 'mirred', 'pass', 'simple'];
const LARGEST: Readonly<Record<string, number>> = { i: 0x7fff_ffff, u: 0xffff_ffff, t: Number.MAX_SAFE_INTEGER };

export class TcSyntaxError extends Error {
  constructor(
    readonly problem: string,
    readonly fix: string,
  ) {
    super(`${problem}; ${fix}`);
  }
}

function parseHandle(text: string): number {
  if (text === 'root') return ROOT;
  const [, major, minor] = /^([\da-f]{1,4})(?::([\da-f]{0,4}))?$/i.exec(text) ?? [];
  if (!major) throw new TcSyntaxError(`${quoted(text)} is not a handle`, 'use hexadecimal numbers, as in 1: or 1:2');
  return Number.parseInt(major, 16) * 0x1_0000 + Number.parseInt(minor || '0', 16);
}

export const majorOf = (handle: number): number => handle >>> 16;

export const formatHandle = (handle: number): string =>
  handle === ROOT ? 'root' : `${majorOf(handle).toString(16)}:${handle & 0xffff ? (handle & 0xffff).toString(16) : ''}`;

function parseParameters(kind: string, words: string[]): Parameters {
  const signatures = PARAMETERS.get(kind) ?? {};
  const names = Object.keys(signatures);
  const parameters: Record<string, number | string | boolean> = {};
  for (let name = words.shift(); name !== undefined; name = words.shift()) {
    if (!names.includes(name)) {
      const fix = names.length > 0 ? suggestOneOf(name, names) : 'remove it, or run tc from a dispatcher script';
      throw new TcSyntaxError(`${kind} has no parameter ${quoted(name)}`, fix);
    }
    const value = signatures[name] === 'b' || words.shift();
    const largest = LARGEST[signatures[name] ?? ''];
    if (value === undefined) throw new TcSyntaxError(`${name} has no value`, 'add one');
    if (largest !== undefined && !(/^\d+$/.test(String(value)) && Number(value) <= largest))
      throw new TcSyntaxError(`${name} is ${quoted(String(value))}`, `use a number up to ${largest}, with no unit`);
    parameters[name] = largest === undefined ? value : Number(value);
  }
  const { rate, burst, limit, latency, dev, egress, ingress, mirror, redirect, sdata } = parameters;
  if (kind === 'tbf' && !(rate && burst && (limit || latency)))
    throw new TcSyntaxError('tbf lacks a parameter', 'give rate, burst, and limit or latency');
  if (kind === 'mirred' && (!dev || egress === ingress || mirror === redirect))
    throw new TcSyntaxError('mirred is not complete', 'give egress or ingress, mirror or redirect, and dev NAME');
  if (kind === 'simple' && !sdata) throw new TcSyntaxError('simple has no text', 'add sdata TEXT');
  return parameters;
}

/** Reads `qdisc.PARENT=TEXT` or `tfilter.PARENT=TEXT`. It throws a `TcSyntaxError`. */
export function parseTcEntry(property: TcProperty, parent: string, text: string): TcEntry {
  const words = text.trim().split(/\s+/);
  const handle = words[0] === 'handle' ? parseHandle(words.splice(0, 2)[1] ?? '') : 0;
  const kind = words.shift() ?? '';
  if (!/^\w{1,15}$/.test(kind)) throw new TcSyntaxError(`${quoted(kind)} is not a kind`, 'use one such as fq_codel');
  const entry = { parent: parseHandle(parent), handle, kind };
  if (property === 'qdiscs') return { ...entry, parameters: parseParameters(kind, words) };
  const [keyword, action = '', ...rest] = words;
  if (kind !== 'matchall' || keyword !== 'action')
    throw new TcSyntaxError(
      'this filter is not supported',
      'use "matchall action …", or run tc from a dispatcher script',
    );
  if (!ACTIONS.includes(action))
    throw new TcSyntaxError(`${quoted(action)} is not an action`, suggestOneOf(action, ACTIONS));
  return { ...entry, parameters: {}, action: { kind: action, parameters: parseParameters(action, rest) } };
}

/** The entries that can be read. `refused` hears of each of the others, by the part of its key after the dot. */
export function parseTcEntries(
  property: TcProperty,
  table: Table = {},
  refused?: (parent: string, error: TcSyntaxError) => void,
): TcEntry[] {
  return Object.entries(table).flatMap(([parent, text]) => {
    try {
      return parseTcEntry(property, parent, text);
    } catch (error) {
      if (!(error instanceof TcSyntaxError)) throw error;
      refused?.(parent, error);
      return [];
    }
  });
}

const wordsOf = ({ kind, parameters }: Action): string[] => [
  kind,
  ...Object.entries(parameters).flatMap(([name, value]) => (value === true ? name : [name, String(value)])),
];

export const formatTcEntry = (entry: TcEntry): string =>
  [
    ...(entry.handle ? ['handle', formatHandle(entry.handle)] : []),
    ...wordsOf(entry),
    ...(entry.action ? ['action', ...wordsOf(entry.action)] : []),
  ].join(' ');

/** As in `tc.qdisc.root`. */
export const tcKey = (property: TcProperty, parent: string): string => `tc.${property.slice(0, -1)}.${parent}`;
