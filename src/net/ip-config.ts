import type { Instant } from '../base/time.ts';
import { type Family, familyOf, type Ip, type Prefix } from './ip.ts';

export interface Address extends Prefix {
  readonly peer?: Ip;
  readonly label?: string;
  /** Absent means for ever. */
  readonly validUntil?: Instant;
  readonly preferredUntil?: Instant;
}

export const MAIN_TABLE = 254;
export const LOCAL_TABLE = 255;

export type RouteType = 'unicast' | 'local' | 'blackhole' | 'unreachable' | 'prohibit' | 'throw';

/** Named as in a keyfile's `routeN_options`. */
export interface RouteAttributes {
  readonly table?: number;
  readonly type?: RouteType;
  readonly scope?: number;
  readonly src?: Ip;
  readonly from?: Prefix;
  readonly tos?: number;
  readonly onlink?: boolean;
  readonly weight?: number;
  readonly mtu?: number;
  readonly advmss?: number;
  readonly window?: number;
  readonly cwnd?: number;
  readonly initcwnd?: number;
  readonly initrwnd?: number;
  readonly rto_min?: number;
  readonly quickack?: boolean;
  readonly 'lock-mtu'?: boolean;
  readonly 'lock-advmss'?: boolean;
  readonly 'lock-window'?: boolean;
  readonly 'lock-cwnd'?: boolean;
  readonly 'lock-initcwnd'?: boolean;
  readonly 'lock-initrwnd'?: boolean;
}

export interface Route {
  readonly destination: Prefix;
  readonly gateway?: Ip;
  /** Absent means the device's metric. */
  readonly metric?: number;
  readonly attributes?: RouteAttributes;
  /** RFC 4191. */
  readonly preference?: 'low' | 'medium' | 'high';
  readonly validUntil?: Instant;
}

export const tableOf = ({ attributes }: Route): number => attributes?.table || MAIN_TABLE;

/** Whether the gateway is of the other family, as that of the default route of `ipv4.clat` is. */
export const hasForeignGateway = ({ destination, gateway }: Route): boolean =>
  gateway !== undefined && familyOf(gateway) !== familyOf(destination.address);

export interface RoutingRule {
  readonly family: Family;
  readonly priority: number;
  /** Absent means a look-up in `table`. */
  readonly action?: 'blackhole' | 'unreachable' | 'prohibit';
  readonly table?: number;
  readonly invert?: boolean;
  readonly from?: Prefix;
  readonly to?: Prefix;
  readonly tos?: number;
  readonly ipproto?: number;
  readonly sport?: readonly [first: number, last: number];
  readonly dport?: readonly [first: number, last: number];
  readonly uidrange?: readonly [first: number, last: number];
  readonly fwmark?: number;
  readonly fwmask?: number;
  readonly iif?: string;
  readonly oif?: string;
  readonly suppressPrefixLength?: number;
  /** One of the kernel's own rules. Absent means `static`. */
  readonly protocol?: 'kernel';
}

/** What one source (a profile, a lease, advertisements) asks for, in one family. A gateway is a default route. */
export interface IpConfig {
  readonly addresses: readonly Address[];
  readonly routes: readonly Route[];
  readonly nameServers: readonly string[];
  readonly searchDomains: readonly string[];
  readonly ntpServers: readonly string[];
  readonly mtu?: number;
  readonly hostname?: string;
}

export const NO_IP_CONFIG: IpConfig = { addresses: [], routes: [], nameServers: [], searchDomains: [], ntpServers: [] };
