import type { Diagnostic } from '../base/diagnostic.ts';
import { type DraftProfile, type Profile, settingsOf, valuesOf } from './profile.ts';
import { type Places, placeOf } from './reading.ts';
import { findProperty, findSetting, isApplied, rowsOf, settingOf } from './schema/index.ts';

export { withoutSecrets } from './secrets.ts';

export const isVpn = ({ connection }: Profile): boolean => connection.type === 'vpn';

/** False for VPNs, which the daemon runs beside the engine, and for the types that are only read and written back. */
export function canActivate(profile: Profile): boolean {
  const type = findSetting(profile.connection.type);
  return type !== undefined && settingOf(type).applied && !isVpn(profile);
}

/** Lists, as `setting.property`, the properties that a normalised profile sets but that have no effect. */
export function unappliedProperties(profile: Profile): string[] {
  return settingsOf(profile).flatMap((setting) =>
    Object.entries(valuesOf(profile, setting) ?? {}).flatMap(([name, value]) => {
      const property = findProperty(setting, name);
      const applied =
        !property || value === undefined || (isApplied(property) && !property.row.unappliedValues?.includes(value));
      return applied ? [] : `${setting}.${name}`;
    }),
  );
}

/** Warns of a type that cannot be activated or, for any other type, of each property that is not applied. */
export function reportUnapplied(
  profile: Profile,
  file?: string,
  places: Places = new Map(),
  program: 'runner' | 'daemon' = 'runner',
): Diagnostic[] {
  const warning = (subject: string, message: string, fix: string): Diagnostic => ({
    severity: 'warning',
    file,
    ...placeOf(places, subject),
    message,
    fix,
  });
  const needingDaemon = isVpn(profile)
    ? 'connection.type'
    : profile.connection.secondaries?.length && 'connection.secondaries';
  const ofVpn =
    needingDaemon && program === 'runner'
      ? [warning(needingDaemon, 'a VPN needs the daemon', 'run nm-configure install daemon; the runner starts no VPN')]
      : [];
  if (canActivate(profile) || isVpn(profile)) {
    const fix = 'remove it, or use NetworkManager if the profile needs it';
    return [...ofVpn, ...unappliedProperties(profile).map((subject) => warning(subject, 'this is not applied', fix))];
  }
  const kind = profile.connection.type;
  return [
    warning('connection.type', `${kind} profiles are kept but not supported`, 'use NetworkManager to activate it'),
  ];
}

/** Compares plain data deeply. A property that is `undefined` counts as missing. */
function sameData(a: unknown, b: unknown): boolean {
  if (typeof a !== 'object' || typeof b !== 'object' || a === null || b === null) return a === b;
  if (Array.isArray(a) && Array.isArray(b))
    return a.length === b.length && a.every((item, at) => sameData(item, b[at]));
  const [left, right] = [new Map(Object.entries(a)), new Map(Object.entries(b))];
  return [...left.keys(), ...right.keys()].every((key) => sameData(left.get(key), right.get(key)));
}

/** Lists the properties that differ, sorted, as `setting.property`. A property that is not set equals its default. */
export function changedProperties(before: DraftProfile, after: DraftProfile): string[] {
  const changed: string[] = [];
  for (const setting of new Set([...settingsOf(before), ...settingsOf(after)])) {
    const [old, fresh] = [valuesOf(before, setting) ?? {}, valuesOf(after, setting) ?? {}];
    for (const name of Object.keys({ ...old, ...fresh })) {
      const row = rowsOf(setting)[name];
      const fallback = row?.threeState ? undefined : row?.default;
      if (!sameData(old[name] ?? fallback, fresh[name] ?? fallback)) changed.push(`${setting}.${name}`);
    }
  }
  return changed.sort();
}

/** Whether two normalised profiles have the same settings, values and unknown keys. */
export const sameProfile = (a: Profile, b: Profile): boolean =>
  sameData(settingsOf(a).sort(), settingsOf(b).sort()) &&
  sameData(a.unknown ?? [], b.unknown ?? []) &&
  changedProperties(a, b).length === 0;
