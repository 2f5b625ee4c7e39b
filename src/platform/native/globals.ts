// The few globals of the web platform that the core uses and QuickJS lacks. The build puts this before all other code.
import { decodeBase64, encodeBase64 } from './base64.ts';
import { c } from './bindings.ts';
import { queueMicrotask } from './loop.ts';
import { decodeUtf8 } from './utf8.ts';

class TextEncoder {
  encode(text: string): Uint8Array {
    return new Uint8Array(c.encodeUtf8((text as string & { toWellFormed(): string }).toWellFormed()));
  }
}

class TextDecoder {
  readonly #fatal: boolean;
  readonly #keepsBom: boolean;

  constructor(encoding = 'utf-8', { fatal = false, ignoreBOM = false } = {}) {
    if (encoding !== 'utf-8') throw new RangeError(`only UTF-8 can be decoded, not ${encoding}`);
    this.#fatal = fatal;
    this.#keepsBom = ignoreBOM;
  }

  decode(bytes: Uint8Array): string {
    const text = decodeUtf8(bytes, this.#fatal, c.decodeAscii);
    return !this.#keepsBom && text[0] === '\ufeff' ? text.slice(1) : text;
  }
}

Object.assign(globalThis, { TextEncoder, TextDecoder, atob: decodeBase64, btoa: encodeBase64, queueMicrotask });
