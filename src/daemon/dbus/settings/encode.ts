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
const ALWAYS_SENT = ['addresses', 'routes', 'dns-search', 'permissions'];

export function busType(type: string): string {
  const setting = findSetting(type);
  return setting ? busNameOf(setting) : type;
}

const sendsDefault = ({ name, row }: Property): boolean =>
  row.alwaysWritten || row.busDefault !== undefined || ALWAYS_SENT.includes(name);

function entriesOf(property: Property, values: AnyValues): [string, Variant][] {
  const { name, row } = property;
  const value = values[name] ?? (sendsDefault(property) ? row.default : undefined);
  if (value === undefined || value === row.busDefault || isOpaque(property) || isInlineKey(property, value)) return [];

  const carried = variant(row.signature, codecOf(property).encode(value as never));
  const entries: [string, Variant][] = [[row.busName ?? name, carried]];
  if (row.alias) entries.push([row.alias, carried]);
  const old = row.legacyBus && LEGACY_FORMS[row.kind]?.encode(value as never, values);
  if (row.legacyBus && old !== undefined) entries.push([row.legacyBus.name, variant(row.legacyBus.signature, old)]);
  return entries;
}

function encodeSetting(setting: SettingName, values: AnyValues, properties = propertiesOf(setting)): Dictionary {
  const sent = properties.filter((property) => values[property.name] !== undefined || sendsDefault(property));
  return Object.fromEntries(sent.flatMap((property) => entriesOf(property, values)));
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
