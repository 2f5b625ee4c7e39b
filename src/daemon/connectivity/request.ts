import { sameBytes, toUtf8 } from '../../base/bytes.ts';
import type { Cancel } from '../../base/time.ts';
import type { Ip } from '../../net/ip.ts';
import type { Link } from '../../net/link.ts';

export interface PageRequest {
  readonly uri: string;
  /** The request leaves through this link, whatever route is best. */
  readonly link: Link;
  /** Of the URI's host, tried in turn. */
  readonly addresses: readonly Ip[];
  /** No more of the body than this is needed. */
  readonly bodyBytes: number;
}

export interface Page {
  readonly status: number;
  /** The header `X-NetworkManager-Status`. */
  readonly statusHeader?: string;
  readonly body: Uint8Array;
}

/** One GET that follows no redirect. Calls back once and never synchronously, unless cancelled. */
export type FetchPage = (request: PageRequest, done: (outcome: Page | Error) => void) => Cancel;

export interface Verdict {
  readonly state: 'none' | 'portal' | 'limited' | 'full';
  readonly reason: string;
}

/** One byte at least, to tell an empty body from any other. */
export const bodyBytesFor = (expected: string): number => Math.max(1, toUtf8(expected).length);

export function judgePage({ status, statusHeader, body }: Page, expected: string): Verdict {
  if (statusHeader?.toLowerCase() === 'online') return { state: 'full', reason: 'the page has the status header' };
  const start = toUtf8(expected);
  const isExpected =
    expected === ''
      ? status === 204 || (status === 200 && body.length === 0)
      : sameBytes(body.subarray(0, start.length), start);
  return isExpected
    ? { state: 'full', reason: 'the page is as expected' }
    : { state: 'portal', reason: `another page came, with status ${status}` };
}

/** A name or an address, without the brackets of IPv6. */
export const hostOf = (uri: string): string =>
  (/^\w+:\/\/(?:[^/?#]*@)?(\[[^\]]*\]|[^:/?#]*)/.exec(uri)?.[1] ?? '').replace(/^\[|\]$/g, '');
