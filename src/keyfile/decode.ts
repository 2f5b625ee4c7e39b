const strictUtf8 = new TextDecoder('utf-8', { fatal: true });

function fromCodeUnits(units: Uint8Array | Uint16Array): string {
  let text = '';
  for (let at = 0; at < units.length; at += 8192) text += String.fromCharCode(...units.subarray(at, at + 8192));
  return text;
}

/** Where the high byte of each UTF-16 unit is. With no mark, an ASCII first character gives it away. */
function utf16HighByte([first, second]: Uint8Array): 0 | 1 | undefined {
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return 1;
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) return 0;
  return undefined;
}

function fromUtf16(bytes: Uint8Array, high: 0 | 1): string {
  const units = new Uint16Array(bytes.length >> 1).map(
    (_, at) => (bytes[2 * at + high] ?? 0) * 256 + (bytes[2 * at + 1 - high] ?? 0),
  );
  return fromCodeUnits(units[0] === 0xfeff ? units.subarray(1) : units);
}

function fromUtf8OrNothing(bytes: Uint8Array): string | undefined {
  try {
    return strictUtf8.decode(bytes);
  } catch {
    return undefined;
  }
}

/** Line by line, so that one Latin-1 comment does not garble a UTF-8 name. */
function fromMixed(bytes: Uint8Array): string {
  const lines: string[] = [];
  for (let start = 0; start <= bytes.length; ) {
    const found = bytes.indexOf(0x0a, start);
    const end = found < 0 ? bytes.length : found;
    const line = bytes.subarray(start, end);
    lines.push(fromUtf8OrNothing(line) ?? fromCodeUnits(line));
    start = end + 1;
  }
  return lines.join('\n').replace(/^\xef\xbb\xbf/, '');
}

/** Reads text as editors save it: UTF-8 or UTF-16, with or without a byte-order mark, or Latin-1. */
export function decodeText(bytes: Uint8Array): string {
  const high = utf16HighByte(bytes);
  return high === undefined ? (fromUtf8OrNothing(bytes) ?? fromMixed(bytes)) : fromUtf16(bytes, high);
}
