import { toHex } from '../../base/bytes.ts';
import { type Duration, type Instant, seconds } from '../../base/time.ts';
import { decodeDnsName, decodeDnsNames, hostnameFrom } from '../../net/dns-name.ts';
import { formatPrefix, type Ip, isLinkLocal, type Prefix } from '../../net/ip.ts';
import type { IpConfig } from '../../net/ip-config.ts';
import { distinct, LIMITS } from '../limits.ts';
import { finite, lifetimeOf } from '../timing.ts';
import { ipList, isHostAddress, NO_BYTES, numberAt, presentOptions, textOf, uint32 } from '../wire.ts';
import {
  type Assignment,
  type Association,
  associationsOf,
  type Dhcp6Message,
  decodeOptions,
  DHCP6_OPTION as OPTION,
  optionValue,
  SUCCESS,
} from './message.ts';

/** Who the client is, and whether it asks for a prefix. */
interface Client {
  readonly duid: Uint8Array;
  readonly iaid: number;
  readonly prefixHint?: Prefix;
}

export interface Binding extends Prefix {
  readonly kind: Association['kind'];
  readonly preferredUntil: Instant;
  readonly validUntil: Instant;
}

/** A stateless lease has no bindings, and is refreshed at `renewAt`. */
export interface Dhcp6Lease {
  readonly serverId: Uint8Array;
  readonly bindings: readonly Binding[];
  readonly renewAt: Instant;
  readonly rebindAt: Instant;
  readonly nameServers: readonly Ip[];
  readonly searchDomains: readonly string[];
  /** Each time server is an address or a host name. */
  readonly ntpServers: readonly string[];
  readonly sntpServers: readonly Ip[];
  readonly fqdn?: string;
  readonly bootFileUrl?: string;
}

// RFC 8415 §7.6.
const DEFAULT_REFRESH_SECONDS = 86400;
const MIN_REFRESH_SECONDS = 600;
/** Bounds how often a server can make us renew. */
const MIN_RENEWAL = seconds(1);

// RFC 5908 §4.
const NTP_ADDRESS = 1;
const NTP_NAME = 3;

const hosts = (value: Uint8Array = NO_BYTES): Ip[] => distinct(ipList(value, 6).filter(isHostAddress), LIMITS.servers);

function ntpServersOf({ options }: Dhcp6Message): string[] {
  const sources = options.flatMap(({ code, value }) => (code === OPTION.ntpServer && decodeOptions(value)) || []);
  const servers = sources.flatMap(({ code, value }) =>
    code === NTP_ADDRESS ? hosts(value) : code === NTP_NAME ? (decodeDnsName(value) ?? []) : [],
  );
  return distinct(servers, LIMITS.servers);
}

function informationOf(message: Dhcp6Message): Omit<Dhcp6Lease, 'bindings' | 'renewAt' | 'rebindAt'> {
  const value = (code: number): Uint8Array => optionValue(message.options, code) ?? NO_BYTES;
  return {
    serverId: Uint8Array.from(value(OPTION.serverId)),
    nameServers: hosts(value(OPTION.nameServers)),
    searchDomains: decodeDnsNames(value(OPTION.domainSearch), LIMITS.searchDomains),
    ntpServers: ntpServersOf(message),
    sntpServers: hosts(value(OPTION.sntpServers)),
    fqdn: decodeDnsName(value(OPTION.fqdn).subarray(1)),
    bootFileUrl: textOf(value(OPTION.bootFileUrl)),
  };
}

export function statelessLease(message: Dhcp6Message, now: Instant): Dhcp6Lease {
  const given = optionValue(message.options, OPTION.refreshTime);
  const refresh = given?.length === 4 ? Math.max(numberAt(given, 0, 4), MIN_REFRESH_SECONDS) : DEFAULT_REFRESH_SECONDS;
  return { ...informationOf(message), bindings: [], renewAt: now + lifetimeOf(refresh), rebindAt: Infinity };
}

/** Returns the IA_NA and IA_PD options that we asked for. One whose T1 is after its T2 is invalid (§21.4). */
export const ourAssociations = (message: Dhcp6Message, options: Client): Association[] =>
  associationsOf(message).filter(
    ({ kind, iaid, t1, t2 }) =>
      iaid === options.iaid >>> 0 && (kind === 'address' || options.prefixHint !== undefined) && (t1 <= t2 || t2 === 0),
  );

const isAssignable = ({ address, length, preferredLifetime, validLifetime }: Assignment): boolean =>
  preferredLifetime <= validLifetime && length > 0 && isHostAddress(address) && !isLinkLocal(address);

/**
 * Uses the server's T1 and T2 if they come before the first expiry, and otherwise fractions of the shortest lifetime
 * (§14.2 and §21.4).
 */
function renewalTimes(
  associations: readonly Association[],
  granted: readonly Binding[],
  now: Instant,
): [Duration, Duration] {
  const valid = Math.min(...granted.map(({ validUntil }) => validUntil - now));
  const preferred = Math.min(...granted.map(({ preferredUntil }) => preferredUntil - now).filter((time) => time > 0));
  const base = preferred === Infinity ? valid : preferred;
  const given = (field: 't1' | 't2'): Duration | undefined => {
    const time = associations.reduce((least, ia) => Math.min(least, lifetimeOf(ia[field]) || Infinity), Infinity);
    return time < valid ? time : undefined;
  };
  const t1 = given('t1') ?? Math.min(base, given('t2') ?? Infinity) / 2;
  const t2 = given('t2') ?? (base * 0.8 > t1 ? base * 0.8 : (t1 + valid) / 2);
  return [Math.max(MIN_RENEWAL, t1), Math.max(MIN_RENEWAL, t1, t2)];
}

/**
 * §18.2.10.1: a reply adds and extends bindings, ends those with no lifetime, and leaves the rest of `held` alone.
 * Undefined where it does none of that.
 */
export function statefulLease(
  message: Dhcp6Message,
  options: Client,
  held: readonly Binding[],
  now: Instant,
): Dhcp6Lease | undefined {
  const keyOf = (binding: Binding): string => `${binding.kind} ${formatPrefix(binding)}`;
  const associations = ourAssociations(message, options).filter(({ status }) => status === SUCCESS);
  const bindings = new Map(held.map((binding) => [keyOf(binding), binding]));
  let changed = false;
  for (const { kind, assignments } of associations) {
    for (const { address, length, preferredLifetime, validLifetime } of assignments.filter(isAssignable)) {
      const preferredUntil = now + lifetimeOf(preferredLifetime);
      const binding = { kind, address, length, preferredUntil, validUntil: now + lifetimeOf(validLifetime) };
      if (validLifetime === 0) changed = bindings.delete(keyOf(binding)) || changed;
      else if (bindings.has(keyOf(binding)) || bindings.size < LIMITS.addresses) {
        bindings.set(keyOf(binding), binding);
        changed = true;
      }
    }
  }
  if (!changed) return undefined;
  const all = [...bindings.values()];
  // A binding that the server no longer extends must not make renewals ever more frequent.
  const granted = all.filter((binding) => !held.includes(binding));
  const [t1, t2] = renewalTimes(associations, granted.length > 0 ? granted : all, now);
  return { ...informationOf(message), bindings: all, renewAt: now + t1, rebindAt: now + t2 };
}

export const bindingsOf = (bindings: readonly Binding[], kind: Binding['kind']): Binding[] =>
  bindings.filter((binding) => binding.kind === kind);

/** DHCPv6 gives no routes and no on-link prefixes. Those come from router advertisements. */
export const dhcp6IpConfig = (lease: Dhcp6Lease): IpConfig => ({
  addresses: bindingsOf(lease.bindings, 'address').map(({ address, length, validUntil, preferredUntil }) => ({
    address,
    length,
    validUntil: finite(validUntil),
    preferredUntil: finite(preferredUntil),
  })),
  routes: [],
  nameServers: lease.nameServers,
  searchDomains: lease.searchDomains,
  ntpServers: distinct([...lease.ntpServers, ...lease.sntpServers], LIMITS.servers),
  hostname: hostnameFrom(lease.fqdn),
});

/** Under NetworkManager's names, for the state file, dispatcher scripts and D-Bus. */
export const dhcp6LeaseOptions = (lease: Dhcp6Lease, { duid, iaid }: Client): Readonly<Record<string, string>> =>
  presentOptions({
    dhcp6_client_id: toHex(duid, ':'),
    dhcp6_server_id: toHex(lease.serverId, ':'),
    iaid: toHex(uint32(iaid), ':'),
    ip6_address: bindingsOf(lease.bindings, 'address')
      .map(({ address }) => address)
      .join(' '),
    ip6_prefix: bindingsOf(lease.bindings, 'prefix').map(formatPrefix).join(' '),
    dhcp6_name_servers: lease.nameServers.join(' '),
    dhcp6_domain_search: lease.searchDomains.join(' '),
    dhcp6_ntp_servers: lease.ntpServers.join(' '),
    dhcp6_sntp_servers: lease.sntpServers.join(' '),
    dhcp6_bootfile_url: lease.bootFileUrl,
    fqdn_fqdn: lease.fqdn,
  });
