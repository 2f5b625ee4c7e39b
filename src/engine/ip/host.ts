import type { LogDomain } from '../../base/log.ts';
import type { Subject } from '../../identity/index.ts';
import { type Family, familyOf, type Ip } from '../../net/ip.ts';
import type { IpConfig, RoutingRule } from '../../net/ip-config.ts';
import type { Link } from '../../net/link.ts';
import type { KernelAddress, KernelRoute } from '../../platform-api.ts';
import type { Profile } from '../../profile/profile.ts';
import type { DhcpOptions } from '../../state/device-state.ts';
import type { AddressReport, AdvertisedReport } from '../../state/report.ts';
import type { Context } from '../context.ts';
import type { Multipath } from './multipath.ts';

/** What an earlier run, of ours or of NetworkManager, left on the link in one family. */
export interface InheritedIp {
  readonly addresses: readonly AddressReport[];
  readonly routes: readonly KernelRoute[];
  readonly rules: readonly RoutingRule[];
  /** The lease that this same profile held. */
  readonly lease?: DhcpOptions;
  /** What routers said that the kernel does not hold. */
  readonly advertised?: AdvertisedReport;
  /** The root file system may be behind these addresses, so none is removed. */
  readonly carriesRoot?: boolean;
}

export const NOTHING_INHERITED: InheritedIp = { addresses: [], routes: [], rules: [] };

/** What the IP configurations of all links share. */
export interface IpContext extends Context {
  readonly multipath: Multipath;
  /** Who wants each routing rule, by its key. Two profiles may ask for the same rule. */
  readonly sharedRules: Map<string, Set<object>>;
}

/** The activation, as the IP layer sees it. The properties are live. */
export interface IpHost {
  readonly context: IpContext;
  readonly link: Link;
  /** The profile, with the defaults of NetworkManager.conf filled in. */
  readonly effective: Profile;
  readonly subject: Subject;
  /** A user or program asked for this activation. */
  readonly manual: boolean;
  /** The routing table to use if the link is a VRF or a port of one. */
  readonly vrfTable: number | undefined;
  /** The root file system is on the network, and this link was up in time to carry it. */
  readonly mayCarryRoot: boolean;
  /** On a PPP link, what IPCP and IPV6CP have negotiated so far. It stands in for DHCP and our link-local address. */
  readonly ppp?: { readonly ipv4?: IpConfig; readonly linkLocal?: Ip };
  defaultMetric(): number;
  inherited(family: Family): InheritedIp;
  /** The name to give DHCP servers, where the profile has none. */
  hostname(): string | undefined;
  /** Says that the addresses or routes in the kernel have changed. */
  ipChanged(): void;
  leaseChanged(family: Family): void;
}

/** The addresses that the link has now, whoever added them. */
export function addressesOf({ context, link }: ApplierHost, family?: Family): readonly KernelAddress[] {
  const all = context.platform.kernel.addresses(link.index);
  return family ? all.filter(({ address }) => familyOf(address) === family) : all;
}

export const isOnLink = (host: IpHost, address: Ip): boolean =>
  addressesOf(host).some((own) => own.address === address);

export const warn = ({ context, link }: IpHost, domain: LogDomain, text: string): void =>
  context.log('warning', domain, `${link.name}: ${text}`);

/** All that is needed to put addresses, routes and rules on a link. */
export type ApplierHost = Pick<IpHost, 'context' | 'link' | 'effective' | 'inherited'>;
