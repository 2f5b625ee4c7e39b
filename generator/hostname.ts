import type { Warn } from './argument.ts';

const HOST_NAME_MAX = 64;

/** Undefined for empty text, and with a warning for what RFC 1123 or the kernel refuses. */
export function parseHostname(text: string, warn: Warn): string | undefined {
  if (text === '') return undefined;
  const isLabel = (label: string): boolean => /^(?!-)[a-z0-9-]+(?<!-)$/i.test(label);
  if (text.length <= HOST_NAME_MAX && text.split('.').every(isLabel)) return text;
  warn(`ignoring the host name '${text}'`, `use at most ${HOST_NAME_MAX} letters, digits, hyphens and dots`);
  return undefined;
}
