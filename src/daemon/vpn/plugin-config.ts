/** Reads the dictionaries of a plug-in's signals `Config`, `Ip4Config` and `Ip6Config`. */
import { bitsOf, defaultPrefix, FAMILIES, type Family, type Ip, isAnyAddress } from '../../net/ip.ts';
import { type Address, type IpConfig, NO_IP_CONFIG, type Route } from '../../net/ip-config.ts';
import type { Dictionary } from '../dbus/bus/message.ts';
import { type Packed, unpack } from '../dbus/settings/ip.ts';
import { VpnEnding } from './ending.ts';

export interface GeneralConfig {
  /** The name of the tunnel device. A plug-in for policy-based IPsec has none. */
  readonly tunnel?: string;
  /** The VPN server's public address. */
  readonly gateway?: Ip;
  readonly mtu?: number;
  readonly banner?: string;
  readonly pacUrl?: string;
  /** The plug-in finds the server again by itself when the network changes. */
  readonly canPersist: boolean;
  /** The families for which a signal of their own follows. */
  readonly families: readonly Family[];
}

/** All that a plug-in has reported. */
export interface PluginConfig extends GeneralConfig {
  readonly ip: Readonly<Partial<Record<Family, IpConfig>>>;
}

type PackedRoute = readonly [destination?: Packed, length?: number, gateway?: Packed, metric?: number, source?: Packed];

const SIGNATURES = {
  4: { address: ['u'], servers: ['au'], routes: ['aau'] },
  6: { address: ['ay'], servers: ['aay'], routes: ['a(ayuayu)', 'a(ayuayuay)'] },
} as const;

/** An entry of another type counts as absent. */
function entry<T>(entries: Dictionary, key: string, ...signatures: readonly string[]): T | undefined {
  const found = entries[key];
  return found && signatures.includes(found.signature) ? (found.value as T) : undefined;
}

const isWhole = (packed: Packed | undefined): boolean => typeof packed === 'number' || packed?.length === 16;

/** Plug-ins send zeros, or no bytes, for an address that they do not have. */
function addressOf(packed: Packed | undefined): Ip | undefined {
  const address = isWhole(packed) ? unpack(packed) : undefined;
  return address === undefined || isAnyAddress(address) ? undefined : address;
}

export function readGeneralConfig(entries: Dictionary): GeneralConfig {
  const tunnel = entry<string>(entries, 'tundev', 's');
  return {
    tunnel: tunnel === '' || tunnel === '_none_' ? undefined : tunnel,
    gateway: addressOf(entry(entries, 'gateway', 'u', 'ay')),
    mtu: entry<number>(entries, 'mtu', 'u') || undefined,
    banner: entry(entries, 'banner', 's'),
    pacUrl: entry(entries, 'pac', 's'),
    canPersist: entry<boolean>(entries, 'can-persist', 'b') ?? false,
    families: FAMILIES.filter((family) => entry(entries, `has-ip${family}`, 'b')),
  };
}

function readAddresses(entries: Dictionary, family: Family): Address[] {
  const packed = entry<Packed>(entries, 'address', ...SIGNATURES[family].address);
  if (packed === undefined) return [];
  const address = addressOf(packed);
  const length = entry<number>(entries, 'prefix', 'u') ?? (family === 4 ? 24 : 128);
  if (address === undefined || length === 0 || length > bitsOf(family)) {
    const problem = `the plug-in reported ${address ?? 'zero'}/${length} as its IPv${family} address`;
    throw new VpnEnding('ip-config-invalid', `${problem}; check the server's address pool`);
  }
  const peer = addressOf(entry(entries, 'ptp', ...SIGNATURES[family].address));
  return [peer === undefined || peer === address ? { address, length } : { address, length, peer }];
}

/** The metric that comes with a route is not used: the profile decides. */
function readRoutes(entries: Dictionary, family: Family): Route[] {
  const listed = entry<PackedRoute[]>(entries, 'routes', ...SIGNATURES[family].routes) ?? [];
  const routes = listed.flatMap(([destination, length = Infinity, gateway, , source]): Route[] => {
    if (!isWhole(destination) || length > bitsOf(family)) return [];
    const src = addressOf(source);
    return [
      {
        destination: { address: unpack(destination), length },
        gateway: addressOf(gateway),
        attributes: src ? { src } : undefined,
      },
    ];
  });
  if (entry(entries, 'never-default', 'b')) return routes;
  const advmss = entry<number>(entries, 'mss', 'u');
  const gateway = addressOf(entry(entries, 'internal-gateway', ...SIGNATURES[family].address));
  const others = routes.filter(({ destination }) => destination.length > 0);
  return [...others, { destination: defaultPrefix(family), gateway, attributes: advmss ? { advmss } : undefined }];
}

/** An empty dictionary withdraws the family. `previous` is what the plug-in last reported for it. */
export function readIpConfig(entries: Dictionary, family: Family, previous?: IpConfig): IpConfig | undefined {
  if (Object.keys(entries).length === 0) return undefined;
  const servers = entry<Packed[]>(entries, 'dns', ...SIGNATURES[family].servers) ?? [];
  const domains = [entry<string>(entries, 'domain', 's') ?? '', ...(entry<string[]>(entries, 'domains', 'as') ?? [])];
  return {
    ...NO_IP_CONFIG,
    addresses: readAddresses(entries, family),
    routes: previous && entry(entries, 'preserve-routes', 'b') ? previous.routes : readRoutes(entries, family),
    nameServers: servers.flatMap((server) => addressOf(server) ?? []),
    searchDomains: domains.filter((domain) => domain !== ''),
  };
}
