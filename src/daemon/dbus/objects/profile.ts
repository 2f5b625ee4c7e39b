import type { Profile } from '../../../profile/profile.ts';
import { findSetting } from '../../../profile/schema/index.ts';
import { withoutSecrets } from '../../../profile/secrets.ts';
import type { Persistence, SettingsEntry, UpdateOptions } from '../../services.ts';
import { needs } from '../actions.ts';
import { adoptWithProfile } from '../adoption.ts';
import { type BusInterface, type BusObject, busObject, type Call, type Method, property } from '../bus/interface.ts';
import type { Dictionary } from '../bus/message.ts';
import { checkFlags, profileError, settingsError } from '../errors.ts';
import { type Model, profilePath } from '../model.ts';
import { NM } from '../names.ts';
import { decodeSettings, finishProfile } from '../settings/decode.ts';
import { type BusSettings, encodeSecrets } from '../settings/encode.ts';
import { inherit } from '../settings/inherit.ts';
import { marshalledProfile } from '../settings/marshalled.ts';
import { checkVisible } from '../visibility.ts';

interface Subject {
  readonly model: Model;
  readonly entry: SettingsEntry;
  readonly isExternal: boolean;
}

/** `NMSettingsUpdate2Flags`. */
const PERSISTENCE: Readonly<Record<number, Persistence>> = {
  0: 'keep',
  1: 'disk',
  2: 'memory',
  4: 'detached',
  8: 'memory-only',
};
const VOLATILE = 0x10;
export const BLOCK_AUTOCONNECT = 0x20;
const NO_REAPPLY = 0x40;

export const warner =
  ({ services }: Model, id = '') =>
  (message: string): void =>
    services.log('warning', 'SETTINGS', `'${id}': ${message}`);

export const detailsOf = ({ connection }: Profile): Call['details'] => ({ uuid: connection.uuid, name: connection.id });

/** Every profile is a keyfile, so that is the only plugin which can be asked for. */
export function checkArguments(args: Dictionary): void {
  for (const [name, { value }] of Object.entries(args)) {
    if (name !== 'plugin') throw settingsError('InvalidArguments', `the argument '${name}' is not supported`);
    if (value !== 'keyfile') throw settingsError('InvalidArguments', "the only plugin is 'keyfile'");
  }
}

/** What a client made of `previous`. */
export function revised(model: Model, previous: Profile, settings: BusSettings): Profile {
  const { id, uuid } = previous.connection;
  const profile = finishProfile(inherit(decodeSettings(settings), previous), warner(model, id));
  if (profile.connection.uuid === uuid) return profile;
  throw profileError('InvalidProperty', 'connection.uuid: it cannot be changed; add a new profile');
}

/** No settings means the present ones. */
function update(
  { model, entry }: Subject,
  settings: BusSettings,
  call: Call,
  persistence: Persistence,
  options?: UpdateOptions,
): Promise<void> | undefined {
  const profile = Object.keys(settings).length > 0 ? revised(model, entry.profile, settings) : entry.profile;
  const external = model.describedBy(entry);
  if (external) return adoptWithProfile(model, external, profile, persistence, options);
  const updated = model.services.settings.update(profile, persistence, options);
  model.agents?.handOver(updated, call);
  return undefined;
}

async function update2(
  subject: Subject,
  [settings, flags, args]: [BusSettings, number, Dictionary],
  call: Call,
): Promise<Dictionary> {
  checkFlags(flags, 0xf | VOLATILE | BLOCK_AUTOCONNECT | NO_REAPPLY, settingsError);
  checkArguments(args);
  const persistence = PERSISTENCE[flags & 0xf];
  if (!persistence || (flags & VOLATILE && (persistence === 'disk' || persistence === 'keep')))
    throw settingsError('InvalidArguments', 'the flags contradict each other about where the profile is kept');
  const options = { volatile: Boolean(flags & VOLATILE), noReapply: Boolean(flags & NO_REAPPLY) };
  const adoption = update(subject, settings, call, persistence, options);
  // This comes before any wait, or the engine would get to start the profile first.
  if (flags & BLOCK_AUTOCONNECT) subject.model.engine.blockAutoconnect(subject.entry.profile.connection.uuid);
  await adoption;
  return {};
}

/** The stored secrets, and those that the caller's own agents keep. */
async function secretsOf({ model, entry }: Subject, [name]: [string], call: Call): Promise<BusSettings> {
  const { profile } = entry;
  const setting = findSetting(name);
  if (!setting || !profile[setting]) throw profileError('SettingNotFound', `${name}: the profile has no such setting`);
  return encodeSecrets((await model.agents?.withKeptSecrets(entry, setting, call)) ?? profile, setting);
}

/** Scripts delete every profile that they find, which must not cost another program its addresses. */
function remove({ model, entry }: Subject, _: [], call: Call): void {
  const external = model.describedBy(entry);
  if (external) model.describeAnew(external.device);
  else model.services.settings.delete(entry.profile.connection.uuid);
  model.agents?.forget(entry, call);
}

/** `connection.permissions` narrows who may, whatever polkit says. */
const whereVisible = (method: Method<Subject>): Method<Subject> => ({
  ...method,
  run(subject, args, call) {
    const { profile } = subject.entry;
    if (!profile.connection.permissions) return method.run(subject, args, call);
    return checkVisible(subject.model.services.platform.files, profile, call).then(() =>
      method.run(subject, args, call),
    );
  },
});

const changing = (operation: string, run: Method<Subject>['run'], args?: string, out?: string): Method<Subject> =>
  whereVisible({ in: args, out, access: needs(`connection-${operation}`, 'settings.modify.system'), run });

const replacing = (persistence: Persistence): Method<Subject> =>
  changing(
    'update',
    (subject, [settings]: [BusSettings], call) => update(subject, settings, call, persistence),
    'properties:a{sa{sv}}',
  );

const PROFILE: BusInterface<Subject> = {
  name: `${NM}.Settings.Connection`,
  denial: `${NM}.Settings.PermissionDenied`,
  details: ({ entry }) => detailsOf(entry.profile),
  properties: {
    Unsaved: property('b', ({ entry }) => entry.unsaved),
    // `NMSettingsConnectionFlags`.
    Flags: property('u', ({ entry, isExternal }) =>
      [entry.unsaved, entry.generated, entry.volatile, isExternal].reduce(
        (sum, isSet, bit) => sum | (Number(isSet) << bit),
        0,
      ),
    ),
    Filename: property('s', ({ entry }) => entry.path ?? ''),
  },
  methods: {
    GetSettings: whereVisible({
      out: 'settings:a{sa{sv}}',
      access: 'anyone',
      run({ model: { services }, entry: { profile }, isExternal }) {
        if (!isExternal) return marshalledProfile(profile, services.settings.timestamp(profile.connection.uuid));
        return marshalledProfile(profile, Math.floor(services.platform.clock.wallClock() / 1000));
      },
    }),
    GetSecrets: changing('get-secrets', secretsOf, 'setting_name:s', 'secrets:a{sa{sv}}'),
    Update: replacing('disk'),
    UpdateUnsaved: replacing('memory'),
    Update2: changing('update', update2, 'settings:a{sa{sv}} flags:u args:a{sv}', 'result:a{sv}'),
    Save: changing('update', (subject, _, call) => update(subject, {}, call, 'disk')),
    ClearSecrets: changing('clear-secrets', ({ model, entry, isExternal }, _, call) => {
      const { profile } = entry;
      model.agents?.forget(entry, call);
      if (!isExternal) model.services.settings.update({ ...withoutSecrets(profile), unknown: profile.unknown }, 'keep');
    }),
    Delete: changing('delete', remove),
  },
  signals: { Updated: { follows: ({ entry }) => entry.profile }, Removed: { onRemoval: true } },
};

export function profileObject(model: Model, entry: SettingsEntry): BusObject {
  const isExternal = model.services.settings.find(entry.profile.connection.uuid) === undefined;
  return busObject(profilePath(entry), { model, entry, isExternal }, PROFILE);
}
