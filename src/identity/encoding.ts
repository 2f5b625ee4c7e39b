import { toUtf8 } from '../base/bytes.ts';

/** Encodes the text with its terminating NUL, which most of the hashes cover. */
export const cString = (text: string): Uint8Array => toUtf8(`${text}\0`);
export const bigEndian32 = (value: number): Uint8Array => Uint8Array.of(value >>> 24, value >>> 16, value >>> 8, value);
export const toBase64 = (bytes: Uint8Array): string => btoa(String.fromCharCode(...bytes));
