import { type Ip, parseIp } from '../src/net/ip.ts';
import type { Warn } from './argument.ts';

/** Matches an Ethernet or InfiniBand address, whose colons would otherwise be taken for field separators. */
const COLON_MAC = '(?:[0-9a-f]{2}:){5}(?:(?:[0-9a-f]{2}:){14})?[0-9a-f]{2}(?=$|[:,])';

/** Splits at each separator outside square brackets. The parts keep their brackets. */
export function splitOutsideBrackets(text: string, separator: string): string[] {
  const parts: string[] = [];
  let depth = 0;
  let start = 0;
  for (let at = 0; at < text.length; at++) {
    if (text[at] === '[') depth++;
    else if (text[at] === ']' && depth > 0) depth--;
    else if (text[at] === separator && depth === 0) {
      parts.push(text.slice(start, at));
      start = at + 1;
    }
  }
  return [...parts, text.slice(start)];
}

export const unbracket = (text: string): string => /^\[([^[\]]*)\]$/.exec(text)?.[1] ?? text;

export const splitFields = (text: string, separator: string): string[] =>
  splitOutsideBrackets(text, separator).map(unbracket);

/** Reads colon-separated fields from left to right. A missing field reads as an empty one. */
export class Fields {
  #parts: string[];

  constructor(text: string) {
    this.#parts = splitOutsideBrackets(text, ':');
  }

  /** What has not been read, as it was written. */
  get rest(): string {
    return this.#parts.join(':');
  }

  peek(ahead = 0): string {
    return unbracket(this.#parts[ahead] ?? '');
  }

  next(): string {
    return unbracket(this.#parts.shift() ?? '');
  }

  /** For a field that names a device, which a MAC address with colons may do. */
  device(): string {
    if (/^[0-9a-f]{2}$/i.test(this.peek())) this.#bracket(new RegExp(`^${COLON_MAC}`, 'i'));
    return this.next();
  }

  /** Makes one field, or one item of a list, of each MAC address that is still to be read. */
  keepMacsWhole(): void {
    this.#bracket(new RegExp(`(?<=^|[:,=])${COLON_MAC}`, 'gi'));
  }

  /** Each way to read the next fields as one IPv6 address that lacks its brackets, shortest first. */
  unbracketedAddresses(): { readonly address: Ip; readonly width: number }[] {
    if (!/^[0-9a-f]{1,4}$/i.test(this.peek())) return [];
    return [3, 4, 5, 6, 7, 8].flatMap((width) => {
      const address = this.#parts[width - 1] ? parseIp(this.#parts.slice(0, width).join(':'), 6) : undefined;
      return address === undefined ? [] : [{ address, width }];
    });
  }

  skip(count: number): void {
    this.#parts.splice(0, count);
  }

  warnOfRest(warn: Warn, form: string): void {
    if (this.#parts.some((part) => part !== '')) warn(`ignoring the extra '${this.rest}'`, `the form is ${form}`);
  }

  #bracket(mac: RegExp): void {
    this.#parts = splitOutsideBrackets(this.rest.replace(mac, '[$&]'), ':');
  }
}
