// The router's side of discovery.
import { concatBytes } from '../../src/base/bytes.ts';
import { encodeDnsName } from '../../src/net/dns-name.ts';
import { ipToBytes } from '../../src/net/ip.ts';
import { encodeOption, type Preference, type RouterAdvertisement } from '../../src/protocol/ndisc/message.ts';
import { uint16, uint32 } from '../../src/protocol/wire.ts';

const ADVERTISEMENT = 134;
const OPTION = { prefix: 3, mtu: 5, route: 24, nameServers: 25, searchDomains: 31, nat64: 38 } as const;

const preferenceBits = (preference: Preference): number => ({ medium: 0, high: 1, low: 3 })[preference] << 3;

/** What to spread an advertisement's own fields over. */
export const BLANK_ADVERTISEMENT: RouterAdvertisement = {
  hopLimit: 0,
  managed: false,
  otherConfig: false,
  preference: 'medium',
  routerLifetime: 0,
  reachableTime: 0,
  retransTimer: 0,
  mtu: 0,
  prefixes: [],
  routes: [],
  nameServers: [],
  searchDomains: [],
  nat64Prefixes: [],
};

export function encodeAdvertisement(message: RouterAdvertisement): Uint8Array {
  const flags = (message.managed ? 0x80 : 0) | (message.otherConfig ? 0x40 : 0) | preferenceBits(message.preference);
  return concatBytes([
    [ADVERTISEMENT, 0, 0, 0, message.hopLimit, flags],
    uint16(message.routerLifetime),
    uint32(message.reachableTime),
    uint32(message.retransTimer),
    message.mtu === 0 ? [] : encodeOption(OPTION.mtu, [0, 0], uint32(message.mtu)),
    ...message.prefixes.map(({ prefix, onLink, autonomous, validLifetime, preferredLifetime }) =>
      encodeOption(
        OPTION.prefix,
        [prefix.length, (onLink ? 0x80 : 0) | (autonomous ? 0x40 : 0)],
        ...[validLifetime, preferredLifetime, 0].map(uint32),
        ipToBytes(prefix.address),
      ),
    ),
    ...message.routes.map(({ prefix, preference, lifetime }) =>
      encodeOption(
        OPTION.route,
        [prefix.length, preferenceBits(preference)],
        uint32(lifetime),
        ipToBytes(prefix.address),
      ),
    ),
    ...message.nameServers.map(({ address, lifetime }) =>
      encodeOption(OPTION.nameServers, [0, 0], uint32(lifetime), ipToBytes(address)),
    ),
    ...message.searchDomains.map(({ name, lifetime }) =>
      encodeOption(OPTION.searchDomains, [0, 0], uint32(lifetime), encodeDnsName(name)),
    ),
    ...message.nat64Prefixes.map(({ prefix, lifetime }) =>
      encodeOption(
        OPTION.nat64,
        uint16(lifetime | [96, 64, 56, 48, 40, 32].indexOf(prefix.length)),
        ipToBytes(prefix.address).subarray(0, 12),
      ),
    ),
  ]);
}
