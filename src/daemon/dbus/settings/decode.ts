import { bondOptionProblem } from '../../../profile/bond-options.ts';
import { quoted, suggestion } from '../../../profile/complaint.ts';
import { normalizeProfile } from '../../../profile/normalize.ts';
import { type DraftProfile, type Profile, withValues } from '../../../profile/profile.ts';
import { hasLegacyName } from '../../../profile/read-setting.ts';
import {
  busNameOf,
  findSetting,
  type Property,
  propertiesOf,
  SETTING_NAMES,
  type SettingName,
} from '../../../profile/schema/index.ts';
import { validateProfile } from '../../../profile/validate.ts';
import { type BusError, type Dictionary, sameValue, type Variant } from '../bus/message.ts';
import { profileError, settingsError } from '../errors.ts';
import { withLabelsStored } from './address-labels.ts';
import { compact, unwrap, ValueError } from './codec.ts';
import type { BusSettings } from './encode.ts';
import { readLegacyGateway } from './ip.ts';
import { codecOf, isOpaque } from './kinds.ts';
import { LEGACY_FORMS } from './legacy.ts';
import { teamConfig } from './team.ts';

/** Clients know a setting by its name on the bus. */
function refusal(name: string, subject: string, message: string): BusError {
  const spelled = subject.replace(/^[^.]+/, (first) => {
    const setting = findSetting(first);
    return setting ? busNameOf(setting) : first;
  });
  return profileError(name, `${spelled}: ${message}`);
}

const namesOf = ({ name, row }: Property): string[] =>
  [row.busName ?? name, row.alias, row.legacyBus?.name].filter((known) => known !== undefined);

function checkNames(setting: SettingName, given: Dictionary): void {
  const known = propertiesOf(setting).flatMap(namesOf);
  if (hasLegacyName(setting)) known.push('interface-name');
  if (setting === 'ipv4') known.push('address-labels');
  const stray = Object.keys(given).find((key) => !known.includes(key));
  if (stray !== undefined)
    throw refusal(
      'InvalidProperty',
      `${setting}.${stray}`,
      `unknown property; ${suggestion(stray, known, 'remove it')}`,
    );
}

/**
 * A script that edits what it was given changes only the form that it knows, so the deprecated one counts where the
 * two disagree. Where they agree the current one does, as it says more.
 */
function decodeProperty(property: Property, given: Dictionary): unknown {
  const { name, row } = property;
  const decode = (carried: Variant | undefined): unknown => {
    const value = carried && unwrap(carried, row.signature);
    return value === undefined || value === '' ? undefined : codecOf(property).decode(value as never);
  };
  const value = decode(given[row.busName ?? name]);
  const aliased = decode(row.alias ? given[row.alias] : undefined);
  if (aliased !== undefined) return value === undefined || !sameValue(aliased, row.default) ? aliased : value;

  const [form, carried] = [LEGACY_FORMS[row.kind], row.legacyBus && given[row.legacyBus.name]];
  if (!form || !carried || !row.legacyBus) return value ?? row.busDefault;
  const old = form.decode(unwrap(carried, row.legacyBus.signature) as never);
  const projected = value === undefined ? undefined : form.encode(value as never, {});
  const agrees = projected !== undefined && sameValue(form.decode(projected as never), old);
  return agrees || old === undefined ? value : old;
}

function decodeSetting(setting: SettingName, given: Dictionary): Record<string, unknown> {
  checkNames(setting, given);
  const values: Record<string, unknown> = {};
  const inTeamConfig = new Map<string, unknown>();
  for (const property of propertiesOf(setting)) {
    const { name, row } = property;
    try {
      const value = decodeProperty(property, given);
      if (value === undefined) continue;
      if (isOpaque(property)) {
        if ((value as unknown[]).length === 0) continue;
        throw settingsError('NotSupported', `${setting}.${name}: it cannot be set over D-Bus; edit the profile's file`);
      }
      if (row.kind === 'in-team-config') inTeamConfig.set(name, value);
      else values[name] = value;
      if (row.kind === 'addresses' && given.addresses)
        values.gateway ??= readLegacyGateway(given.addresses.value as []);
    } catch (error) {
      throw error instanceof ValueError ? refusal('InvalidProperty', `${setting}.${name}`, error.message) : error;
    }
  }
  if (inTeamConfig.size > 0) values.config ??= teamConfig(inTeamConfig);
  return compact(values);
}

/** Checks each value's type and syntax. The profile may be incomplete. */
export function decodeSettings(settings: BusSettings): DraftProfile {
  let draft: DraftProfile = {};
  let legacyName: unknown;
  for (const [name, given] of Object.entries(settings)) {
    const setting = findSetting(name);
    if (!setting) {
      const fix = suggestion(name, SETTING_NAMES.map(busNameOf), 'remove it');
      throw profileError('InvalidSetting', `${quoted(name)}: unknown setting; ${fix}`);
    }
    draft = withValues(draft, setting, decodeSetting(setting, given));
    if (hasLegacyName(setting)) legacyName ??= given['interface-name']?.value;
  }
  draft = withLabelsStored(draft);
  if (typeof legacyName !== 'string' || !draft.connection) return draft;
  return withValues(draft, 'connection', { 'interface-name': draft.connection['interface-name'] ?? legacyName });
}

/** Normalises and validates. `warn` hears of values that are dropped, as they can have no effect. */
export function finishProfile(draft: DraftProfile, warn: (message: string) => void): Profile {
  if (!draft.connection) throw refusal('MissingSetting', 'connection', 'the setting is missing');
  if (!draft.connection.id) throw refusal('MissingProperty', 'connection.id', 'the property is missing');
  for (const [name, value] of Object.entries(draft.bond?.options ?? {})) {
    const problem = bondOptionProblem(name, value);
    if (problem) throw refusal('InvalidProperty', 'bond.options', `${name}: ${problem.message}; ${problem.fix}`);
  }
  const profile = normalizeProfile(draft, (subject, message) => warn(`${subject}: ${message}`));
  const [fault] = validateProfile(profile);
  if (!fault) return profile;
  const { subject = 'connection', message, fix } = fault;
  const isMissing = /\bis missing\b|\bneeds a device name\b/.test(message);
  throw refusal(isMissing ? 'MissingProperty' : 'InvalidProperty', subject, `${message}; ${fix}`);
}
