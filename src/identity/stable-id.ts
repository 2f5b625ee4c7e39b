import { sha1 } from '@noble/hashes/legacy';
import { fromHex, fromUtf8, toUtf8 } from '../base/bytes.ts';
import type { Link } from '../net/link.ts';
import type { Mac } from '../net/mac.ts';
import type { Profile } from '../profile/profile.ts';
import { toBase64 } from './encoding.ts';
import type { HostSecrets } from './host.ts';

/** A profile, with its defaults filled in, on a link as it is now. */
export interface Subject {
  readonly profile: Profile;
  readonly link: Link;
  /** For a link with no permanent address, the one it had when first seen. */
  readonly permanentMac?: Mac;
}

export interface StableId {
  /** Goes into every hash, so that equal texts of different origins give different results. */
  readonly origin: number;
  readonly text: string;
}

/** What every derivation starts from. */
export interface Sources extends Subject {
  readonly host: HostSecrets;
}

export const ORIGIN = { uuid: 0, literal: 1, expanded: 2, random: 3 } as const;

/** Expands `connection.stable-id`. */
export function stableIdOf({ profile, link, host }: Sources): StableId {
  const { ssid, 'cloned-mac-address': macForm } = profile.wifi ?? {};
  const { uuid, 'stable-id': template = macForm === 'stable-ssid' ? `\${NETWORK_SSID}` : undefined } =
    profile.connection;
  if (template === undefined || /^default\$\{CONNECTION\}$/.test(template)) return { origin: ORIGIN.uuid, text: uuid };

  const values: Record<string, () => string> = {
    CONNECTION: () => uuid,
    BOOT: host.bootId,
    DEVICE: () => link.name,
    MAC: () => link.permanentMac?.toUpperCase() ?? '',
    NETWORK_SSID: () => (ssid ? `s:${fromUtf8(fromHex(ssid) ?? new Uint8Array())}` : `c:${uuid}`),
  };
  let isRandom = false;
  const placeholders = /\$\$|\$\{(CONNECTION|BOOT|DEVICE|MAC|NETWORK_SSID|RANDOM)\}/g;
  const expanded = template.replace(placeholders, (placeholder: string, name?: string) => {
    isRandom ||= name === 'RANDOM';
    const value = values[name ?? '']?.();
    return value === undefined ? placeholder : `${placeholder}=${toUtf8(value).length}{${value}}`;
  });
  if (isRandom) return { origin: ORIGIN.random, text: host.randomId(profile) };
  if (expanded === template) return { origin: ORIGIN.literal, text: template };
  return { origin: ORIGIN.expanded, text: toBase64(sha1(toUtf8(expanded))).replace('=', '') };
}
