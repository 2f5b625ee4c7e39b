import { familyOf, type Ip, ipFromBytes, ipToBytes, isAnyAddress, parseIp } from './ip.ts';

/** Whatever reaches resolv.conf, dnsmasq or resolvectl has passed one of these, so it cannot be more than one word. */

export const isDomain = (text: string): boolean =>
  text.length <= 254 && /^\w[\w-]{0,62}(\.\w[\w-]{0,62})*\.?$/.test(text);

export const isResolverOption = (text: string): boolean => /^[a-z_][\w-]{0,62}(:\d{1,9})?$/i.test(text);

/** The kernel allows more, such as `#` and `,`, which mean something in the formats that we write. */
export const isPlainDeviceName = (name: string): boolean => /^\w[\w.+=-]{0,14}$/.test(name);

export interface NameServer {
  readonly address: Ip;
  readonly port?: number;
  /** The device of a link-local address. */
  readonly scope?: string;
  /** The name in its certificate. */
  readonly serverName?: string;
  /** It speaks DNS over TLS only. */
  readonly tls: boolean;
}

const PLAIN = /^(?<ip>[\da-f:.]+)(?:%(?<scope>[^#]+))?(?:#(?<name>.+))?$/i;
const URI =
  /^dns\+(?<scheme>udp|tls):\/\/(?:(?<ip4>[\d.]+)|\[(?<ip>[\da-f:.]+)(?:%(?<scope>[^\]]+))?\])(?::(?<port>\d{1,5}))?(?:#(?<name>.+))?$/i;

/** `ADDRESS[%DEVICE][#NAME]`, `dns+udp://ADDRESS[:PORT]` or `dns+tls://ADDRESS[:PORT][#NAME]`. */
export function parseNameServer(text: string): NameServer | undefined {
  const { scheme, ip4, ip, scope, port, name } = (PLAIN.exec(text) ?? URI.exec(text))?.groups ?? {};
  const parsed = parseIp(ip4 ?? ip ?? '');
  if (parsed === undefined) return undefined;
  const isMapped = /^::ffff:[^:]+:[^:]+$/.test(parsed);
  const address = isMapped ? ipFromBytes(ipToBytes(parsed).subarray(12)) : parsed;
  const valid =
    !isAnyAddress(address) &&
    (scope === undefined || (familyOf(address) === 6 && isPlainDeviceName(scope))) &&
    Number(port ?? 0) <= 0xffff &&
    (name === undefined || isDomain(name));
  if (!valid) return undefined;
  const tls = scheme?.toLowerCase() === 'tls';
  return { address, port: Number(port) || undefined, scope, serverName: name, tls };
}
