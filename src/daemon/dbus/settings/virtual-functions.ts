import { quoted } from '../../../profile/complaint.ts';
import type { Table } from '../../../profile/schema/row.ts';
import {
  formatVf,
  formatVfVlan,
  parseVf,
  parseVfs,
  parseVfVlan,
  type VirtualFunction,
} from '../../../profile/syntax/virtual-functions.ts';
import { type Dictionary, dictionary, variant } from '../bus/message.ts';
import { type Codec, Fields, refuse, required, unwrap, ValueError } from './codec.ts';

const SIGNATURES: Table = {
  mac: 's',
  'max-tx-rate': 'u',
  'min-tx-rate': 'u',
  'spoof-check': 'b',
  trust: 'b',
  vlans: 'aa{sv}',
};

function encodeValue(signature: string, text: string): unknown {
  if (signature === 's') return text.toUpperCase();
  if (signature !== 'aa{sv}') return JSON.parse(text);
  return text.split(';').map((each) => {
    const { id, qos, isServiceTag } = parseVfVlan(each) ?? {};
    return dictionary({ id: ['u', id], qos: ['u', qos], protocol: ['u', isServiceTag ? 1 : 0] });
  });
}

function encodeVf({ index, settings }: VirtualFunction): Dictionary {
  const entries = Object.entries(settings).map(([name, text]) => {
    const signature = SIGNATURES[name] ?? 's';
    return [name, variant(signature, encodeValue(signature, text))];
  });
  return { index: variant('u', index), ...Object.fromEntries(entries) };
}

function decodeVlan(entries: Dictionary): string {
  const fields = new Fields(entries);
  const [id, qos = 0] = [required(fields.number('id'), 'id'), fields.number('qos')];
  return formatVfVlan({ id, qos, isServiceTag: fields.number('protocol', 0, 1) === 1 });
}

function decodeVf({ index: carriedIndex, ...others }: Dictionary): VirtualFunction {
  const index = unwrap(required(carriedIndex, 'index'), 'u', 'index');
  const words = Object.entries(others).flatMap(([name, carried]) => {
    const value = unwrap(carried, Object.hasOwn(SIGNATURES, name) ? (SIGNATURES[name] ?? '') : carried.signature, name);
    const text = name === 'vlans' ? (value as Dictionary[]).map(decodeVlan).join(';') : String(value);
    if (/\s/.test(name + text)) throw new ValueError(`${quoted(name)} has a blank in it; use one word`);
    return name === 'vlans' && text === '' ? [] : `${name}=${text}`;
  });
  const vf = parseVf(String(index), words.join(' '));
  return 'index' in vf ? vf : refuse(vf.message, vf.fix);
}

export const VIRTUAL_FUNCTIONS: Codec<Table, readonly Dictionary[]> = {
  // libnm refuses a profile whose VFs are not in ascending order.
  encode: (table) =>
    parseVfs(table)
      .sort((a, b) => a.index - b.index)
      .map(encodeVf),
  decode(list): Table | undefined {
    const table: Record<number, string> = {};
    for (const { index, settings } of list.map(decodeVf)) {
      if (index in table) throw new ValueError(`two entries have the index ${index}; remove one`);
      table[index] = formatVf(settings);
    }
    return list.length > 0 ? table : undefined;
  },
};

/**
 * An entry that a client sends back unchanged keeps the file's spelling. One that it was never shown, because we cannot
 * read it, stays unless the client has given that VF another.
 */
export function inheritVfs(now: Table | undefined, before: Table = {}): Table | undefined {
  let table = now;
  for (const [key, text] of Object.entries(before)) {
    const vf = parseVf(key, text);
    const stays = 'index' in vf ? table?.[key] === formatVf(vf.settings) : table?.[key] === undefined;
    if (stays) table = { ...table, [key]: text };
  }
  return table;
}
