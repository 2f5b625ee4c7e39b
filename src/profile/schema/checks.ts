import { fromHex, toUtf8 } from '../../base/bytes.ts';
import { parseInteger } from '../../keyfile/values.ts';
import { type Family, parseIp, parsePrefix } from '../../net/ip.ts';
import { isInterfaceName } from '../../net/link.ts';
import { parseMac } from '../../net/mac.ts';
import { isUuid } from '../uuid.ts';
import { type Traits, UINT32_MAX } from './row.ts';

export const expecting = (expected: string, accepts: (text: string) => boolean): Traits => ({
  expected,
  check: (text: string): string | undefined => (accepts(text) ? undefined : expected),
});

const NAME_RULE = 'a device name of at most 15 bytes, with no space, /, : or %, other than all or default';

export const deviceName = (): Traits => expecting(NAME_RULE, isInterfaceName);

export const deviceOrUuid = (): Traits =>
  expecting(`a profile's UUID, or ${NAME_RULE}`, (text) => isUuid(text) || isInterfaceName(text));

/** These end up in resolv.conf, where a blank or a line break would start something else. */
export const word = (): Traits =>
  expecting('one word, with no blank or control character', (text) => !/[\s\p{Cc}]/u.test(text));

export const uuid = (): Traits => expecting('a UUID, such as uuidgen prints', isUuid);

export const anyIp = (): Traits => expecting('an IP address', (text) => parseIp(text) !== undefined);

export const subnet = (family: Family): Traits =>
  expecting(`an IPv${family} address with an optional /LENGTH`, (text) => parsePrefix(text, family) !== undefined);

export const macText = (): Traits => expecting('a MAC address', (text) => parseMac(text, [6]) !== undefined);

export const macMask = (): Traits =>
  expecting('MAC addresses separated by spaces', (text) =>
    text.split(/ +/).every((part) => parseMac(part, [6]) !== undefined),
  );

export const decimal = (): Traits =>
  expecting(`a number from 0 to ${UINT32_MAX}`, (text) => parseInteger(text, 0, UINT32_MAX) !== undefined);

export const shortText = (): Traits => expecting('at most 255 bytes', (text) => toUtf8(text).length <= 255);

export const iaid = (): Traits =>
  expecting(
    'mac, perm-mac, ifname, stable, a 32-bit number or four octets with colons',
    (text) =>
      /^(mac|perm-mac|ifname|stable|([0-9a-f]{2}:){3}[0-9a-f]{2})$/i.test(text) ||
      parseInteger(text, 0, UINT32_MAX) !== undefined,
  );

/** RFC 8415 section 11.1: a type of 2 octets, then 1 to 128 more. */
export const duid = (): Traits =>
  expecting('lease, ll, llt, stable-ll, stable-llt, stable-uuid or 3 to 130 octets in hexadecimal', (text) => {
    const size = fromHex(text)?.length ?? 0;
    return /^(lease|(stable-)?llt?|stable-uuid)$/.test(text) || (size >= 3 && size <= 130);
  });

export const ip6Token = (): Traits =>
  expecting('an IPv6 address whose first 64 bits are zero, such as ::1:2', (text) =>
    /^::[0-9a-f]+(:[0-9a-f]+){0,3}$/.test(parseIp(text, 6) ?? ''),
  );

export const isWireguardKey = (text: string): boolean => /^[A-Za-z0-9+/]{43}=$/.test(text);
export const wireguardKey = (): Traits => expecting('32 bytes in base64, as wg genkey prints', isWireguardKey);

function isJsonObject(text: string): boolean {
  try {
    return text.trimStart().startsWith('{') && Boolean(JSON.parse(text));
  } catch {
    return false;
  }
}

export const jsonObject = (): Traits => expecting('a JSON object', isJsonObject);
