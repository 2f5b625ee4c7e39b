const ALPHABET = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/';

/** As `btoa` of the HTML Standard: each character of the text is one byte. */
export function encodeBase64(binary: string): string {
  if (/[^\0-\xff]/.test(binary)) throw new Error('Invalid character');
  let text = '';
  for (let at = 0; at < binary.length; at += 3) {
    const group = (binary.charCodeAt(at) << 16) | (binary.charCodeAt(at + 1) << 8) | binary.charCodeAt(at + 2);
    const digits = Math.min(3, binary.length - at) + 1;
    for (let digit = 0; digit < 4; digit++) text += digit < digits ? ALPHABET[(group >> (18 - 6 * digit)) & 63] : '=';
  }
  return text;
}

/** As `atob` of the HTML Standard, which passes over white space and needs no padding. */
export function decodeBase64(text: string): string {
  const compact = text.replace(/[ \t\n\f\r]/g, '');
  const digits = compact.length % 4 === 0 ? compact.replace(/==?$/, '') : compact;
  if (digits.length % 4 === 1 || /[^A-Za-z0-9+/]/.test(digits)) throw new Error('Invalid character');
  let binary = '';
  for (let at = 0, group = 0, bits = 0; at < digits.length; at++) {
    group = (group << 6) | ALPHABET.indexOf(digits.charAt(at));
    bits += 6;
    if (bits < 8) continue;
    bits -= 8;
    binary += String.fromCharCode((group >> bits) & 0xff);
  }
  return binary;
}
