import { concatBytes, fromUtf8, toUtf8 } from '../../base/bytes.ts';
import type { Page } from './request.ts';
import type { WebAddress } from './uri.ts';

/** A server must not be able to make us read for ever what is not the page. */
const MAX_FRAMING_BYTES = 64 * 1024;
const LINE_FEED = 0x0a;

/** An HTTP/1.1 GET, after which the server closes the connection. */
export function formatRequest({ target, authority, credentials }: WebAddress): Uint8Array {
  const authorization = credentials === undefined ? '' : `Authorization: Basic ${credentials}\r\n`;
  return toUtf8(`GET ${target} HTTP/1.1\r\nHost: ${authority}\r\n${authorization}Connection: close\r\n\r\n`);
}

/** Takes the bytes of an answer, and settles a promise with its page or its fault. */
export function pageReceiver(
  bodyBytes: number,
  resolve: (page: Page) => void,
  reject: (error: unknown) => void,
): { push(chunk: Uint8Array): void; end(): void } {
  const reader = new ResponseReader(bodyBytes);
  const settle = (read: () => Page | undefined): void => {
    try {
      const page = read();
      if (page) resolve(page);
    } catch (error) {
      reject(error);
    }
  };
  return { push: (chunk) => settle(() => reader.push(chunk)), end: () => settle(() => reader.end()) };
}

/** A part of the parser, which yields whenever it needs more input. */
type Parsing<T> = Generator<undefined, T>;

/** Reads an HTTP/1.1 response (RFC 9112), no further than a connectivity check needs. */
export class ResponseReader {
  readonly #parser: Parsing<Page>;
  #input: Uint8Array = new Uint8Array();
  #body: Uint8Array = new Uint8Array();
  #framingBytes = 0;
  #hasEnded = false;

  constructor(private readonly bodyBytes: number) {
    this.#parser = this.#response();
  }

  /** Gives the page as soon as enough of it is there. Throws where the answer is not HTTP. */
  push(chunk: Uint8Array): Page | undefined {
    this.#input = concatBytes([this.#input, chunk]);
    return this.#parser.next().value;
  }

  /** The server has closed the connection. Throws where that cut the answer short. */
  end(): Page {
    this.#hasEnded = true;
    const page = this.#parser.next().value;
    if (!page) throw new Error('the server closed the connection before its answer was complete');
    return page;
  }

  *#response(): Parsing<Page> {
    let status: number;
    let headers: Map<string, string>;
    // Interim responses, such as 103, come before the real one.
    do {
      const [, digits] = /^HTTP\/1\.\d (\d{3})(?: |$)/.exec(yield* this.#line()) ?? [];
      if (digits === undefined) throw new Error('the answer is not HTTP');
      status = Number(digits);
      headers = yield* this.#headers();
    } while (status < 200);

    const statusHeader = headers.get('x-networkmanager-status');
    if (statusHeader?.toLowerCase() !== 'online' && status !== 204 && status !== 304) yield* this.#content(headers);
    return { status, statusHeader, body: this.#body };
  }

  *#headers(): Parsing<Map<string, string>> {
    const headers = new Map<string, string>();
    for (let line = yield* this.#line(); line !== ''; line = yield* this.#line()) {
      const colon = line.indexOf(':');
      if (colon > 0) headers.set(line.slice(0, colon).toLowerCase(), line.slice(colon + 1).trim());
    }
    return headers;
  }

  *#content(headers: ReadonlyMap<string, string>): Parsing<void> {
    const coding = headers.get('transfer-encoding');
    const length = coding === undefined ? headers.get('content-length') : undefined;
    if (coding?.toLowerCase().endsWith('chunked')) yield* this.#chunks();
    else if (length === undefined) yield* this.#data(Infinity);
    else if (/^\d{1,15}$/.test(length)) yield* this.#data(Number(length));
    else throw new Error("the answer's Content-Length is not a number");
  }

  *#chunks(): Parsing<void> {
    for (;;) {
      const [, digits] = /^([\da-f]{1,12})[ \t]*(?:;|$)/i.exec(yield* this.#line()) ?? [];
      if (digits === undefined) throw new Error('a chunk of the answer has no size');
      const size = Number.parseInt(digits, 16);
      yield* this.#data(size);
      if (size === 0 || this.#body.length === this.bodyBytes) return;
      if ((yield* this.#line()) !== '') throw new Error('a chunk of the answer is longer than its size');
    }
  }

  /** Adds `size` bytes to the body, or as many of them as are needed. `Infinity` reads until the connection ends. */
  *#data(size: number): Parsing<void> {
    const wanted = Math.min(size, this.bodyBytes - this.#body.length);
    while (this.#input.length < wanted && !(this.#hasEnded && size === Infinity)) yield;
    this.#body = concatBytes([this.#body, this.#take(wanted)]);
  }

  *#line(): Parsing<string> {
    for (;;) {
      const size = this.#input.indexOf(LINE_FEED) + 1;
      if (this.#framingBytes + (size || this.#input.length) > MAX_FRAMING_BYTES)
        throw new Error(`the answer has more than ${MAX_FRAMING_BYTES} bytes of headers`);
      this.#framingBytes += size;
      if (size > 0) return fromUtf8(this.#take(size)).replace(/\r?\n$/, '');
      yield;
    }
  }

  #take(size: number): Uint8Array {
    const taken = this.#input.subarray(0, size);
    this.#input = this.#input.subarray(size);
    return taken;
  }
}
