import { fromHex, fromUtf8, toHex, toUtf8 } from '../../base/bytes.ts';
import { type Mac, macFromBytes, parseMac } from '../../net/mac.ts';

/** The old spelling of bytes: decimal, each followed by a semicolon. */
export function parseByteList(text: string): Uint8Array | undefined {
  if (!text.endsWith(';')) return undefined;
  const items = text.slice(0, -1).split(';');
  return items.every((item) => /^\d{1,3}$/.test(item.trim()) && Number(item) <= 255)
    ? Uint8Array.from(items, Number)
    : undefined;
}

/** Decimal bytes, or text in which `\;` is a semicolon. The result is hexadecimal. */
export const parseBytes = (text: string): string => toHex(parseByteList(text) ?? toUtf8(text.replaceAll('\\;', ';')));

/** With `asText`, printable ASCII is written as it is. */
export function formatBytes(hex: string, asText: boolean): string {
  const bytes = fromHex(hex) ?? new Uint8Array();
  return asText && bytes.every((byte) => byte >= 0x20 && byte < 0x7f)
    ? fromUtf8(bytes).replaceAll(';', '\\;')
    : `${bytes.join(';')};`;
}

export function parseStoredMac(text: string, octets: readonly number[] = [6]): Mac | undefined {
  const bytes = parseByteList(text.endsWith(';') ? text : `${text};`);
  return bytes && octets.includes(bytes.length) ? macFromBytes(bytes) : parseMac(text, octets);
}

/** A map's key, with `\XX` for each byte that would end or change a keyfile key. */
export const escapeKey = (name: string): string =>
  name === ''
    ? '\\00'
    : name.replace(/[^ -~]|[=[\]]|^[ #;]| $|\\(?=[0-9a-fA-F]{2})/gu, (character) => escapeBytes(character));

export const escapeBytes = (text: string): string => `\\${toHex(toUtf8(text), '\\').toUpperCase()}`;

export function unescapeKey(key: string): string {
  if (key === '\\00') return '';
  return key.replace(/(?:\\(?!00)[0-9a-f]{2})+/gi, (run) =>
    // The leading letter keeps the decoder from taking U+FEFF for a byte-order mark.
    fromUtf8(fromHex(`41${run.replaceAll('\\', '')}`) ?? new Uint8Array()).slice(1),
  );
}
