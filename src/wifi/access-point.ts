import { fromHex, fromUtf8, toHex } from '../base/bytes.ts';
import { printable } from '../base/text.ts';
import { type Instant, seconds } from '../base/time.ts';
import type { Mac } from '../net/mac.ts';
import type { Profile } from '../profile/profile.ts';

/** `NM80211ApSecurityFlags`. Those for a group cipher are the pairwise ones, shifted left by four. */
export const SECURITY = {
  wep40: 0x1,
  wep104: 0x2,
  tkip: 0x4,
  ccmp: 0x8,
  psk: 0x100,
  eap: 0x200,
  sae: 0x400,
  owe: 0x800,
  oweTransition: 0x1000,
  suiteB: 0x2000,
} as const;

/** One BSS, as the last scan saw it. */
export interface AccessPoint {
  /** It stays the same from one scan to the next. */
  readonly id: number;
  readonly bssid: Mac;
  /** In hexadecimal, as in a profile. Empty for a hidden network. */
  readonly ssid: string;
  readonly mode: 'infrastructure' | 'adhoc' | 'mesh';
  /** In MHz. */
  readonly frequency: number;
  /** From 0 to 100. */
  readonly strength: number;
  /** In kbit/s. */
  readonly maxBitrate: number;
  readonly isEncrypted: boolean;
  readonly hasWps: boolean;
  /** The `SECURITY` flags of its WPA element, and those of its RSN element (WPA2 and WPA3). */
  readonly wpa: number;
  readonly rsn: number;
  readonly seenAt: Instant;
}

/** For the command `BSS`: id, bssid, freq, capabilities, level, age, ie, and a line between two records. */
export const BSS_FIELDS = '0x20697';

const ELEMENT = { ssid: 0, rates: 1, ht: 45, rsn: 48, moreRates: 50, htOperation: 61, meshId: 114, vht: 191 };
const VENDOR_ELEMENT = 221;
const VENDOR = { wpa: '0050f201', wps: '0050f204', oweTransition: '506f9a1c' };
const CAPABILITY = { ibss: 0x2, privacy: 0x10 };

/** By the last byte of a suite selector (IEEE 802.11, 9.4.2.24). Clients have no flag for GCMP, so it counts as CCMP. */
function cipherFlag(suite: number): number {
  if (suite === 4 || (suite >= 8 && suite <= 10)) return SECURITY.ccmp;
  return suite === 1 ? SECURITY.wep40 : suite === 2 ? SECURITY.tkip : suite === 5 ? SECURITY.wep104 : 0;
}

function keyManagementFlag(suite: number): number {
  if ([2, 4, 6].includes(suite)) return SECURITY.psk;
  if ([1, 3, 5, 11, 13, 14, 15, 16, 17].includes(suite)) return SECURITY.eap;
  if ([8, 9, 24, 25].includes(suite)) return SECURITY.sae;
  return suite === 12 ? SECURITY.suiteB : suite === 18 ? SECURITY.owe : 0;
}

/** The WPA and RSN elements both hold a version, the group cipher, and counted lists of ciphers and key managements. */
function securityOf(body: Uint8Array | undefined): number {
  if (!body) return 0;
  let flags = cipherFlag(body[5] ?? 0) << 4;
  let at = 6;
  for (const flagOf of [cipherFlag, keyManagementFlag]) {
    const count = body[at] ?? 0;
    at += 2;
    for (let index = 0; index < count; index++, at += 4) {
      const isStandard = /^(000fac|0050f2)$/.test(toHex(body.subarray(at, at + 3)));
      if (isStandard) flags |= flagOf(body[at + 3] ?? 0);
    }
  }
  return flags;
}

/** By element number, and a vendor's by its first four bytes in hexadecimal. The first of a kind counts. */
type Elements = ReadonlyMap<number | string, Uint8Array>;

function readElements(bytes: Uint8Array): Elements {
  const elements = new Map<number | string, Uint8Array>();
  for (let at = 0; at + 2 <= bytes.length; ) {
    const [number = 0, length = 0] = bytes.subarray(at, at + 2);
    const body = bytes.subarray(at + 2, at + 2 + length);
    if (body.length < length) break;
    const isVendors = number === VENDOR_ELEMENT;
    const key = isVendors ? toHex(body.subarray(0, 4)) : number;
    if (!elements.has(key)) elements.set(key, isVendors ? body.subarray(4) : body);
    at += 2 + length;
  }
  return elements;
}

/** The best rate of one stream, with the long guard interval, times the number of streams. */
function maxBitrateOf(elements: Elements): number {
  const [ht, vht] = [elements.get(ELEMENT.ht), elements.get(ELEMENT.vht)];
  if (ht) {
    const streams = ht.subarray(3, 7).filter(Boolean).length;
    const isWide = ((elements.get(ELEMENT.htOperation)?.[1] ?? 0) & 0x4) !== 0;
    return streams * (vht && isWide ? 390_000 : isWide ? 135_000 : 65_000);
  }
  const rates = [ELEMENT.rates, ELEMENT.moreRates].flatMap((number) => [...(elements.get(number) ?? [])]);
  // Values above 54 Mbit/s are not rates, but say what a station must support.
  return Math.max(0, ...rates.map((rate) => rate & 0x7f).filter((rate) => rate <= 108)) * 500;
}

/** From -100 dBm to -40 dBm. A driver that reports a positive level means a percentage. */
export const strengthOf = (level: number): number =>
  Math.round(Math.max(0, Math.min(100, level > 0 ? level : ((level + 100) * 100) / 60)));

/** A reply of wpa_supplicant that has one `name=value` a line. */
export const readPairs = (reply: string): Record<string, string | undefined> =>
  Object.fromEntries(Array.from(reply.matchAll(/^(\w+)=(.*)$/gm), ([, name, value]) => [name, value]));

/** Reads the reply to `BSS RANGE=… MASK=BSS_FIELDS`. */
export function readAccessPoints(reply: string, now: Instant): AccessPoint[] {
  return reply.split(/^(?:====|####)$/m).flatMap((record): AccessPoint[] => {
    const { id, bssid, freq, capabilities, level, age, ie = '' } = readPairs(record);
    if (id === undefined || bssid === undefined) return [];
    const elements = readElements(fromHex(ie) ?? new Uint8Array());
    const meshId = elements.get(ELEMENT.meshId);
    const name = (meshId ?? elements.get(ELEMENT.ssid) ?? new Uint8Array()).subarray(0, 32);
    const rsn = securityOf(elements.get(ELEMENT.rsn));
    const accessPoint: AccessPoint = {
      id: Number(id),
      bssid,
      // Some access points hide their name behind as many zero bytes.
      ssid: name.some(Boolean) ? toHex(name) : '',
      mode: meshId ? 'mesh' : Number(capabilities) & CAPABILITY.ibss ? 'adhoc' : 'infrastructure',
      frequency: Number(freq),
      strength: strengthOf(Number(level)),
      maxBitrate: maxBitrateOf(elements),
      isEncrypted: (Number(capabilities) & CAPABILITY.privacy) !== 0,
      hasWps: elements.has(VENDOR.wps),
      wpa: securityOf(elements.get(VENDOR.wpa)),
      rsn: rsn === 0 && elements.has(VENDOR.oweTransition) ? SECURITY.oweTransition : rsn,
      seenAt: now - seconds(Number(age ?? 0)),
    };
    return [accessPoint];
  });
}

let lastId = 0;

export const newAccessPointId = (): number => ++lastId;

/** A network that the card has started is in none of its scans. `status` is wpa_supplicant's reply to `STATUS`. */
export function ownAccessPoint(
  id: number,
  { wifi = {}, 'wifi-security': security }: Profile,
  mac: Mac,
  status: Readonly<Record<string, string | undefined>>,
): AccessPoint {
  const flags: Record<string, number> = { 'wpa-psk': SECURITY.psk, sae: SECURITY.sae, owe: SECURITY.owe };
  const keyManagement = flags[security?.['key-mgmt'] ?? ''];
  return {
    id,
    bssid: wifi.mode === 'mesh' ? mac : (status.bssid ?? mac),
    ssid: wifi.ssid ?? '',
    mode: wifi.mode === 'adhoc' || wifi.mode === 'mesh' ? wifi.mode : 'infrastructure',
    frequency: Number(status.freq ?? 0),
    strength: 100,
    maxBitrate: 0,
    isEncrypted: security !== undefined,
    hasWps: false,
    wpa: 0,
    rsn: keyManagement ? keyManagement | SECURITY.ccmp | (SECURITY.ccmp << 4) : 0,
    seenAt: -seconds(1),
  };
}

/** An SSID is any bytes, chosen by whoever is nearby. */
export const ssidText = (ssid = ''): string => printable(fromUtf8(fromHex(ssid) ?? new Uint8Array()));
