import type { Pair } from '../../keyfile/format.ts';
import { escapeValue, joinList, parseInteger, splitList, unescapeValue } from '../../keyfile/values.ts';
import { formatPrefix, parseIp, parsePrefix } from '../../net/ip.ts';
import { type Complain, quoted } from '../complaint.ts';
import type { WireguardPeer } from '../parts.ts';
import { isWireguardKey } from '../schema/checks.ts';
import { UINT32_MAX } from '../schema/row.ts';

/** A peer's section is this and its public key. */
export const PEER_SECTION = 'wireguard-peer.';

export const PEER_KEYS = ['endpoint', 'allowed-ips', 'persistent-keepalive', 'preshared-key', 'preshared-key-flags'];

/** `HOST:PORT`, where an IPv6 address should be in brackets. */
export function parseEndpoint(text: string): { host: string; port: number } | undefined {
  const colon = text.lastIndexOf(':');
  const host = text.slice(0, Math.max(colon, 0)).replace(/^\[(.*)\]$/, '$1');
  const port = parseInteger(text.slice(colon + 1), 1, 0xffff);
  const valid = host.includes(':') ? parseIp(host.split('%')[0] ?? '') : /^[^\s[\]]+$/.test(host);
  return valid && port !== undefined ? { host, port } : undefined;
}

/** Reads one of `PEER_KEYS`. */
export function parsePeerKey(key: string, raw: string, complain: Complain): Partial<WireguardPeer> {
  const text = unescapeValue(raw);
  const refuse = (expected: string): Partial<WireguardPeer> => {
    complain('the value is not valid, and is ignored', `use ${expected}`);
    return {};
  };
  if (text === '') return {};
  switch (key) {
    case 'endpoint':
      return parseEndpoint(text) ? { endpoint: text } : refuse('HOST:PORT, or [ADDRESS]:PORT for IPv6');
    case 'preshared-key':
      return isWireguardKey(text) ? { [key]: text } : refuse('32 bytes in base64, as wg genpsk prints');
    case 'allowed-ips':
      return {
        [key]: splitList(raw, ';, ').flatMap((item) => {
          const prefix = parsePrefix(item);
          if (!prefix) complain(`${quoted(item)} is not a prefix, and is ignored`, 'write it like 198.51.100.0/24');
          return prefix ?? [];
        }),
      };
    default: {
      const max = key === 'persistent-keepalive' ? UINT32_MAX : 7;
      const value = parseInteger(text, 0, max);
      if (value === 0 && key === 'persistent-keepalive') return {};
      return value === undefined ? refuse(`a number from 0 to ${max}`) : { [key]: value };
    }
  }
}

export function formatPeer(peer: WireguardPeer): Pair[] {
  const scalars = (['endpoint', 'preshared-key', 'preshared-key-flags', 'persistent-keepalive'] as const)
    .filter((key) => peer[key] !== undefined)
    .map((key): Pair => [key, escapeValue(String(peer[key]))]);
  const allowed = peer['allowed-ips'].map(formatPrefix);
  return allowed.length > 0 ? [...scalars, ['allowed-ips', joinList(allowed)]] : scalars;
}
