import { isAnyAddress, parseIp } from '../net/ip.ts';
import { normalizeBondOptions } from './bond-options.ts';
import type { Report } from './complaint.ts';
import { type AnyValues, type DraftProfile, type Profile, settingsOf, valuesOf, withValues } from './profile.ts';
import { findSetting, rowsOf, type SettingName, settingOf } from './schema/index.ts';
import type { Row } from './schema/row.ts';
import { canonicalUuid, uuidFromText } from './uuid.ts';

const PORT_TYPES = ['bond', 'bridge', 'team'] as const;

/** The only kind of controller that each of these types can have. */
const OVS_CONTROLLERS = new Map<string, 'ovs-bridge' | 'ovs-port'>([
  ['ovs-port', 'ovs-bridge'],
  ['ovs-interface', 'ovs-port'],
]);

/** These settings can also appear in a profile of another type, as `[ethernet]` does in a VLAN's. */
const COMPANION_TYPES = ['ethernet', 'infiniband', 'gsm', 'cdma'];

const INFINIBAND_MAX_MTU = 65_520;

/** `ipv6.addr-gen-mode` for a profile that has no `[ipv6]` at all, and for one with a token. */
const ADDRESSES_BY_DEFAULT = 3;
const ADDRESSES_BY_EUI64 = 0;

function isDefault(row: Row | undefined, value: unknown): boolean {
  if (value === undefined || value === '') return true;
  if (typeof value !== 'object' || value === null) return value === row?.default && !row?.threeState;
  return row?.default !== undefined && (Array.isArray(value) ? value : Object.keys(value)).length === 0;
}

function withoutDefaults<T extends DraftProfile>(draft: T): T {
  const profile: Record<string, unknown> = draft.unknown?.length ? { unknown: draft.unknown } : {};
  for (const setting of settingsOf(draft)) {
    const given = valuesOf(draft, setting) ?? {};
    const kept: Record<string, unknown> = {};
    const rows = rowsOf(setting);
    for (const name in given) if (!isDefault(rows[name], given[name])) kept[name] = given[name];
    profile[setting] = kept;
  }
  return profile as T;
}

function typeOf(draft: DraftProfile): string {
  const given = draft.connection?.type;
  if (given !== undefined) return findSetting(given.toLowerCase()) ?? given;
  const present = settingsOf(draft).filter((setting) => settingOf(setting).role === 'type');
  const candidates = present.length > 1 ? present.filter((setting) => !COMPANION_TYPES.includes(setting)) : present;
  return candidates.length === 1 ? (candidates[0] ?? '') : '';
}

function withIdentity(draft: DraftProfile): Profile {
  const type = typeOf(draft);
  const id = draft.connection?.id ?? draft.connection?.['interface-name'] ?? type;
  const uuid = canonicalUuid(draft.connection?.uuid ?? uuidFromText('profile', id));
  return { ...draft, connection: { ...draft.connection, id, uuid, type } };
}

function withoutSetting(profile: Profile, setting: SettingName): Profile {
  const unknown = profile.unknown?.filter(({ section }) => section !== setting);
  return profile[setting] ? { ...profile, [setting]: undefined, unknown } : profile;
}

function withPortSettings(draft: Profile, dropped: Report): Profile {
  let profile = draft;
  const { controller, 'port-type': given } = profile.connection;
  const present = PORT_TYPES.filter((type) => profile[`${type}-port`]);
  if (controller === undefined && given === undefined && present.length === 0) return profile;
  const implied = OVS_CONTROLLERS.get(profile.connection.type) ?? (present.length === 1 ? present[0] : undefined);
  const portType = given ?? (controller === undefined ? undefined : implied);
  profile = withValues(profile, 'connection', { 'port-type': portType });
  for (const type of PORT_TYPES) {
    const setting = `${type}-port` as const;
    if (type === portType) profile = withValues(profile, setting, {});
    else {
      if (Object.keys(profile[setting] ?? {}).length > 0)
        dropped(
          setting,
          `it has no effect, as this is not a ${type}'s port`,
          'remove it, or set controller and port-type',
        );
      profile = withoutSetting(profile, setting);
    }
  }
  return profile;
}

function hasIp({ connection }: Profile, setting: 'ipv4' | 'ipv6' | 'proxy'): boolean {
  if (connection.type === 'wpan' || (connection.type === '6lowpan' && setting === 'ipv4')) return false;
  return (
    connection.controller === undefined || connection['port-type'] === 'vrf' || connection.type === 'ovs-interface'
  );
}

const asksForAddresses = (values: AnyValues | undefined): boolean =>
  values?.method === 'manual' || ['addresses', 'routes', 'dns'].some((name) => values?.[name] !== undefined);

function withIpSetting(profile: Profile, setting: 'ipv4' | 'ipv6', dropped: Report): Profile {
  const values = profile[setting];
  if (!hasIp(profile, setting)) {
    if (asksForAddresses(values))
      dropped(
        setting,
        'it has no effect, as a port has no addresses of its own',
        "move it to the controller's profile",
      );
    return withoutSetting(profile, setting);
  }

  const usual = ['dummy', 'wireguard'].includes(profile.connection.type) ? 'disabled' : 'auto';
  // With addresses, a missing method could mean either manual or auto: validation asks for it.
  const method = values?.method ?? (values?.addresses ? undefined : usual);
  let gateway = values?.gateway && !isAnyAddress(values.gateway) ? values.gateway : undefined;
  if (gateway && values?.['never-default']) {
    dropped(`${setting}.gateway`, 'it has no effect with never-default', 'remove one of them');
    gateway = undefined;
  }
  const mayFail = method === 'disabled' || method === 'ignore' ? undefined : values?.['may-fail'];
  return withValues(profile, setting, { method, gateway, 'may-fail': mayFail });
}

function withIpSettings(draft: Profile, dropped: Report): Profile {
  const { ipv6 } = draft;
  let profile = withValues(draft, 'ipv6', {
    'addr-gen-mode': ipv6
      ? (ipv6['addr-gen-mode'] ?? (ipv6.token ? ADDRESSES_BY_EUI64 : undefined))
      : ADDRESSES_BY_DEFAULT,
    token: ipv6?.token && (parseIp(ipv6.token, 6) ?? ipv6.token),
  });
  profile = withIpSetting(withIpSetting(profile, 'ipv4', dropped), 'ipv6', dropped);
  return hasIp(profile, 'proxy') ? withValues(profile, 'proxy', {}) : withoutSetting(profile, 'proxy');
}

function withLinkSettings(draft: Profile, dropped: Report): Profile {
  let profile = draft;
  const type = findSetting(profile.connection.type);
  if (type && settingOf(type).role === 'type') profile = withValues(profile, type, {});
  if (profile.vlan || profile.bridge) profile = withValues(profile, 'ethernet', {});
  if (profile.bond)
    profile = withValues(profile, 'bond', { options: normalizeBondOptions(profile.bond.options ?? {}, dropped) });

  const { speed, duplex } = profile.ethernet ?? {};
  if ((speed === undefined) !== (duplex === undefined)) {
    const [given, missing] = duplex === undefined ? ['speed', 'duplex'] : ['duplex', 'speed'];
    dropped(`ethernet.${given}`, `it has no effect without ${missing}`, 'set both, or neither');
    profile = withValues(profile, 'ethernet', { speed: undefined, duplex: undefined });
  }
  if (profile.infiniband && profile.infiniband['transport-mode'] === undefined)
    profile = withValues(profile, 'infiniband', { 'transport-mode': 'datagram' });
  if ((profile.infiniband?.mtu ?? 0) > INFINIBAND_MAX_MTU) {
    dropped('infiniband.mtu', `it is lowered to ${INFINIBAND_MAX_MTU}, InfiniBand's most`, 'use that or less');
    profile = withValues(profile, 'infiniband', { mtu: INFINIBAND_MAX_MTU });
  }
  return profile;
}

/**
 * Gives a profile its one canonical form: adds what its type implies, and removes values that equal their default
 * or can have no effect. `dropped` hears of each removal that loses something.
 */
export function normalizeProfile(draft: DraftProfile, dropped: Report = (): void => {}): Profile {
  const identified = withIdentity(withoutDefaults(draft));
  const profile = withoutDefaults(
    withIpSettings(withLinkSettings(withPortSettings(identified, dropped), dropped), dropped),
  );
  const { id, uuid, type } = identified.connection;
  return id && type ? profile : withValues(profile, 'connection', { id, uuid, type });
}
