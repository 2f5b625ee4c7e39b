import {
  bitsOf,
  contains,
  familyOf,
  formatPrefix,
  isLinkLocal,
  isLoopback,
  isMulticast,
  lastAddress,
  networkOf,
  type Prefix,
} from '../../../src/net/ip.ts';
import type { IpValues } from '../../../src/profile/profile.ts';
import { type Finding, nameOf, type Subject } from './subject.ts';

const IP_SETTINGS = ['ipv4', 'ipv6'] as const;
type IpSetting = (typeof IP_SETTINGS)[number];

const isSingle = ({ address, length }: Prefix): boolean => length === bitsOf(familyOf(address));

/** RFC 3021: a /31 has neither a network nor a broadcast address. */
function reservedRole(prefix: Prefix): string | undefined {
  const { address, length } = prefix;
  if (isMulticast(address)) return 'a multicast address';
  if (familyOf(address) === 6 || length > 30) return undefined;
  if (address === lastAddress(prefix)) return 'the broadcast address of its network';
  return address === networkOf(prefix).address ? 'the address of the network itself' : undefined;
}

function* checkOwnAddresses(about: Subject, setting: IpSetting, values: IpValues): Generator<Finding> {
  const property = `${setting}.addresses`;
  const seen = new Set<string>();
  for (const prefix of values.addresses ?? []) {
    const { address: value } = prefix;
    const role = reservedRole(prefix);
    if (role) {
      const fix = "give a host's address, or correct the prefix length";
      yield { about, property, value, message: `${formatPrefix(prefix)} is ${role}`, fix };
    } else if (isLoopback(value) && about.profile.connection.type !== 'loopback') {
      yield {
        about,
        property,
        value,
        message: `${value} is a loopback address`,
        fix: 'give it to lo',
        doubt: true,
      };
    }
    if (seen.has(value)) yield { about, property, value, message: `${value} is listed twice`, fix: 'remove one' };
    seen.add(value);
  }
}

function* checkGateway(about: Subject, setting: IpSetting, values: IpValues): Generator<Finding> {
  const { gateway: value, addresses = [], routes = [], method } = values;
  if (value === undefined) return;
  const property = about.places.has(`${setting}.gateway`) ? `${setting}.gateway` : `${setting}.addresses`;
  const home = addresses.find((prefix) => contains(prefix, value));
  const role = reservedRole({ address: value, length: home?.length ?? 32 });
  const fault = addresses.some(({ address }) => address === value) ? "the profile's own address" : role;
  if (fault) {
    yield { about, property, value, message: `the gateway ${value} is ${fault}`, fix: "give the router's address" };
    return;
  }
  // Hosting companies give a single address and a gateway outside it on purpose.
  const isMeant = addresses.some((prefix) => isSingle(prefix) || prefix.peer !== undefined) || isLinkLocal(value);
  const isRouted = routes.some(({ destination, gateway }) => gateway === undefined && contains(destination, value));
  if (home || isMeant || isRouted || method !== 'manual') return;
  const networks = addresses.slice(0, 3).map((prefix) => formatPrefix(networkOf(prefix)));
  const message = `the gateway ${value} is outside ${networks.join(', ')}`;
  yield {
    about,
    property,
    value,
    message,
    fix: 'correct it or the prefix length, unless it is on the link',
    doubt: true,
  };
}

export function* checkAddresses(about: Subject): Generator<Finding> {
  for (const setting of IP_SETTINGS) {
    const values = about.profile[setting] ?? {};
    yield* checkOwnAddresses(about, setting, values);
    yield* checkGateway(about, setting, values);
  }
}

/** A VRF or a routing table of its own is an address space of its own. */
function spaceOf({ profile }: Subject, setting: IpSetting): string {
  const { type, controller, 'interface-name': name } = profile.connection;
  return (type === 'vrf' ? name : controller) ?? String(profile[setting]?.['route-table'] ?? '');
}

/** `together` are the profiles that would be up at one time. A conflict is reported for both profiles. */
export function* checkSharedAddresses(together: readonly Subject[]): Generator<Finding> {
  for (const setting of IP_SETTINGS) {
    const holders = new Map<string, { about: Subject; prefix: Prefix }>();
    for (const about of together) {
      for (const prefix of about.profile[setting]?.addresses ?? []) {
        const { address: value } = prefix;
        const key = `${spaceOf(about, setting)} ${value}`;
        const first = holders.get(key);
        if (!first) holders.set(key, { about, prefix });
        if (!first || first.about === about || isLinkLocal(value)) continue;
        // Unnumbered links borrow another link's address as a host address.
        const doubt = isSingle(prefix) || isSingle(first.prefix);
        const shared = { property: `${setting}.addresses`, value, fix: 'give each device its own', doubt };
        yield { about: first.about, message: `${value} is also in ${nameOf(about)}`, ...shared };
        yield { about, message: `${value} is also in ${nameOf(first.about)}`, ...shared };
      }
    }
  }
}
