import { familyOf, type Ip, ipFromBytes, isAnyAddress, parseIp } from '../../src/net/ip.ts';
import { type Mac, macFromBytes } from '../../src/net/mac.ts';
import { decimal, UINT32_MAX, type Warn } from '../argument.ts';
import { addAddress, type Draft, ipOf, newDraft, otherFamily } from '../draft.ts';
import { parseHostname } from '../hostname.ts';
import { parseNetmask, usualLength } from '../netmask.ts';
import { FIRMWARE_ADVICE, tableAddress } from './address.ts';
import type { Sysfs } from './sysfs.ts';

const BASE = 'firmware/devicetree/base';

interface Addressing {
  readonly client: string;
  readonly gateway: string;
  readonly netmask: string;
}

interface BootArguments extends Addressing {
  readonly speed?: number;
  readonly duplex?: 'half' | 'full';
  readonly dynamic: boolean;
}

/** Firmware pads octets with zeros, as in 255.255.000.000. They are still decimal. */
const withoutPadding = (text = ''): string => (text.includes(':') ? text : text.replace(/\b0+(?=\d)/g, ''));

/**
 * What follows the colon in `bootpath`: link options, a protocol, then
 * `SERVER,FILE,CLIENT,GATEWAY,BOOTP-RETRIES,TFTP-RETRIES`. A netmask comes after the gateway or last.
 */
function parseBootArguments(text: string): BootArguments {
  const words = text.split(',');
  const takeWhile = (pattern: RegExp): string[] => {
    const end = words.findIndex((word) => !pattern.test(word));
    return words.splice(0, end < 0 ? words.length : end);
  };
  const link = takeWhile(/^((nfs|last|promiscuous)$|speed=|duplex=(auto|half|full))/);
  const dynamic = takeWhile(/^(bootp|dhcp|rarp)$/).length > 0;
  const [client, gateway, ...rest] = words.slice(words[0]?.startsWith('/') ? 1 : 2);
  const early = /[.:]/.test(rest[0] ?? '') ? rest.shift() : undefined;
  const duplex = link.findLast((word) => word === 'duplex=half' || word === 'duplex=full');
  return {
    speed: decimal(link.findLast((word) => word.startsWith('speed='))?.slice(6) ?? '', 1, UINT32_MAX),
    duplex: duplex && (duplex === 'duplex=half' ? 'half' : 'full'),
    dynamic,
    client: withoutPadding(client),
    gateway: withoutPadding(gateway),
    netmask: withoutPadding(early ?? rest[2]),
  };
}

function property(sysfs: Sysfs, path: string, sizes: readonly number[]): Uint8Array | undefined {
  const bytes = sysfs.bytes(`${BASE}/${path}`);
  if (!bytes || sizes.includes(bytes.length)) return bytes;
  sysfs.warnAbout(`${BASE}/${path}`)(`ignoring an address of ${bytes.length} bytes`, FIRMWARE_ADVICE);
  return undefined;
}

/** The properties of /chosen are what the firmware used, so they win over what it was asked to use. */
function addressing(sysfs: Sysfs, asked: Addressing): Addressing {
  const chosen = (name: string): Ip | undefined => {
    const bytes = property(sysfs, `chosen/${name}`, [4, 16]);
    return bytes && ipFromBytes(bytes);
  };
  return {
    client: chosen('client-ip') ?? asked.client,
    gateway: chosen('gateway-ip') ?? asked.gateway,
    netmask: chosen('netmask-ip') ?? asked.netmask,
  };
}

function applyStatic(draft: Draft, { client, gateway, netmask }: Addressing, warn: Warn): void {
  const address = parseIp(client);
  if (address === undefined && client !== '') warn(`'${client}' is not an address, so DHCP is used`, FIRMWARE_ADVICE);
  if (address === undefined || isAnyAddress(address)) return;
  const family = familyOf(address);
  const length = parseNetmask(netmask, family, warn);
  if (!length) warn(`the address has no netmask, so /${usualLength(address)} is used`, FIRMWARE_ADVICE);
  addAddress(draft, { address, length: length || usualLength(address) });
  Object.assign(ipOf(draft, family), { method: 'manual', gateway: tableAddress(gateway, family, 'gateway', warn) });
  ipOf(draft, otherFamily(family)).method = 'disabled';
}

function applyMacs(draft: Draft, sysfs: Sysfs, node: string): void {
  const [current, local] = ['mac-address', 'local-mac-address'].map((name): Mac | undefined => {
    const bytes = property(sysfs, `${node}/${name}`, [6]);
    return bytes && macFromBytes(bytes);
  });
  if (local !== current) draft.ethernet['cloned-mac-address'] = local;
  if (current !== undefined) draft.ethernet['mac-address'] = current;
}

/** The card that Open Firmware booted from, if it left a boot path. */
export function readDeviceTree(sysfs: Sysfs): Draft[] {
  const bootPath = sysfs.text(`${BASE}/chosen/bootpath`);
  if (bootPath === '') return [];
  const warn = sysfs.warnAbout(`${BASE}/chosen`);
  const [node = ''] = bootPath.split(':', 1);
  const asked = parseBootArguments(bootPath.slice(node.length + 1));
  const draft = newDraft('ofw', 'OpenFirmware Connection', 'device-tree', warn);
  applyMacs(draft, sysfs, node);
  // The speed and the duplex mode can only be forced together.
  if (asked.speed && asked.duplex) Object.assign(draft.ethernet, { speed: asked.speed, duplex: asked.duplex });
  if (!asked.dynamic && !sysfs.bytes(`${BASE}/chosen/bootp-response`))
    applyStatic(draft, addressing(sysfs, asked), warn);
  const hostname = parseHostname(sysfs.text(`${BASE}/chosen/client-name`), warn);
  for (const ip of [draft.ipv4, draft.ipv6]) ip['dhcp-hostname'] = hostname;
  return [draft];
}
