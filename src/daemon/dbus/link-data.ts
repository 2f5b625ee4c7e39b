/** Reads a link's `IFLA_INFO_DATA`, by the attribute numbers of linux/if_link.h and linux/if_tunnel.h. */
import { viewOf } from '../../base/bytes.ts';
import { reported, reportedNumber } from '../../engine/links/options.ts';
import { ipFromBytes, isAnyAddress } from '../../net/ip.ts';
import type { Link } from '../../net/link.ts';
import { IP_TUNNEL_MODES } from '../../profile/schema/virtual.ts';

export function addressIn({ kindData }: Link, ...types: number[]): string {
  const bytes = types.map((type) => reported(kindData, type)).find((value) => value !== undefined);
  const address = bytes && ipFromBytes(bytes);
  return address === undefined || isAnyAddress(address) ? '' : address;
}

export function bigEndian({ kindData }: Link, type: number, size: 2 | 4, offset = 0): number {
  const bytes = reported(kindData, type);
  if (!bytes || bytes.length < offset + size) return 0;
  return size === 2 ? viewOf(bytes).getUint16(offset) : viewOf(bytes).getUint32(offset);
}

const GRE = { input: 4, output: 5, local: 6, remote: 7, ttl: 8, tos: 9, pmtu: 10, limit: 11, flow: 12, flags: 13 };
const IP_IN_IP = { input: 0, output: 0, local: 2, remote: 3, ttl: 4, tos: 5, pmtu: 10, limit: 6, flow: 7, flags: 8 };
const VTI = { input: 2, output: 3, local: 4, remote: 5, ttl: 0, tos: 0, pmtu: 0, limit: 0, flow: 0, flags: 0 };
const IFLA_IPTUN_PROTO = 9;
const IPPROTO_IPIP = 4;

export const layoutOf = ({ kind = '' }: Link): typeof GRE =>
  /gre/.test(kind) ? GRE : /vti/.test(kind) ? VTI : IP_IN_IP;

export function tunnelMode({ kind = '', kindData }: Link): number {
  const inner = reportedNumber(kindData, IFLA_IPTUN_PROTO) === IPPROTO_IPIP ? 'ipip6' : 'ip6ip6';
  return Reflect.get(IP_TUNNEL_MODES, kind === 'ip6tnl' ? inner : kind) ?? 0;
}

export const tunnelNumber = (link: Link, name: keyof typeof GRE): number =>
  reportedNumber(link.kindData, layoutOf(link)[name]) ?? 0;
