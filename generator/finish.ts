import { FAMILIES, type Family } from '../src/net/ip.ts';
import { FORMER_UUID_KEY } from '../src/profile/former-uuids.ts';
import { normalizeProfile } from '../src/profile/normalize.ts';
import { type DraftProfile, type Profile, withValues } from '../src/profile/profile.ts';
import { uuidFromText } from '../src/profile/uuid.ts';
import { validateProfile } from '../src/profile/validate.ts';
import type { Warn } from './argument.ts';
import { type Draft, ipOf, takesNameServers } from './draft.ts';

const DHCP_ONLY = [
  'dhcp-hostname',
  'dhcp-timeout',
  'dhcp-client-id',
  'dhcp-vendor-class-identifier',
  'dhcp-dscp',
  'ra-timeout',
];

const PENDING_UUID = '00000000-0000-0000-0000-000000000000';

const blameFor = (draft: Draft, value: unknown): Warn => draft.blame.get(value) ?? draft.warn;

/** Drops the values that conflict with the family's final method, such as a gateway where the family is off. */
function settleFamily(draft: Draft, family: Family): void {
  const ip = ipOf(draft, family);
  const address = ip.addresses?.[0]?.address;
  if (address !== undefined && !takesNameServers(ip)) {
    blameFor(draft, address)(`keeping the address '${address}', though the method has no room for it`, 'use none');
    ip.method = 'manual';
  }
  if (ip.gateway !== undefined && !ip.addresses) {
    const fix = `give a gateway of the client address's family, or add an IPv${family} address`;
    blameFor(draft, ip.gateway)(`ignoring the gateway '${ip.gateway}': there is no static IPv${family} address`, fix);
    ip.gateway = undefined;
  }
  if (!takesNameServers(ip)) {
    for (const server of ip.dns ?? []) {
      blameFor(draft, server)(
        `ignoring the name server '${server}': IPv${family} is off`,
        `add an ip= argument for IPv${family}`,
      );
    }
    ip.dns = undefined;
  }
  if (ip.method !== 'auto' && ip.method !== 'dhcp') for (const name of DHCP_ONLY) Reflect.deleteProperty(ip, name);
}

function addressing(draft: Draft): DraftProfile {
  if (!draft.port) {
    for (const family of FAMILIES) settleFamily(draft, family);
    return { ipv4: draft.ipv4, ipv6: draft.ipv6 };
  }
  const fix = `give it to '${draft.port.controller.name}'`;
  for (const { address } of FAMILIES.flatMap((family) => ipOf(draft, family).addresses ?? [])) {
    blameFor(draft, address)(`ignoring the address '${address}': '${draft.name}' is a port`, fix);
  }
  for (const method of ['dhcp', 'dhcp6', 'dual'].filter((name) => draft.methods.has(name))) {
    blameFor(draft, method)(`ignoring the method: '${draft.name}' is a port`, fix);
  }
  return {};
}

function linkSettings({ type, infiniband, vlan, bondOptions, parent }: Draft): DraftProfile {
  switch (type) {
    case 'infiniband':
      return { infiniband };
    case 'vlan':
      return { vlan: { ...vlan, parent: parent ? PENDING_UUID : vlan.parent } };
    case 'bond':
      return { bond: { options: Object.fromEntries(bondOptions) } };
    case 'bridge':
      // Spanning tree would hold each port back for 30 s.
      return { bridge: { stp: false } };
    default:
      return {};
  }
}

/** Builds the draft's settings. UUIDs are not known yet, so a port refers to its controller by name. */
function settingsOf(draft: Draft): DraftProfile {
  const { connection, type, port, ethernet, source, extras } = draft;
  const data: Record<string, string> = { 'org.freedesktop.NetworkManager.origin': 'nm-initrd-generator' };
  for (const [key, value] of Object.entries({ source, ...extras })) data[`nm-configure.${key}`] = value;
  return {
    connection: { ...connection, uuid: PENDING_UUID, type, controller: port?.controller.name, 'port-type': port?.type },
    ...(Object.values(ethernet).some((value) => value !== undefined) && { ethernet }),
    ...linkSettings(draft),
    ...addressing(draft),
    user: { data },
  };
}

const withSortedKeys = (_key: string, value: unknown): unknown =>
  typeof value === 'object' && value !== null && !Array.isArray(value)
    ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)))
    : value;

/**
 * Contradictory bond options are dropped one at a time until the profile is valid. Any other error drops the profile.
 */
function usableProfile(draft: Draft, settings: DraftProfile): Profile | undefined {
  const dropped = (subject: string, message: string, fix?: string): void => {
    const option = subject.replace(/^bond\./, '');
    blameFor(draft, option)(`ignoring ${subject}: ${message}`, fix);
  };
  const profile = normalizeProfile(settings, dropped);
  const [error] = validateProfile(profile);
  if (!error) return profile;
  const { subject = '', message, fix } = error;
  const options = Object.entries(profile.bond?.options ?? {});
  const kept = options.filter(([name]) => `bond.${name}` !== subject || name === 'mode');
  if (kept.length === options.length) {
    draft.warn(`there is no profile for '${draft.name}': ${subject}: ${message}`, fix);
    return undefined;
  }
  dropped(subject, message, fix);
  return usableProfile(draft, withValues(profile, 'bond', { options: Object.fromEntries(kept) }));
}

/** A UUID comes from the profile's name and content, or from its entry in the iBFT, so the same arguments always give the same files. */
export function finishDrafts(drafts: readonly Draft[]): { name: string; profile: Profile }[] {
  const uuids = new Map<string | undefined, string>();
  const usable = drafts.flatMap((draft) => {
    const profile = usableProfile(draft, settingsOf(draft));
    if (!profile) return [];
    const content = JSON.stringify(profile, withSortedKeys);
    const ofContent = uuidFromText('nm-initrd-generator', draft.name, draft.parent?.name ?? '', content);
    // Two arguments can lead to one entry of the iBFT, and their profiles must not hide each other.
    const uuid = draft.uuid === undefined || [...uuids.values()].includes(draft.uuid) ? ofContent : draft.uuid;
    uuids.set(draft.name, uuid);
    const data = { ...profile.user?.data, [FORMER_UUID_KEY]: ofContent };
    return [{ draft, profile: uuid === ofContent ? profile : withValues(profile, 'user', { data }) }];
  });
  return usable.map(({ draft: { name, port, parent }, profile }) => {
    const controller = port && { controller: uuids.get(port.controller.name) };
    const linked = withValues(profile, 'connection', { uuid: uuids.get(name), ...controller });
    return {
      name,
      profile: parent && linked.vlan ? withValues(linked, 'vlan', { parent: uuids.get(parent.name) }) : linked,
    };
  });
}
