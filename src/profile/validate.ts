import type { Diagnostic } from '../base/diagnostic.ts';
import { quoted, type Report, suggestion } from './complaint.ts';
import { type Profile, settingsOf, valuesOf } from './profile.ts';
import { isStorable, valueProblem } from './property.ts';
import { findProperty, isSettingName, SETTING_NAMES, type SettingName, settingOf } from './schema/index.ts';
import { isUuid } from './uuid.ts';
import { checkIp } from './validate-ip.ts';
import { checkLinks } from './validate-links.ts';

const TYPES: readonly string[] = SETTING_NAMES.filter((name) => settingOf(name).role === 'type');

function checkValues(profile: Profile, setting: SettingName, report: Report): void {
  const values = valuesOf(profile, setting) ?? {};
  for (const name in values) {
    const property = findProperty(setting, name);
    const problem = property && valueProblem(property, values[name]);
    if (problem) report(`${setting}.${name}`, problem.message, problem.fix);
    if (
      property?.row.map &&
      !Object.entries(values[name] ?? {}).every(([key, text]) => !key.includes('\0') && isStorable(text))
    )
      report(
        `${setting}.${name}`,
        'an entry cannot be stored',
        'remove the NUL, or the unusual blank at its start or end',
      );
  }
}

function checkConnection({ connection }: Profile, report: Report): void {
  const { type, uuid, controller, 'port-type': portType } = connection;
  if (type === '') report('connection.type', 'the type is missing', 'add one, as in type=ethernet');
  else if (!TYPES.includes(type))
    report(
      'connection.type',
      `${quoted(type)} is not a type`,
      suggestion(type, TYPES, 'use one such as ethernet or bond'),
    );
  if (!isUuid(uuid))
    report('connection.uuid', `${quoted(uuid)} is not a UUID`, 'use what uuidgen prints, or remove it');

  if (isSettingName(type) && settingOf(type).needsName && connection['interface-name'] === undefined)
    report('connection.interface-name', `a ${type} needs a device name`, 'add interface-name=NAME to [connection]');
  if (controller !== undefined && portType === undefined)
    report('connection.controller', "the controller's type is missing", 'add port-type=bond, bridge, team or vrf');
  if (controller === undefined && portType !== undefined)
    report(
      'connection.port-type',
      'there is no controller',
      "add controller= with its device name or its profile's UUID",
    );
}

/** Checks the names of the `[user]` keys, because NetworkManager refuses a profile that has an invalid one. */
function checkUserData(profile: Profile, report: Report): void {
  for (const key of Object.keys(profile.user?.data ?? {}))
    if (key.length > 255 || !/^[\w+/=-]+(\.[\w+/=-]+)+$/.test(key))
      report(`user.${key}`, 'this is not a valid name', 'use words joined by dots, as in org.example.rack');
}

/** The errors that keep a normalised profile from use. Each subject is `setting.property`, by the newest names. */
export function validateProfile(profile: Profile): Diagnostic[] {
  const diagnostics: Diagnostic[] = [];
  const report: Report = (subject, message, fix) => {
    diagnostics.push({ severity: 'error', subject, message, fix });
  };
  for (const setting of settingsOf(profile)) checkValues(profile, setting, report);
  // If a value is invalid by itself, the checks below would only report the same fault again.
  if (diagnostics.length > 0) return diagnostics;
  checkConnection(profile, report);
  checkUserData(profile, report);
  checkIp(profile, report);
  checkLinks(profile, report);
  return diagnostics;
}
