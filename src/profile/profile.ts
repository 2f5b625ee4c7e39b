import type { UnknownKey } from './parts.ts';
import { isSettingName, rowsOf, type SCHEMA, type SettingName } from './schema/index.ts';
import type { Row } from './schema/row.ts';

export type { BridgeVlan, PriorityMapping, WireguardPeer } from './parts.ts';
export type { SettingName };

type RowsOf<S extends SettingName> = ReturnType<(typeof SCHEMA)[S]['rows']>;
type ValueIn<R> = R extends Row<infer T, unknown> ? T : never;
type ValueOrDefaultIn<R> = R extends Row<infer T, infer D> ? T | D : never;

/** The properties of one setting that were set. */
export type Values<S extends SettingName> = { readonly [P in keyof RowsOf<S>]?: ValueIn<RowsOf<S>[P]> };

export type IpValues = Values<'ipv4'> | Values<'ipv6'>;

/** A profile that may still lack its name, UUID or type: what `normalizeProfile` takes. */
export type DraftProfile = { readonly [S in SettingName]?: Values<S> } & { readonly unknown?: readonly UnknownKey[] };

/** Plain immutable data that holds only what was set. `valueOf` adds the defaults. */
export type Profile = Omit<DraftProfile, 'connection'> & {
  readonly connection: Values<'connection'> & { readonly id: string; readonly uuid: string; readonly type: string };
};

/** One setting's values by name, for code that walks the schema. */
export type AnyValues = Readonly<Record<string, unknown>>;

export const valuesOf = (profile: DraftProfile, setting: SettingName): AnyValues | undefined => profile[setting];

export const settingsOf = (profile: DraftProfile): SettingName[] =>
  Object.keys(profile)
    .filter(isSettingName)
    .filter((setting) => profile[setting] !== undefined);

/** The value that was set, else the schema's default. */
export function valueOf<S extends SettingName, P extends keyof RowsOf<S> & string>(
  profile: DraftProfile,
  setting: S,
  property: P,
): ValueOrDefaultIn<RowsOf<S>[P]> {
  return (valuesOf(profile, setting)?.[property] ?? rowsOf(setting)[property]?.default) as ValueOrDefaultIn<
    RowsOf<S>[P]
  >;
}

/** A copy with these properties set, and the setting added if it was missing. `undefined` unsets one. */
export const withValues = <T extends DraftProfile, S extends SettingName>(
  profile: T,
  setting: S,
  values: Values<S>,
): T => ({ ...profile, [setting]: { ...valuesOf(profile, setting), ...values } });
