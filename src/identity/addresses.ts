import { sha256 } from '@noble/hashes/sha2';
import { concatBytes, toHex } from '../base/bytes.ts';
import type { ReadOnlyFiles } from '../base/files.ts';
import { type Ip, ipFromBytes, ipToBytes, isLinkLocal } from '../net/ip.ts';
import type { Link } from '../net/link.ts';
import { type Mac, macFromBytes, macToBytes, parseMac } from '../net/mac.ts';
import type { Profile } from '../profile/profile.ts';
import { bigEndian32, cString } from './encoding.ts';
import { ORIGIN, type Sources, stableIdOf } from './stable-id.ts';

const GENERATION = { eui64: 0, stablePrivacy: 1, defaultOrEui64: 2, default: 3 } as const;
/** RFC 7217 asks for at least 3 tries after a conflict; past these, someone is answering for every address. */
const MOST_CONFLICTS = 8;
const LOCAL_BIT = 2;
const GROUP_BIT = 1;

/** RFC 4291, appendix A; RFC 4391, 8. */
function eui64(link: Link, files: ReadOnlyFiles): Uint8Array | undefined {
  const mac = macToBytes(link.mac ?? '');
  const [first = 0] = mac;
  if (mac.length === 20) return concatBytes([[(mac[12] ?? 0) | LOCAL_BIT], mac.subarray(13)]);
  if (mac.length !== 6) return undefined;
  // Ports that share one MAC address are told apart by dev_id, as in the kernel.
  const port = Number(files.readText(`/sys/class/net/${link.name}/dev_id`) ?? 0);
  if (port > 0) return concatBytes([mac.subarray(0, 3), [port >> 8, port], mac.subarray(3)]);
  return concatBytes([[first ^ LOCAL_BIT], mac.subarray(1, 3), [0xff, 0xfe], mac.subarray(3)]);
}

/** RFC 5453. */
const isReserved = (id: Uint8Array): boolean => /^(0{16}|02005efffe|fdf{12}[89a-f])/.test(toHex(id));

/** RFC 7217. */
function stablePrivacyId(sources: Sources, network: Uint8Array, conflicts: number): Uint8Array {
  const { origin, text } = stableIdOf(sources);
  const key = sources.host.key().bytes;
  const head = [origin === ORIGIN.uuid ? [] : [origin], network, cString(sources.link.name), cString(text)];
  let digest = sha256(concatBytes([...head, bigEndian32(conflicts), bigEndian32(key.length), key]));
  for (let attempt = conflicts + 1; isReserved(digest); attempt++) {
    digest = sha256(concatBytes([digest, bigEndian32(attempt)]));
  }
  return digest.subarray(0, 8);
}

export function usesStablePrivacy(profile: Profile): boolean {
  const mode = profile.ipv6?.['addr-gen-mode'] ?? GENERATION.defaultOrEui64;
  return mode === GENERATION.stablePrivacy || (mode === GENERATION.default && profile.ipv6?.token === undefined);
}

function interfaceId(sources: Sources, prefix: Ip, conflicts: number): Uint8Array | undefined {
  const { profile, link } = sources;
  if (!usesStablePrivacy(profile)) {
    const token = isLinkLocal(prefix) ? undefined : profile.ipv6?.token;
    const fixed = token === undefined ? eui64(link, sources.host.platform.files) : ipToBytes(token).subarray(8);
    if (fixed) return conflicts === 0 ? fixed : undefined;
  }
  return conflicts > MOST_CONFLICTS ? undefined : stablePrivacyId(sources, ipToBytes(prefix).subarray(0, 8), conflicts);
}

export function address6Of(sources: Sources, prefix: Ip, conflicts: number): Ip | undefined {
  const id = interfaceId(sources, prefix, conflicts);
  return id && ipFromBytes(concatBytes([ipToBytes(prefix).subarray(0, 8), id]));
}

/** The bits that `generate-mac-address-mask` sets come from one of the addresses after it, else from the card's. */
function maskedMac({ profile, link, permanentMac }: Sources, entropy: Uint8Array): Mac {
  const [mask, ...models] = ((profile.wifi ?? profile.ethernet)?.['generate-mac-address-mask'] ?? '')
    .split(/\s+/)
    .flatMap((word) => parseMac(word, [6]) ?? []);
  const kept = macToBytes(mask ?? '');
  const model = macToBytes(models[(entropy[6] ?? 0) % models.length] ?? permanentMac ?? link.mac ?? '');
  const octets = entropy.slice(0, 6).map((octet, at) => {
    const keep = kept[at] ?? 0;
    const merged = ((at === 0 ? octet | LOCAL_BIT : octet) & ~keep) | ((model[at] ?? 0) & keep);
    return at === 0 ? merged & ~GROUP_BIT : merged;
  });
  return macFromBytes(octets);
}

/** The profile's `cloned-mac-address`, for which Wi-Fi has an older spelling too. */
export function clonedMacForm({ wifi, ethernet }: Profile): string | undefined {
  if (!wifi) return ethernet?.['cloned-mac-address'];
  return wifi['cloned-mac-address'] ?? [undefined, 'permanent', 'random'][wifi['mac-address-randomization'] ?? 0];
}

/** What `cloned-mac-address` asks for; undefined leaves the address alone. */
export function clonedMacOf(sources: Sources): Mac | undefined {
  const { profile, link, host } = sources;
  const form = clonedMacForm(profile) ?? 'preserve';
  if (form === 'permanent') return link.permanentMac;
  if (form === 'random') return maskedMac(sources, host.platform.random.bytes(7));
  if (form !== 'stable' && form !== 'stable-ssid') return parseMac(form, [6]);
  const { origin, text } = stableIdOf(sources);
  const key = host.key().bytes;
  const parts = [[origin], bigEndian32(key.length), key, cString(link.name), cString(text)];
  return maskedMac(sources, sha256(concatBytes(parts)));
}
