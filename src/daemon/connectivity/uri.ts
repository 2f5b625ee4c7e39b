import { concatBytes, fromHex, toUtf8 } from '../../base/bytes.ts';
import { hostOf } from './request.ts';

/** The parts of an `http://` or `https://` URI. Each is printable ASCII with no space, quote or backslash. */
export interface WebAddress {
  readonly isSecure: boolean;
  /** Without the brackets of IPv6. */
  readonly host: string;
  readonly port: number;
  /** The host and any port that is not the default, as the header `Host` has them. */
  readonly authority: string;
  /** The path and the query. */
  readonly target: string;
  /** The user and password in base64, for Basic authentication (RFC 7617). */
  readonly credentials?: string;
}

const URI = /^(https?):\/\/(?:([^/?#]*)@)?(\[[\da-f:.]+\]|[\w.~-]+)(?::(\d*))?([/?][^#]*)?(?:#.*)?$/i;

function encodeCredentials(userInfo: string): string {
  const pieces = (userInfo.includes(':') ? userInfo : `${userInfo}:`).split(/%([\da-f]{2})/i);
  const bytes = concatBytes(pieces.map((piece, at) => (at % 2 === 1 && fromHex(piece)) || toUtf8(piece)));
  return btoa(String.fromCharCode(...bytes));
}

/** Throws where the URI cannot be fetched. The message leaves the URI out, because it may hold a password. */
export function parseWebAddress(uri: string): WebAddress {
  const [, scheme, userInfo, host, digits, rest = ''] = URI.exec(uri) ?? [];
  const isSecure = scheme?.toLowerCase() === 'https';
  const defaultPort = isSecure ? 443 : 80;
  const port = digits ? Number(digits) : defaultPort;
  if (host === undefined || port < 1 || port > 0xffff)
    throw new Error('[connectivity] uri is not valid; give a host name in ASCII, and a port from 1 to 65535 or none');
  return {
    isSecure,
    host: hostOf(uri).toLowerCase(),
    port,
    authority: host.toLowerCase() + (port === defaultPort ? '' : `:${port}`),
    target: (rest.startsWith('/') ? rest : `/${rest}`).replace(/[^!-~]+|["<>\\]/g, encodeURIComponent),
    ...(userInfo && { credentials: encodeCredentials(userInfo) }),
  };
}
