import { ETHTOOL_SETTINGS } from './ethtool.ts';
import { GENERAL_SETTINGS } from './general.ts';
import { IP_SETTINGS } from './ip.ts';
import { OTHER_SETTINGS } from './other.ts';
import { RADIO_SETTINGS } from './radio.ts';
import type { Row, Rows, Setting } from './row.ts';
import { SWITCH_SETTINGS } from './switch.ts';
import { VIRTUAL_SETTINGS } from './virtual.ts';
import { WIRED_SETTINGS } from './wired.ts';

/** Every setting, by the short name that keyfiles use. */
export const SCHEMA = {
  ...GENERAL_SETTINGS,
  ...WIRED_SETTINGS,
  ...VIRTUAL_SETTINGS,
  ...ETHTOOL_SETTINGS,
  ...IP_SETTINGS,
  ...RADIO_SETTINGS,
  ...SWITCH_SETTINGS,
  ...OTHER_SETTINGS,
};

export type SettingName = keyof typeof SCHEMA;

export const SETTING_NAMES = Object.keys(SCHEMA) as readonly SettingName[];

export const settingOf = (name: SettingName): Setting => SCHEMA[name];
export const rowsOf = (name: SettingName): Rows => SCHEMA[name].rows();
export const busNameOf = (name: SettingName): string => SCHEMA[name].busName ?? name;

export const isSettingName = (name: string): name is SettingName => Object.hasOwn(SCHEMA, name);

/** Finds a setting by its short name or by its name on D-Bus. */
export const findSetting = (name: string): SettingName | undefined =>
  isSettingName(name) ? name : SETTING_NAMES.find((known) => SCHEMA[known].busName === name);

export interface Property {
  readonly setting: SettingName;
  /** The property's current name, never an older alias. */
  readonly name: string;
  readonly row: Row;
}

const bySetting = new Map<SettingName, readonly Property[]>();

export function propertiesOf(setting: SettingName): readonly Property[] {
  let properties = bySetting.get(setting);
  if (!properties) {
    properties = Object.entries(rowsOf(setting)).map(([name, row]) => ({ setting, name, row }));
    bySetting.set(setting, properties);
  }
  return properties;
}

const byKey = new Map<SettingName, ReadonlyMap<string, Property>>();

function indexOf(setting: SettingName): ReadonlyMap<string, Property> {
  const index = new Map<string, Property>();
  for (const property of propertiesOf(setting)) {
    const { name, row } = property;
    index
      .set(name, property)
      .set(row.alias ?? name, property)
      .set(row.oldKey ?? name, property);
  }
  byKey.set(setting, index);
  return index;
}

/** Finds a property by its current name or by an older one. */
export const findProperty = (setting: SettingName, key: string): Property | undefined =>
  (byKey.get(setting) ?? indexOf(setting)).get(key);

export const isApplied = ({ setting, row }: Property): boolean => row.applied ?? SCHEMA[setting].applied;
