import { toHex, toUtf8 } from '../../base/bytes.ts';
import { type Duration, type Instant, seconds } from '../../base/time.ts';
import { hostnameFrom, isDomainName } from '../../net/dns-name.ts';
import {
  classfulLength,
  defaultPrefix,
  type Ip,
  isAnyAddress,
  lastAddress,
  lengthToNetmask,
  netmaskToLength,
  networkOf,
  type Prefix,
  parseIp,
  parsePrefix,
} from '../../net/ip.ts';
import type { IpConfig, Route } from '../../net/ip-config.ts';
import { distinct, LIMITS } from '../limits.ts';
import { finite, INFINITE_SECONDS, lifetimeOf } from '../timing.ts';
import { isHostAddress, isPlainText } from '../wire.ts';
import { type OptionTexts, requestedOptionTexts } from './option-text.ts';

export interface Dhcp4Lease extends Prefix {
  /** The server identifier (option 54), which some servers leave out. */
  readonly server?: Ip;
  readonly obtainedAt: Instant;
  readonly renewAt: Instant;
  readonly rebindAt: Instant;
  readonly expiresAt: Instant;
  readonly nextServer?: Ip;
  readonly rootPath?: string;
  readonly bootFile?: string;
  /** The server is a phone that shares its data plan. */
  readonly metered: boolean;
  readonly options: OptionTexts;
}

/** The lease time that is assumed if the server gives none, or zero. */
const DEFAULT_LEASE_SECONDS = 3600;
/** Bounds how often a server can make us renew. */
const MIN_LEASE_SECONDS = 2;
/** Below this, DHCP's own messages no longer fit (RFC 2131 §2). */
const MIN_MTU = 576;

const words = (text = ''): string[] => text.split(' ').filter((word) => word !== '');
const hosts = (text?: string): Ip[] => words(text).filter((word) => parseIp(word, 4) && isHostAddress(word));
const count = (text = ''): number => (/^\d{1,10}$/.test(text) ? Math.min(Number(text), INFINITE_SECONDS) : 0);
const plain = (text?: string): string | undefined => (text !== undefined && isPlainText(text) ? text : undefined);

const leaseSeconds = (options: OptionTexts): number =>
  Math.max(MIN_LEASE_SECONDS, count(options.dhcp_lease_time) || DEFAULT_LEASE_SECONDS);

/** RFC 2131 §4.4.5. The server's times count only where they keep T1 < T2 < expiry. */
function renewalTimes(options: OptionTexts, lifetime: Duration): [t1: Duration, t2: Duration] {
  if (lifetime === Infinity) return [Infinity, Infinity];
  const below = (text: string | undefined, bound: Duration): Duration | undefined => {
    const time = seconds(count(text));
    return time > 0 && time < bound ? time : undefined;
  };
  const t2 = below(options.dhcp_rebinding_time, lifetime) ?? lifetime * 0.875;
  return [below(options.dhcp_renewal_time, t2) ?? (lifetime / 2 < t2 ? lifetime / 2 : t2 / 2), t2];
}

/** Builds a lease from a reply's options. Returns undefined if they hold no address that a host could use. */
export function leaseFromOptions(options: OptionTexts, obtainedAt: Instant): Dhcp4Lease | undefined {
  const [address] = hosts(options.ip_address);
  if (address === undefined) return undefined;
  const netmask = parseIp(options.subnet_mask ?? '', 4);
  const length = (netmask && netmaskToLength(netmask)) || classfulLength(address);
  const lifetime = lifetimeOf(leaseSeconds(options));
  const [t1, t2] = renewalTimes(options, lifetime);
  return {
    address,
    length,
    server: hosts(options.dhcp_server_identifier)[0],
    obtainedAt,
    renewAt: obtainedAt + t1,
    rebindAt: obtainedAt + t2,
    expiresAt: obtainedAt + lifetime,
    nextServer: hosts(options.next_server)[0],
    rootPath: plain(options.root_path),
    bootFile: plain(options.bootfile_name) ?? plain(options.filename),
    metered: options.vendor_encapsulated_options?.includes(toHex(toUtf8('ANDROID_METERED'), ':')) ?? false,
    options,
  };
}

/**
 * Formats a lease for the state file, dispatcher scripts and D-Bus. `wallClock` is the date at `now`, in milliseconds.
 */
export function dhcp4LeaseOptions(lease: Dhcp4Lease, now: Instant, wallClock: number): OptionTexts {
  const expiry = finite(Math.round((wallClock + lease.expiresAt - now) / 1000));
  return {
    ...requestedOptionTexts(),
    ...lease.options,
    subnet_mask: lengthToNetmask(lease.length),
    dhcp_lease_time: String(leaseSeconds(lease.options)),
    ...(expiry === undefined ? {} : { expiry: String(expiry) }),
  };
}

/** The reverse of `dhcp4LeaseOptions`, for our state file or NetworkManager's. Undefined once it has expired. */
export function restoreDhcp4Lease(saved: OptionTexts, now: Instant, wallClock: number): Dhcp4Lease | undefined {
  const { expiry, ...rest } = saved;
  const options = Object.fromEntries(Object.entries(rest).filter(([, text]) => !/\p{Cc}/u.test(text)));
  const lifetime = lifetimeOf(leaseSeconds(options));
  if (lifetime === Infinity) return leaseFromOptions(options, now);
  // A date that was set back must not lengthen the lease beyond its term.
  const left = Math.min(seconds(count(expiry)) - wallClock, lifetime);
  return left > 0 ? leaseFromOptions(options, now + left - lifetime) : undefined;
}

function routeVia(lease: Dhcp4Lease, destination: Prefix | undefined, gateway: Ip | undefined): Route[] {
  if (destination === undefined || gateway === undefined) return [];
  const route = { destination: networkOf(destination), attributes: { src: lease.address } };
  // RFC 3442 writes "on the link" as 0.0.0.0; some servers give the client's own address.
  if (isAnyAddress(gateway) || gateway === lease.address) return [route];
  const isBroadcast = lease.length < 31 && gateway === lastAddress(lease);
  return isHostAddress(gateway) && !isBroadcast ? [{ ...route, gateway }] : [];
}

function listedRoutes(lease: Dhcp4Lease, text?: string): Route[] {
  return distinct(text?.match(/\S+ \S+/g) ?? [], LIMITS.routes).flatMap((pair) => {
    const [destination = '', gateway = ''] = pair.split(' ');
    return routeVia(lease, parsePrefix(destination, 4), parseIp(gateway, 4));
  });
}

/** RFC 3442 has classless routes replace the routers too, but many servers leave the default route out of them. */
function routesOf(lease: Dhcp4Lease): Route[] {
  const { options } = lease;
  const listed =
    [options.rfc3442_classless_static_routes, options.ms_classless_static_routes, options.static_routes]
      .map((text) => listedRoutes(lease, text))
      .find((routes) => routes.length > 0) ?? [];
  if (listed.some(({ destination }) => destination.length === 0)) return listed;
  const routers = distinct(hosts(options.routers), LIMITS.routers);
  return [...listed, ...routers.flatMap((router) => routeVia(lease, defaultPrefix(4), router))];
}

/** Routes have no metric. Several default routes come in the server's order of preference. */
export function dhcp4IpConfig(lease: Dhcp4Lease): IpConfig {
  const { address, length, options } = lease;
  const until = finite(lease.expiresAt);
  const mtu = count(options.interface_mtu);
  const domains = [...words(options.domain_search), ...words(options.domain_name)].filter(isDomainName);
  return {
    addresses: [{ address, length, validUntil: until, preferredUntil: until }],
    routes: routesOf(lease),
    nameServers: distinct(hosts(options.domain_name_servers), LIMITS.servers),
    searchDomains: distinct(domains, LIMITS.searchDomains),
    ntpServers: distinct(hosts(options.ntp_servers), LIMITS.servers),
    mtu: mtu >= MIN_MTU && mtu <= 0xffff ? mtu : undefined,
    hostname: hostnameFrom(options.host_name) ?? hostnameFrom(options.fqdn),
  };
}
