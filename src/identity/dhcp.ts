import { sha1 } from '@noble/hashes/legacy';
import { sha256 } from '@noble/hashes/sha2';
import { concatBytes, fromHex, toUtf8, viewOf } from '../base/bytes.ts';
import type { Family } from '../net/ip.ts';
import { type Mac, macToBytes } from '../net/mac.ts';
import { bigEndian32, cString } from './encoding.ts';
import { siphash } from './siphash.ts';
import { type Sources, stableIdOf } from './stable-id.ts';

const ETHERNET = 1;
const INFINIBAND = 32;
const DUID = { llt: 1, en: 2, ll: 3, uuid: 4 } as const;
const SYSTEMD_ENTERPRISE = 43793;
const YEAR_2000 = 946_684_800;
const THREE_YEARS = 3 * 365 * 86_400;
/** A type, an IAID and the longest DUID. */
const LONGEST_CLIENT_ID = 133;

// These numbers are part of the identities: other values would give up every lease and reservation.
const SALT = { clientId: 2011610591, iaid: 53390459, duid: 670531087, infinibandDuid: 0x42492cef + INFINIBAND };
const SYSTEMD_HASH_KEY = [0x80, 0x11, 0x8c, 0xc2, 0xfe, 0x4a, 3, 0xee, 0x3e, 0xd6, 0xc, 0x6f, 0x36, 0x39, 0x14, 9];

const systemdHash = (bytes: Uint8Array): bigint => siphash(Uint8Array.from(SYSTEMD_HASH_KEY), bytes);

interface Hardware {
  readonly type: number;
  readonly address: Uint8Array;
}

/** Only the last 8 bytes of an InfiniBand address, the port's GUID, stay the same between boots. */
function hardwareOf(address: Uint8Array): Hardware | undefined {
  if (address.length === 20) return { type: INFINIBAND, address: address.subarray(12) };
  return address.length === 6 ? { type: ETHERNET, address } : undefined;
}

const bytesOf = (mac: Mac | undefined): Uint8Array => macToBytes(mac ?? '');
const permanentMacOf = ({ link, permanentMac }: Sources): Mac | undefined =>
  link.permanentMac ?? permanentMac ?? link.mac;

function saltedSha1(sources: Sources, salt: number, ...texts: string[]): Uint8Array {
  const { origin, text } = stableIdOf(sources);
  return sha1(concatBytes([bigEndian32(salt + origin), ...[text, ...texts].map(cString), sources.host.key().bytes]));
}

function saltedSha256(sources: Sources, salt: number): Uint8Array {
  const { origin, text } = stableIdOf(sources);
  return sha256(concatBytes([bigEndian32(salt + origin), toUtf8(text), sources.host.key().bytes]));
}

const lastWord = (bytes: Uint8Array): number | undefined =>
  bytes.length < 4 ? undefined : viewOf(bytes).getUint32(bytes.length - 4);

function explicitIaid(sources: Sources, form: string): number | undefined {
  if (form === 'mac') return lastWord(bytesOf(sources.link.mac));
  if (form === 'perm-mac') return lastWord(bytesOf(permanentMacOf(sources)));
  if (form === 'stable') return viewOf(saltedSha1(sources, SALT.iaid, sources.link.name)).getUint32(0);
  if (form.includes(':')) return lastWord(fromHex(form) ?? new Uint8Array());
  const number = /^0[0-7]+$/.test(form) ? Number.parseInt(form, 8) : Number(form || Number.NaN);
  return number === number >>> 0 ? number : undefined;
}

export function iaidOf(sources: Sources, family: Family): number {
  const form = sources.profile[`ipv${family}`]?.['dhcp-iaid'];
  const explicit = explicitIaid(sources, form ?? 'ifname');
  if (explicit !== undefined) return explicit;
  const hash = systemdHash(toUtf8(sources.link.name));
  return Number(BigInt.asUintN(32, hash ^ (hash >> 32n)));
}

const uuidDuid = (digest: Uint8Array): Uint8Array => concatBytes([[0, DUID.uuid], digest.subarray(0, 16)]);

/** RFC 8415, 11.2 and 11.4. */
function linkLayerDuid({ type, address }: Hardware, time?: number): Uint8Array {
  if (time === undefined) return concatBytes([[0, DUID.ll, 0, type], address]);
  return concatBytes([[0, DUID.llt, 0, type], bigEndian32(Math.max(0, time - YEAR_2000)), address]);
}

function stableLinkLayerDuid(sources: Sources, { type }: Hardware, withTime: boolean): Uint8Array {
  const digest = saltedSha256(sources, type === ETHERNET ? SALT.duid : SALT.infinibandDuid);
  const [start, end] = type === ETHERNET ? [0, 6] : [12, 20];
  const hardware = { type, address: digest.subarray(start, end) };
  if (!withTime) return linkLayerDuid(hardware);
  const latest = Math.max(sources.host.key().created, YEAR_2000 + THREE_YEARS);
  return linkLayerDuid(hardware, latest - (viewOf(digest).getUint32(end) % THREE_YEARS));
}

/** Whether the default DUID comes from the MAC address, for want of a machine id. */
export const lacksDefaultDuid = ({ profile, host }: Sources): boolean =>
  (profile.ipv6?.['dhcp-duid'] ?? 'lease') === 'lease' && !host.machineId();

export function duidOf(sources: Sources): Uint8Array {
  const { profile, link, host } = sources;
  const form = lacksDefaultDuid(sources) ? 'll' : (profile.ipv6?.['dhcp-duid'] ?? 'lease');
  const machineId = form === 'lease' && host.machineId();
  if (machineId) return uuidDuid(sha256(machineId));

  const hardware = hardwareOf(bytesOf(link.mac));
  if (hardware && form === 'll') return linkLayerDuid(hardware);
  if (hardware && form === 'llt') return linkLayerDuid(hardware, host.key().created);
  if (hardware && /^stable-llt?$/.test(form)) return stableLinkLayerDuid(sources, hardware, form === 'stable-llt');
  return fromHex(form) ?? uuidDuid(saltedSha256(sources, SALT.duid));
}

/** The DUID-EN that systemd-networkd makes from the machine id. */
function systemdDuid(machineId: Uint8Array): Uint8Array {
  const id = new Uint8Array(8);
  viewOf(id).setBigUint64(0, systemdHash(machineId), true);
  return concatBytes([[0, DUID.en], bigEndian32(SYSTEMD_ENTERPRISE), id]);
}

/** RFC 4361, 6.1. */
const nodeSpecificId = (iaid: number, duid: Uint8Array): Uint8Array => concatBytes([[255], bigEndian32(iaid), duid]);

const stableClientId = (sources: Sources): Uint8Array =>
  concatBytes([[0], saltedSha1(sources, SALT.clientId).subarray(0, 15)]);

function hardwareClientId(sources: Sources, mac: Mac | undefined): Uint8Array {
  const hardware = hardwareOf(bytesOf(mac));
  return hardware ? concatBytes([[hardware.type], hardware.address]) : stableClientId(sources);
}

/** The value of option 61, or undefined to send none. */
export function clientIdOf(sources: Sources): Uint8Array | undefined {
  const { profile, link, host } = sources;
  const form = profile.ipv4?.['dhcp-client-id'] || 'mac';
  // RFC 4390, 2.1: over InfiniBand there is no chaddr, so the option is required.
  if (form === 'none' && link.hardware !== 'infiniband') return undefined;
  if (form === 'none' || form === 'mac') return hardwareClientId(sources, link.mac);
  if (form === 'perm-mac') return hardwareClientId(sources, permanentMacOf(sources));
  if (form === 'stable') return stableClientId(sources);
  if (form === 'duid') {
    const machineId = host.machineId();
    return nodeSpecificId(iaidOf(sources, 4), machineId ? systemdDuid(machineId) : duidOf(sources));
  }
  if (form === 'ipv6-duid')
    return nodeSpecificId(iaidOf(sources, profile.ipv4?.['dhcp-iaid'] === undefined ? 6 : 4), duidOf(sources));
  const bytes = (form.includes(':') && fromHex(form)) || concatBytes([[0], toUtf8(form)]);
  return bytes.subarray(0, LONGEST_CLIENT_ID);
}
