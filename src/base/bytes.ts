export const toHex = (bytes: Uint8Array, separator = ''): string =>
  Array.from(bytes, (byte) => byte.toString(16).padStart(2, '0')).join(separator);

/** Reads `0a1b` or `0a:1b`; with colons, an octet may have one digit. */
export function fromHex(text: string): Uint8Array | undefined {
  const octets = /^[0-9a-f]{1,2}(:[0-9a-f]{1,2})+$/i.test(text)
    ? text.split(':')
    : /^([0-9a-f]{2})+$/i.test(text) && text.match(/../g);
  return octets ? Uint8Array.from(octets, (octet) => Number.parseInt(octet, 16)) : undefined;
}

const encoder = new TextEncoder();
const decoder = new TextDecoder();
const bomKeepingDecoder = new TextDecoder('utf-8', { ignoreBOM: true });

export const toUtf8 = (text: string): Uint8Array => encoder.encode(text);
export const fromUtf8 = (bytes: Uint8Array): string => decoder.decode(bytes);
/** Unlike `fromUtf8`, this leaves a byte order mark at the start in place. */
export const fromUtf8KeepingBom = (bytes: Uint8Array): string => bomKeepingDecoder.decode(bytes);

/** The same memory, as bytes. The numbers are in the host's byte order, as the kernel wants them. */
export const bytesOf = (numbers: Uint16Array | Int32Array | Uint32Array | BigInt64Array): Uint8Array =>
  new Uint8Array(numbers.buffer);

/** False on s390x. */
export const HOST_IS_LITTLE_ENDIAN: boolean = bytesOf(Uint16Array.of(1))[0] === 1;

export const viewOf = (bytes: Uint8Array): DataView => new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);

export const sameBytes = (a: Uint8Array, b: Uint8Array): boolean =>
  a.length === b.length && a.every((byte, at) => byte === b[at]);

export function concatBytes(parts: readonly ArrayLike<number>[]): Uint8Array {
  const whole = new Uint8Array(parts.reduce((size, part) => size + part.length, 0));
  let at = 0;
  for (const part of parts) {
    whole.set(part, at);
    at += part.length;
  }
  return whole;
}
