import { type AnyValues, type Profile, settingsOf, valuesOf } from '../../../profile/profile.ts';
import {
  busNameOf,
  findSetting,
  type Property,
  propertiesOf,
  type SettingName,
} from '../../../profile/schema/index.ts';
import { withoutSecrets } from '../../../profile/secrets.ts';
import { type Dictionary, type Variant, variant } from '../bus/message.ts';
import { withLabelsShown } from './address-labels.ts';
import { codecOf, isInlineKey, isOpaque } from './kinds.ts';
import { LEGACY_FORMS } from './legacy.ts';

/** `a{sa{sv}}`: a profile on the bus. */
export type BusSettings = Readonly<Record<string, Dictionary>>;

/** NetworkManager sends these even when they are empty, and scripts append to them. */
const ALWAYS_SENT = new Set(['addresses', 'routes', 'dns-search', 'permissions']);

export function busType(type: string): string {
  const setting = findSetting(type);
  return setting ? busNameOf(setting) : type;
}

function addEntries(entries: Record<string, Variant>, property: Property, values: AnyValues): void {
  const { name, row } = property;
  const value = values[name] ?? row.default;
  if (value === undefined || value === row.busDefault || isOpaque(property) || isInlineKey(property, value)) return;

  const carried = variant(row.signature, codecOf(property).encode(value as never));
  entries[row.busName ?? name] = carried;
  if (row.alias) entries[row.alias] = carried;
  const old = row.legacyBus && LEGACY_FORMS[row.kind]?.encode(value as never, values);
  if (row.legacyBus && old !== undefined) entries[row.legacyBus.name] = variant(row.legacyBus.signature, old);
}

/** Most properties are not set, and this runs for each of them in each profile, so it calls nothing for those. */
function encodeSetting(setting: SettingName, values: AnyValues, properties = propertiesOf(setting)): Dictionary {
  const entries: Record<string, Variant> = {};
  for (let at = 0; at < properties.length; at++) {
    const property = properties[at] as Property;
    const { name, row } = property;
    if (values[name] !== undefined || row.alwaysWritten || row.busDefault !== undefined || ALWAYS_SENT.has(name))
      addEntries(entries, property, values);
  }
  return entries;
}

/** Without secrets. `timestamp` is when the profile was last active, which its file does not hold. */
export function encodeProfile(whole: Profile, timestamp = 0): BusSettings {
  const { connection } = whole;
  const profile = withoutSecrets({
    ...withLabelsShown(whole),
    connection: { ...connection, type: busType(connection.type), timestamp: timestamp || connection.timestamp },
  });
  return Object.fromEntries(
    settingsOf(profile).map((name) => [busNameOf(name), encodeSetting(name, valuesOf(profile, name) ?? {})]),
  );
}

/** Only the secrets of one setting. A WireGuard peer keeps its public key, by which clients tell whose they are. */
export function encodeSecrets(profile: Profile, setting: SettingName): BusSettings {
  const peers = profile.wireguard?.peers
    ?.filter((peer) => peer['preshared-key'] !== undefined)
    .map((peer) => ({ 'public-key': peer['public-key'], 'preshared-key': peer['preshared-key'], 'allowed-ips': [] }));
  const properties = propertiesOf(setting).filter(({ row }) => row.secret || row.kind === 'wireguard-peers');
  const values = { ...valuesOf(profile, setting), peers: peers?.length ? peers : undefined };
  return { [busNameOf(setting)]: encodeSetting(setting, values, properties) };
}
