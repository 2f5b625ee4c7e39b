import { concatBytes, toUtf8 } from '../base/bytes.ts';

const MAX_NAME = 253;
/** The kernel's `HOST_NAME_MAX`. */
const MAX_HOSTNAME = 64;
const DOMAIN_LABEL = /^\w([\w-]{0,61}\w)?$/;
const POINTER = 0xc0;
/** A name has at most 127 labels, so none needs more pointers. */
const MAX_POINTERS = 127;

export const withoutFinalDot = (name: string): string => (name.endsWith('.') ? name.slice(0, -1) : name);

/** Letters, digits, inner hyphens and underscores, with an optional final dot: safe in any file or script. */
export function isDomainName(text: string): boolean {
  const name = withoutFinalDot(text);
  return name.length <= MAX_NAME && name.split('.').every((label) => DOMAIN_LABEL.test(label));
}

/** An RFC 1123 name that the kernel can hold: no underscore, no final dot, at most 64 characters. */
export const isHostname = (text: string): boolean =>
  text.length <= MAX_HOSTNAME && !/_|\.$/.test(text) && isDomainName(text);

/** Drops a final dot, and cuts a name that is too long for the kernel at its first dot. */
export function shortenHostname(text: string): string {
  const name = withoutFinalDot(text);
  return name.length <= MAX_HOSTNAME ? name : name.replace(/\..*/s, '').slice(0, MAX_HOSTNAME);
}

/** The host name that a name from the network stands for, if it is a valid one. */
export function hostnameFrom(text: string | undefined): string | undefined {
  const name = text !== undefined && isDomainName(text) ? shortenHostname(text) : '';
  return isHostname(name) ? name : undefined;
}

/** RFC 1035 §3.1, uncompressed. A `partial` name has no root label (RFC 4702 §2.3). */
export function encodeDnsName(name: string, partial = false): Uint8Array {
  const labels = withoutFinalDot(name).split('.').map(toUtf8);
  return concatBytes([...labels.flatMap((label) => [[label.length], label]), partial ? [] : [0]]);
}

interface WireName {
  /** It is undefined if the name's end was found but the name is not valid. */
  readonly name?: string;
  readonly next: number;
}

function readName(bytes: Uint8Array, start: number, partial: boolean): WireName | undefined {
  let name = '';
  let usable = true;
  let next: number | undefined;
  let floor = start;
  let pointers = 0;
  let at = start;
  for (;;) {
    const size = bytes[at] ?? (partial && at === bytes.length ? 0 : undefined);
    if (size === 0) return { name: usable && name !== '' ? name.slice(1) : undefined, next: next ?? at + 1 };
    if (size === undefined) break;
    if (size >= POINTER) {
      const target = (size - POINTER) * 256 + (bytes[at + 1] ?? Infinity);
      next ??= at + 2;
      // Each pointer must lead before the previous one, so there are no loops.
      if (target >= floor || ++pointers > MAX_POINTERS) break;
      floor = target;
      at = target;
      continue;
    }
    if (size > 63) break;
    const label = String.fromCharCode(...bytes.subarray(at + 1, at + 1 + size));
    name += `.${label}`;
    usable &&= DOMAIN_LABEL.test(label) && name.length <= MAX_NAME + 1;
    if (!usable && next !== undefined) break;
    at += 1 + size;
  }
  return next === undefined ? undefined : { next };
}

/**
 * Decodes a list of names, following compression pointers (RFC 1035 §4.1.4). An invalid name is skipped if its end can
 * be found.
 */
export function decodeDnsNames(bytes: Uint8Array, limit = Infinity): string[] {
  const names: string[] = [];
  let at = 0;
  while (at < bytes.length && names.length < limit) {
    const found = readName(bytes, at, false);
    if (!found) break;
    if (found.name !== undefined) names.push(found.name);
    at = found.next;
  }
  return names;
}

/** One name, which may be partial. */
export const decodeDnsName = (bytes: Uint8Array): string | undefined => readName(bytes, 0, true)?.name;
