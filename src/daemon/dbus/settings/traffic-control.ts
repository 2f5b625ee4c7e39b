import { fromUtf8, toUtf8 } from '../../../base/bytes.ts';
import { quoted } from '../../../profile/complaint.ts';
import type { Table } from '../../../profile/schema/row.ts';
import {
  type Action,
  formatHandle,
  formatTcEntry,
  PARAMETERS,
  parseTcEntries,
  type TcProperty,
} from '../../../profile/syntax/traffic-control.ts';
import { type Dictionary, dictionary, variant } from '../bus/message.ts';
import { type Codec, Fields, required, unwrap, ValueError } from './codec.ts';

function encodeAction({ kind, parameters }: Action): Dictionary {
  const entries = Object.entries(parameters).map(([name, value]) => {
    const signature = PARAMETERS.get(kind)?.[name] ?? 's';
    return [name, variant(signature, signature === 'ay' ? toUtf8(`${value}\0`) : value)];
  });
  return { kind: variant('s', kind), ...Object.fromEntries(entries) };
}

function decodeAction(entries: Dictionary): Action {
  const kind = required(new Fields(entries).text('kind'), 'kind');
  const given = Object.entries(entries).filter(([name]) => !['kind', 'handle', 'parent', 'action'].includes(name));
  const parameters = given.flatMap(([name, carried]) => {
    const value = unwrap(carried, PARAMETERS.get(kind)?.[name] ?? carried.signature, name);
    const held = value instanceof Uint8Array ? fromUtf8(value).replace(/\0$/, '') : value;
    if (/\s/.test(`${name}${held}`)) throw new ValueError(`${quoted(name)} has a blank in it; use one word`);
    return held === false ? [] : [[name, held]];
  });
  return { kind, parameters: Object.fromEntries(parameters) };
}

export const trafficControlCodec = (property: TcProperty): Codec<Table, readonly Dictionary[]> => ({
  encode: (table) =>
    parseTcEntries(property, table).map((entry) => ({
      ...encodeAction(entry),
      ...dictionary({
        handle: ['u', entry.handle],
        parent: ['u', entry.parent],
        action: ['a{sv}', entry.action && encodeAction(entry.action)],
      }),
    })),
  decode(list): Table | undefined {
    const table: Record<string, string> = {};
    for (const entries of list) {
      const fields = new Fields(entries);
      const [parent, handle] = [required(fields.number('parent'), 'parent'), fields.number('handle') ?? 0];
      const action = fields.get<Dictionary>('action', 'a{sv}');
      const key = formatHandle(parent);
      if (key in table)
        throw new ValueError(`two entries have the parent ${key}, and a file holds only one; remove one`);
      table[key] = formatTcEntry({ ...decodeAction(entries), parent, handle, action: action && decodeAction(action) });
    }
    parseTcEntries(property, table, (_, error) => {
      throw new ValueError(error.message);
    });
    return list.length > 0 ? table : undefined;
  },
});

/**
 * An entry that a client sends back unchanged keeps the file's spelling. One that it was never shown, because we cannot
 * read it, stays unless the client has given its parent another.
 */
export function inheritEntries(property: TcProperty, now: Table | undefined, before: Table = {}): Table | undefined {
  let table = now;
  for (const [parent, text] of Object.entries(before)) {
    const [entry] = parseTcEntries(property, { [parent]: text });
    if (!entry) table = { [parent]: text, ...table };
    else if (table?.[formatHandle(entry.parent)] === formatTcEntry(entry)) {
      const { [formatHandle(entry.parent)]: _respelled, ...others } = table;
      table = { ...others, [parent]: text };
    }
  }
  return table;
}
