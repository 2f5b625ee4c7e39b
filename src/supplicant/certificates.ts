import { fromUtf8 } from '../base/bytes.ts';
import type { ReadOnlyFiles } from '../base/files.ts';
import { formatTime } from '../base/time.ts';
import { parseByteList } from '../profile/syntax/bytes.ts';

/** The properties of `802-1x` that name a certificate or a key. */
export const CERTIFICATE_PROPERTIES = [
  'ca-cert',
  'client-cert',
  'private-key',
  'phase2-ca-cert',
  'phase2-client-cert',
  'phase2-private-key',
] as const;

export type CertificateProperty = (typeof CERTIFICATE_PROPERTIES)[number];

/** Where a certificate or a key is. */
export type Source =
  | { readonly scheme: 'path'; readonly path: string }
  | { readonly scheme: 'blob'; readonly bytes: Uint8Array }
  | { readonly scheme: 'pkcs11'; readonly uri: string };

/** In milliseconds since 1970. */
export interface Validity {
  readonly notBefore: number;
  readonly notAfter: number;
}

const INTEGER = 0x02;
const OCTET_STRING = 0x04;
const UTC_TIME = 0x17;
const SEQUENCE = 0x30;
const EXPLICIT_VERSION = 0xa0;

function fromBase64(text: string): Uint8Array {
  try {
    return Uint8Array.from(atob(text.replace(/\s/g, '')), (character) => character.charCodeAt(0));
  } catch {
    return new Uint8Array();
  }
}

export function sourceOf(value: string): Source {
  if (value.startsWith('pkcs11:')) return { scheme: 'pkcs11', uri: value };
  const bytes = value.startsWith('data:') ? fromBase64(value.slice(value.indexOf(',') + 1)) : parseByteList(value);
  return bytes ? { scheme: 'blob', bytes } : { scheme: 'path', path: value.replace(/^file:\/\//, '') };
}

/** Undefined for what is on a token. Throws where a file is missing or cannot be read. */
export function contentOf(source: Source, files: ReadOnlyFiles): Uint8Array | undefined {
  if (source.scheme !== 'path') return source.scheme === 'blob' ? source.bytes : undefined;
  const content = files.read(source.path);
  if (!content) throw new Error(`${source.path} does not exist`);
  return content;
}

interface Element {
  readonly tag: number;
  readonly content: Uint8Array;
}

/** The DER elements that follow each other in `bytes` (X.690, section 8.1), as far as they are whole. */
function elementsOf(bytes: Uint8Array = new Uint8Array()): Element[] {
  const elements: Element[] = [];
  for (let at = 0; at + 2 <= bytes.length && elements.length < 8; ) {
    const [tag = 0, first = 0] = bytes.subarray(at, at + 2);
    const start = at + 2 + (first < 0x80 ? 0 : first - 0x80);
    const length = first < 0x80 ? first : bytes.subarray(at + 2, start).reduce((sum, byte) => sum * 256 + byte, 0);
    at = start + length;
    if (at <= bytes.length) elements.push({ tag, content: bytes.subarray(start, at) });
  }
  return elements;
}

function outerFields(der: Uint8Array): Element[] {
  const [outer] = elementsOf(der);
  return outer?.tag === SEQUENCE ? elementsOf(outer.content) : [];
}

/** RFC 5280, section 4.1.2.5. */
function timeOf({ tag, content }: Element): number {
  const digits = fromUtf8(content);
  const century = tag !== UTC_TIME ? '' : digits < '50' ? '20' : '19';
  const fields = /^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)Z$/.exec(century + digits)?.map(Number) ?? [];
  const [, year = Number.NaN, month = 1, day, hour, minute, second] = fields;
  return Date.UTC(year, month - 1, day, hour, minute, second);
}

function validityOf(der: Uint8Array): Validity | undefined {
  const fields = elementsOf(outerFields(der)[0]?.content);
  const period = fields[fields[0]?.tag === EXPLICIT_VERSION ? 4 : 3];
  const [notBefore = Number.NaN, notAfter = Number.NaN] = elementsOf(period?.content).map(timeOf);
  return Number.isNaN(notBefore + notAfter) ? undefined : { notBefore, notAfter };
}

/** One entry for each X.509 certificate in a PEM or DER file. Those in PKCS#12 are encrypted, and are not seen. */
export function validities(content: Uint8Array): Validity[] {
  const blocks = fromUtf8(content).matchAll(/-----BEGIN (?:TRUSTED |X509 )?CERTIFICATE-----([^-]*)-----END/g);
  return [content, ...Array.from(blocks, (block) => fromBase64(block[1] ?? ''))].flatMap(
    (der) => validityOf(der) ?? [],
  );
}

/** RFC 7292, section 4: the file is a sequence that starts with the version, 3. BER may leave its length open. */
export function isPkcs12(content: Uint8Array): boolean {
  const lengthOctet = content[1] ?? 0;
  const at = 2 + (lengthOctet < 0x80 ? 0 : lengthOctet - 0x80);
  return content[0] === SEQUENCE && content[at] === INTEGER && content[at + 1] === 1 && content[at + 2] === 3;
}

/** Undefined where the content is no private key. */
export function keyFormat(content: Uint8Array): 'plain' | 'encrypted' | 'pkcs12' | undefined {
  if (isPkcs12(content)) return 'pkcs12';
  const pem = fromUtf8(content);
  if (/-----BEGIN ENCRYPTED PRIVATE KEY-----|^Proc-Type: 4,ENCRYPTED/m.test(pem)) return 'encrypted';
  const [first, second] = outerFields(content);
  if (/-----BEGIN [A-Z0-9 ]*PRIVATE KEY-----/.test(pem) || first?.tag === INTEGER) return 'plain';
  return first?.tag === SEQUENCE && second?.tag === OCTET_STRING ? 'encrypted' : undefined;
}

export const formatDate = (wallClock: number): string => `${formatTime(wallClock).slice(0, 16).replace('T', ' ')} UTC`;

/** As in "expired on 2031-01-01 00:00 UTC". Undefined where the certificate is valid at `wallClock`. */
export function validityProblem({ notBefore, notAfter }: Validity, wallClock: number): string | undefined {
  if (wallClock < notBefore) return `is not valid before ${formatDate(notBefore)}`;
  return wallClock > notAfter ? `expired on ${formatDate(notAfter)}` : undefined;
}
