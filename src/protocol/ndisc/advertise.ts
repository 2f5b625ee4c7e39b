import { concatBytes } from '../../base/bytes.ts';
import { type Instant, seconds } from '../../base/time.ts';
import { encodeDnsName } from '../../net/dns-name.ts';
import { type Ip, ipToBytes, networkOf } from '../../net/ip.ts';
import type { Address } from '../../net/ip-config.ts';
import { type Mac, macToBytes } from '../../net/mac.ts';
import { uint16, uint32 } from '../wire.ts';
import { encodeOption } from './message.ts';

/** RFC 9096 §3.4, in seconds. Hosts soon forget a prefix whose router has gone without a word. */
export const LONGEST = { preferred: 2700, valid: 5400 } as const;
/** These keep an advertisement within the least MTU of IPv6, as hosts ignore a fragmented one. */
const MOST = { prefixes: 16, nameServers: 3, searchDomainBytes: 512 } as const;
const ON_LINK_AND_AUTONOMOUS = 0xc0;
const HOP_LIMIT = 64;

/** What a router has to say. */
export interface Offer {
  /** Its addresses in each /64. One that has expired is announced as withdrawn. */
  readonly prefixes: readonly Address[];
  readonly nameServers: readonly Ip[];
  readonly searchDomains: readonly string[];
}

function prefixOption(prefix: Address, now: Instant): Uint8Array {
  const left = (until: Instant | undefined, longest: number): Uint8Array =>
    uint32(Math.max(0, Math.min(longest, Math.floor(((until ?? Infinity) - now) / seconds(1)))));
  const lifetimes = [left(prefix.validUntil, LONGEST.valid), left(prefix.preferredUntil, LONGEST.preferred)];
  const network = ipToBytes(networkOf(prefix).address);
  return encodeOption(3, [prefix.length, ON_LINK_AND_AUTONOMOUS], ...lifetimes, uint32(0), network);
}

/** RFC 4861 §4.2. With no valid prefix we are no default router (RFC 7084, G-4), and name no servers. */
export function encodeOffer(offer: Offer, mac: Mac | undefined, now: Instant): Uint8Array {
  const lifetime = offer.prefixes.some(({ validUntil = Infinity }) => validUntil > now) ? LONGEST.preferred : 0;
  const listOption = (type: number, items: readonly Uint8Array[]): ArrayLike<number> =>
    items.length > 0 ? encodeOption(type, [0, 0], uint32(lifetime), ...items) : [];
  let size = 0;
  const domains = offer.searchDomains
    .map((name) => encodeDnsName(name))
    .filter(({ length }) => {
      size += length;
      return size <= MOST.searchDomainBytes;
    });
  const hardwareAddress = macToBytes(mac ?? '');
  return concatBytes([
    [134, 0, 0, 0, HOP_LIMIT, 0],
    uint16(lifetime),
    new Uint8Array(8),
    hardwareAddress.length === 6 ? encodeOption(1, hardwareAddress) : [],
    ...offer.prefixes.slice(0, MOST.prefixes).map((prefix) => prefixOption(prefix, now)),
    listOption(25, offer.nameServers.slice(0, MOST.nameServers).map(ipToBytes)),
    listOption(31, domains),
  ]);
}
