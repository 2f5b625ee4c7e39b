/** Reads what the kernel reports of a link in `IFLA_INFO_DATA`, for the daemon to show on D-Bus. */
import { viewOf } from '../../base/bytes.ts';
import { type Ip, ipFromBytes, isAnyAddress } from '../../net/ip.ts';
import type { Link } from '../../net/link.ts';
import type { BusProperty } from './link-type.ts';
import { reported, reportedNumber } from './options.ts';

export const numberOf = ({ kindData }: Link, type: number): number | undefined => reportedNumber(kindData, type);
export const flagOf = (link: Link, type: number): boolean => Boolean(numberOf(link, type));

/** The address in the first of these attributes that the link has. The unspecified address counts as none. */
export function ipOf({ kindData }: Link, ...types: number[]): Ip | undefined {
  const bytes = types.map((type) => reported(kindData, type)).find((value) => value !== undefined);
  const address = bytes && ipFromBytes(bytes);
  return address === undefined || isAnyAddress(address) ? undefined : address;
}

export function bigEndian({ kindData }: Link, type: number, size: 2 | 4, offset = 0): number {
  const bytes = reported(kindData, type);
  if (!bytes || bytes.length < offset + size) return 0;
  return size === 2 ? viewOf(bytes).getUint16(offset) : viewOf(bytes).getUint32(offset);
}

export function busNumber(signature: string, type: number, absent = 0): BusProperty {
  return [signature, (link): number => numberOf(link, type) ?? absent];
}

export const busFlag = (type: number): BusProperty => ['b', (link): boolean => flagOf(link, type)];
export const busIp = (...types: number[]): BusProperty => ['s', (link): string => ipOf(link, ...types) ?? ''];
