/** Reads what the kernel reports of a link in `IFLA_INFO_DATA`, for the daemon to show as settings and on D-Bus. */
import { viewOf } from '../../base/bytes.ts';
import { type Ip, ipFromBytes, isAnyAddress } from '../../net/ip.ts';
import type { Link } from '../../net/link.ts';
import type { Values } from '../../profile/profile.ts';
import { rowsOf, type SettingName } from '../../profile/schema/index.ts';
import type { BusDevice, BusProperty } from './link-type.ts';
import { type AnyTable, type AttributeTable, reported, reportedNumber } from './options.ts';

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

/** The reverse of `optionsFrom`. */
export function valuesFrom<S extends SettingName>(link: Link, setting: S, table: AttributeTable<S>): Values<S> {
  const read = (name: string): typeof flagOf | typeof numberOf =>
    typeof rowsOf(setting)[name]?.default === 'boolean' ? flagOf : numberOf;
  const rows = Object.entries(table as AnyTable);
  return Object.fromEntries(rows.map(([name, [, type]]) => [name, read(name)(link, type)])) as Values<S>;
}

/** A device that has one interface of its own on D-Bus. `type` is the value of `NMDeviceType`. */
export function busDevice(type: number, name: string, properties: Record<string, BusProperty>): BusDevice {
  return { type, interfaces: { [name]: properties } };
}

export function busNumber(signature: string, type: number, absent = 0): BusProperty {
  return [signature, (link): number => numberOf(link, type) ?? absent];
}

export const busFlag = (type: number): BusProperty => ['b', (link): boolean => flagOf(link, type)];
export const busIp = (...types: number[]): BusProperty => ['s', (link): string => ipOf(link, ...types) ?? ''];
