const REPLACEMENT = '\ufffd';

/** Gives the bytes from `start` up to the first that is not ASCII, as text. */
export type AsciiDecoder = (bytes: Uint8Array, start: number) => string;

/** How many bytes follow the first of a sequence, and the range of the second, by table 3-7 of the Unicode Standard. */
function sequenceAfter(first: number): readonly [count: number, lowest: number, highest: number] {
  if (first < 0xc2 || first > 0xf4) return [0, 0, 0];
  if (first < 0xe0) return [1, 0x80, 0xbf];
  if (first < 0xf0) return [2, first === 0xe0 ? 0xa0 : 0x80, first === 0xed ? 0x9f : 0xbf];
  return [3, first === 0xf0 ? 0x90 : 0x80, first === 0xf4 ? 0x8f : 0xbf];
}

/** Decodes as the WHATWG Encoding Standard says, which is what Node.js does: each broken sequence is one U+FFFD. */
export function decodeUtf8(bytes: Uint8Array, fatal: boolean, decodeAscii: AsciiDecoder): string {
  const start = decodeAscii(bytes, 0);
  if (start.length === bytes.length) return start;
  const parts = [start];
  for (let at = start.length; at < bytes.length; ) {
    const first = bytes[at] ?? 0;
    if (first < 0x80) {
      const run = decodeAscii(bytes, at);
      parts.push(run);
      at += run.length;
      continue;
    }
    const [count, lowest, highest] = sequenceAfter(first);
    let code = first & (0x3f >> count);
    let taken = 0;
    for (at++; taken < count; taken++, at++) {
      const next = bytes[at] ?? 0;
      if (next < (taken === 0 ? lowest : 0x80) || next > (taken === 0 ? highest : 0xbf)) break;
      code = (code << 6) | (next & 0x3f);
    }
    const isWhole = count > 0 && taken === count;
    if (!isWhole && fatal) throw new TypeError('the data is not valid UTF-8');
    parts.push(isWhole ? String.fromCodePoint(code) : REPLACEMENT);
  }
  return parts.join('');
}
