import { UsageError } from '../../../base/errors.ts';
import { type DraftProfile, withValues } from '../../../profile/profile.ts';
import { uuidFromBytes } from '../../../profile/uuid.ts';
import type { Persistence, SettingsEntry } from '../../services.ts';
import { needs, rootOnly } from '../actions.ts';
import { type BusInterface, type Call, constant, type Method, membership, property } from '../bus/interface.ts';
import type { Dictionary } from '../bus/message.ts';
import { checkFlags, settingsError } from '../errors.ts';
import { type Model, profilePath } from '../model.ts';
import { NM } from '../names.ts';
import { decodeSettings, finishProfile } from '../settings/decode.ts';
import type { BusSettings } from '../settings/encode.ts';
import { checkVisible } from '../visibility.ts';
import { BLOCK_AUTOCONNECT, checkArguments, detailsOf, warner } from './profile.ts';

const TO_DISK = 0x1;
const IN_MEMORY = 0x2;

const ADDING = needs('connection-add', 'settings.modify.system');

const withUuid = (model: Model, uuid: string): SettingsEntry | undefined =>
  model.services.settings.find(uuid) ?? model.profiles.find(({ profile }) => profile.connection.uuid === uuid);

export function addProfile(model: Model, draft: DraftProfile, persistence: Persistence, call: Call): SettingsEntry {
  const { settings, platform } = model.services;
  const uuid = draft.connection?.uuid ?? uuidFromBytes(platform.random.bytes(16), 4);
  // A clone has never been active.
  const fresh = draft.connection ? withValues(draft, 'connection', { uuid, timestamp: undefined }) : draft;
  const profile = finishProfile(fresh, warner(model, draft.connection?.id));
  Object.assign(call.details, detailsOf(profile));
  if (withUuid(model, profile.connection.uuid))
    throw settingsError('UuidExists', `a profile with the UUID ${uuid} exists already`);
  const entry = settings.add(profile, persistence);
  model.agents?.handOver(entry, call);
  return entry;
}

const adding = (persistence: Persistence): Method<Model> => ({
  in: 'connection:a{sa{sv}}',
  out: 'path:o',
  access: ADDING,
  run: (model, [settings]: [BusSettings], call) =>
    profilePath(addProfile(model, decodeSettings(settings), persistence, call)),
});

function add2(model: Model, [settings, flags, args]: [BusSettings, number, Dictionary], call: Call): unknown[] {
  checkFlags(flags, TO_DISK | IN_MEMORY | BLOCK_AUTOCONNECT, settingsError);
  checkArguments(args);
  if (Boolean(flags & TO_DISK) === Boolean(flags & IN_MEMORY))
    throw settingsError('InvalidArguments', 'give one of the flags to-disk (0x1) and in-memory (0x2)');
  const entry = addProfile(model, decodeSettings(settings), flags & TO_DISK ? 'disk' : 'memory', call);
  if (flags & BLOCK_AUTOCONNECT) model.engine.blockAutoconnect(entry.profile.connection.uuid);
  return [profilePath(entry), {}];
}

const allPaths = ({ profiles }: Model): string[] => profiles.map(profilePath);

export const SETTINGS: BusInterface<Model> = {
  name: `${NM}.Settings`,
  denial: `${NM}.Settings.PermissionDenied`,
  properties: {
    Connections: property('ao', allPaths),
    Hostname: property('s', ({ services }) => services.staticHostname),
    CanModify: constant('b', true),
  },
  methods: {
    ListConnections: { out: 'connections:ao', access: 'anyone', run: allPaths },
    GetConnectionByUuid: {
      in: 'uuid:s',
      out: 'connection:o',
      access: 'anyone',
      async run(model, [uuid]: [string], call) {
        const entry = withUuid(model, uuid);
        if (!entry) throw settingsError('InvalidConnection', `no profile has the UUID ${uuid}`);
        await checkVisible(model.services.platform.files, entry.profile, call);
        return profilePath(entry);
      },
    },
    AddConnection: adding('disk'),
    AddConnectionUnsaved: adding('memory'),
    AddConnection2: {
      in: 'settings:a{sa{sv}} flags:u args:a{sv}',
      out: 'path:o result:a{sv}',
      access: ADDING,
      run: add2,
    },
    LoadConnections: {
      in: 'filenames:as',
      out: 'status:b failures:as',
      access: rootOnly('connections-load'),
      run({ services }, [paths]: [string[]], { details }) {
        details.args = paths.join(',');
        const failures = services.settings.load(paths);
        return [failures.length === 0, failures];
      },
    },
    ReloadConnections: {
      out: 'status:b',
      access: rootOnly('connections-reload'),
      run({ services }) {
        services.settings.reload();
        return true;
      },
    },
    SaveHostname: {
      in: 'hostname:s',
      access: needs('hostname-save', 'settings.modify.hostname'),
      run({ services }, [name]: [string], { details }) {
        details.arg = name;
        try {
          services.saveHostname(name);
        } catch (error) {
          throw error instanceof UsageError ? settingsError('InvalidHostname', error.message) : error;
        }
      },
    },
  },
  signals: {
    NewConnection: membership('Connections', 'connection:o', 'joined'),
    ConnectionRemoved: membership('Connections', 'connection:o', 'left'),
  },
};
