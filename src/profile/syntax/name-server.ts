import { parseInteger } from '../../keyfile/values.ts';
import { type Family, parseIp } from '../../net/ip.ts';

const PLAIN = /^([^#]+)(#[\w.-]+)?$/;
const URI = /^dns\+(udp|tls):\/\/(?:([\d.]+)|\[([\da-f:.]+)(?:%[^\s\]/]{1,15})?\])(?::(\d+))?(#[\w.-]+)?$/i;

/** `ADDRESS[#NAME]`, `dns+udp://ADDRESS[:PORT]` or `dns+tls://ADDRESS[:PORT][#NAME]`, in its canonical spelling. */
export function parseNameServer(text: string, family?: Family): string | undefined {
  const [, scheme, ip4, ip6, port, tlsName] = URI.exec(text) ?? [];
  if (scheme === undefined) {
    const [, host = '', name = ''] = PLAIN.exec(text) ?? [];
    const address = parseIp(host, family);
    return address && address + name;
  }
  const valid =
    parseIp(ip4 ?? ip6 ?? '', ip4 ? 4 : 6) !== undefined &&
    family !== (ip4 ? 6 : 4) &&
    (port === undefined || parseInteger(port, 0, 0xffff) !== undefined) &&
    (tlsName === undefined || scheme === 'tls');
  return valid ? text : undefined;
}
