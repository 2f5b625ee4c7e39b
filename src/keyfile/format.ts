import { isKeyName, isSectionName } from './parse.ts';

/** The value is already escaped, by `escapeValue` or `joinList`. */
export type Pair = readonly [key: string, value: string];

/** Throws a `RangeError` for a name or value that would break out of its line. */
export function formatKeyfile(sections: Iterable<readonly [name: string, pairs: Iterable<Pair>]>): string {
  const blocks: string[] = [];
  for (const [name, pairs] of sections) {
    if (!isSectionName(name)) throw new RangeError(`${JSON.stringify(name)} cannot name a keyfile section`);
    let block = `[${name}]\n`;
    for (const [key, value] of pairs) {
      if (!isKeyName(key)) throw new RangeError(`${JSON.stringify(key)} cannot name a key in [${name}]`);
      if (/[\n\r\0]/.test(value)) throw new RangeError(`the value of ${name}.${key} is not escaped`);
      block += `${key}=${value}\n`;
    }
    blocks.push(block);
  }
  return blocks.join('\n');
}
