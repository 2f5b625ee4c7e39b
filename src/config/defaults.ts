import type { DeviceFacts } from '../net/link.ts';
import { type Profile, type SettingName, valuesOf } from '../profile/profile.ts';
import { parseProperty } from '../profile/property.ts';
import type { Property } from '../profile/schema/index.ts';
import { isSettingName, settingOf } from '../profile/schema/index.ts';
import { defaultableProperty } from './known-keys.ts';
import { type Rule, rulesFor } from './rules.ts';
import type { SectionReader } from './section-reader.ts';

export interface PropertyDefault extends Property {
  readonly value: unknown;
}

export function readDefaults(reader: SectionReader): PropertyDefault[] {
  const defaults: PropertyDefault[] = [];
  for (const key of reader.keys()) {
    const property = defaultableProperty(key);
    if (!property) continue;
    const raw = reader.raw(key) ?? '';
    // A key with an empty value keeps later rules from being consulted, so the built-in default applies.
    const parsed = raw === '' ? { value: undefined } : parseProperty(property.setting, property.name, raw);
    if ('problem' in parsed) reader.warn(key, parsed.problem);
    else if (key.endsWith(`.${property.name}`)) defaults.unshift({ ...property, value: parsed.value });
    // If a section has a property under both its deprecated and its current name, the current name wins.
    else defaults.push({ ...property, value: parsed.value });
  }
  return defaults;
}

function takesSetting(profile: Profile, setting: SettingName): boolean {
  const { type } = profile.connection;
  if (profile[setting] !== undefined || setting === 'hostname' || setting === type) return true;
  return setting === 'ethernet' && isSettingName(type) && settingOf(type).ethernetLike === true;
}

/** `default-or-eui64` and `default`, which differ only in what follows when no rule names a mode. */
const isOpenAddressMode = (mode: unknown): boolean => mode === 2 || mode === 3;

function yieldsTo(own: unknown, { name, row, value }: PropertyDefault): boolean {
  if (value === undefined) return false;
  if (name === 'addr-gen-mode') return (own === undefined || isOpenAddressMode(own)) && !isOpenAddressMode(value);
  // Other kinds have a value that means "use the default"; a boolean has none.
  return own === undefined || (row.kind !== 'boolean' && own === row.default);
}

/** The profile as it applies to this device, with what it leaves open filled in from `[connection*]` sections. */
export function withDefaults(
  profile: Profile,
  facts: DeviceFacts,
  config: {
    readonly connectionRules: readonly Rule<readonly PropertyDefault[]>[];
    readonly main?: { readonly dns?: string };
  },
): Profile {
  let filled = profile;
  const decided = new Set<string>();
  for (const fallback of rulesFor(config.connectionRules, facts).flatMap((rule) => rule.values)) {
    const { setting, name, value } = fallback;
    if (decided.has(`${setting}.${name}`)) continue;
    decided.add(`${setting}.${name}`);
    if (takesSetting(profile, setting) && yieldsTo(valuesOf(profile, setting)?.[name], fallback)) {
      filled = { ...filled, [setting]: { ...valuesOf(filled, setting), [name]: value } };
    }
  }
  // dnsconfd cannot bind a query to a link, so routes have to lead it there.
  for (const setting of config.main?.dns === 'dnsconfd' ? (['ipv4', 'ipv6'] as const) : []) {
    const ip = filled[setting];
    if (ip && (ip['routed-dns'] ?? -1) === -1) filled = { ...filled, [setting]: { ...ip, 'routed-dns': 1 } };
  }
  return filled;
}
