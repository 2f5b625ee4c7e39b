import type { ActivationView, DeviceView } from '../../../engine/api.ts';
import { isVpn } from '../../../profile/inspect.ts';
import { compareForAutoconnect } from '../../../profile/match.ts';
import { type DraftProfile, type Profile, withValues } from '../../../profile/profile.ts';
import type { Persistence, SettingsEntry } from '../../services.ts';
import { VpnConnection } from '../../vpn/connection.ts';
import { needs } from '../actions.ts';
import { isEnding } from '../bound-activations.ts';
import type { Call, Method } from '../bus/interface.ts';
import type { Dictionary } from '../bus/message.ts';
import { NO_OBJECT } from '../bus/tree.ts';
import { deviceError, managerError } from '../errors.ts';
import { ExternalUse, profileTypeOf } from '../external.ts';
import { type Model, profilePath } from '../model.ts';
import { P2pDevice } from '../p2p-devices.ts';
import { decodeSettings } from '../settings/decode.ts';
import type { BusSettings } from '../settings/encode.ts';
import { checkVisible } from '../visibility.ts';
import { untilAccepted, untilReached } from '../waiting.ts';
import { detailsOf } from './profile.ts';
import { addProfile } from './settings.ts';
import { activateVpn } from './vpn.ts';
import { completedForPeer } from './wifi-p2p.ts';
import { accessPointAt } from './wireless.ts';

const deviceOrNone = (model: Model, path: string): DeviceView | undefined =>
  path === NO_OBJECT ? undefined : model.deviceAt(path);

/** The one in use, else the one that autoconnect would take. */
function bestFor(model: Model, device: DeviceView): SettingsEntry | undefined {
  const { settings } = model.services;
  const current = model.activationOf(device);
  if (current) return model.entryOf(current);
  const dated = ({ profile }: { profile: Profile }): Profile =>
    withValues(profile, 'connection', { timestamp: settings.timestamp(profile.connection.uuid) });
  const [best] = model.availableProfiles(device).map(dated).sort(compareForAutoconnect);
  return best && settings.find(best.connection.uuid);
}

/** The engine takes a Wi-Fi Direct device for its card, which fits more. */
function checkFits({ connection: { id, type } }: Profile, device: DeviceView | undefined): void {
  if (device instanceof P2pDevice && type !== 'wifi-p2p')
    throw managerError('ConnectionNotAvailable', `'${id}' is not for Wi-Fi Direct; use ${device.card.link.name}`);
}

function chosenProfile(model: Model, path: string, device: DeviceView | undefined): SettingsEntry {
  if (path === NO_OBJECT && !device) throw managerError('UnknownDevice', 'name a profile, a device or both');
  const isForDevice = path === NO_OBJECT && device;
  const entry = isForDevice ? bestFor(model, device) : model.profiles.find((one) => profilePath(one) === path);
  if (entry) return entry;
  throw managerError(
    'UnknownConnection',
    isForDevice ? `no profile fits ${device.link.name}` : `there is no profile ${path}`,
  );
}

/**
 * nmcli learns the device from the reply, and needs it to tell that a bond only waits for its ports. So the reply
 * waits for a virtual link to be made, and says why if it cannot be.
 */
async function withDevice(model: Model, activation: ActivationView): Promise<ActivationView> {
  await untilReached(model, activation, () => activation.device !== undefined || isEnding(activation));
  if (isEnding(activation) && activation.problem) throw deviceError('CreationFailed', activation.problem);
  return activation;
}

async function activate(
  model: Model,
  [path, devicePath, specificObject]: [string, string, string],
  call: Call,
): Promise<ActivationView> {
  const device = deviceOrNone(model, devicePath);
  const entry = chosenProfile(model, path, device);
  const { profile } = entry;
  Object.assign(call.details, detailsOf(profile));
  await checkVisible(model.services.platform.files, profile, call);
  checkFits(profile, device);
  const external = model.describedBy(entry);
  // Such a device is up already, and no profile of ours could say how it was made.
  if (external && !external.isApplicable) return external;
  external?.store(profile, 'volatile');
  model.agents?.noteRequester(profile.connection.uuid, call.sender);
  if (isVpn(profile)) return activateVpn(model, profile.connection.uuid, [device, specificObject], call);
  return withDevice(model, model.engine.activate(profile.connection.uuid, device ?? external?.device));
}

/** A client may leave out whatever the device implies. A new name is made from `stem`, else from the device's. */
function completed(model: Model, draft: DraftProfile, device: DeviceView | undefined, stem?: string): DraftProfile {
  if (!device) return draft;
  const { id, type = profileTypeOf(device), 'interface-name': name } = draft.connection ?? {};
  const isTaken = (candidate: string): boolean =>
    model.profiles.some(({ profile }) => profile.connection.id === candidate);
  let free = stem ?? device.link.name;
  for (let count = 1; isTaken(free); count++) free = stem ? `${stem} ${count}` : `${device.link.name}-${count}`;
  const isBound =
    device instanceof P2pDevice ||
    draft.match !== undefined ||
    (draft.wifi ?? draft.ethernet)?.['mac-address'] !== undefined;
  return withValues(draft, 'connection', {
    id: id ?? free,
    type,
    'interface-name': name ?? (isBound ? undefined : device.link.name),
  });
}

/** On a Wi-Fi card, it may also leave out whatever the access point or peer at `path` implies. */
async function completedForWifi(
  model: Model,
  given: DraftProfile,
  device: DeviceView,
  path: string,
): Promise<DraftProfile> {
  if (device instanceof P2pDevice) {
    const [draft, name] = completedForPeer(given, device, path);
    return completed(model, draft, device, name);
  }
  const accessPoint = path === NO_OBJECT ? undefined : accessPointAt(device, path);
  const { draft, name } = (await import('../../../wifi/complete.ts')).completeWifiProfile(given, accessPoint);
  return completed(model, draft, device, name);
}

function persistenceOf(options: Dictionary): Persistence {
  let persistence: Persistence = 'disk';
  for (const [name, { value }] of Object.entries(options)) {
    if (name === 'persist' && (value === 'disk' || value === 'memory' || value === 'volatile')) persistence = value;
    else if (name !== 'bind-activation' || (value !== 'none' && value !== 'dbus-client'))
      throw managerError('InvalidArguments', `the option '${name}' is not supported with this value`);
  }
  return persistence;
}

async function addAndActivate(
  model: Model,
  args: [BusSettings, string, string, Dictionary?],
  call: Call,
): Promise<unknown[]> {
  const [settings, devicePath, accessPoint, options = {}] = args;
  const device = deviceOrNone(model, devicePath);
  const given = decodeSettings(settings);
  const isWifi = device?.facts.type === 'wifi' || device instanceof P2pDevice;
  // A VPN only runs over the device, which says nothing about its profile.
  const own = given.vpn || given.connection?.type === 'vpn' ? undefined : device;
  const draft = own && isWifi ? await completedForWifi(model, given, own, accessPoint) : completed(model, given, own);
  const entry = addProfile(model, draft, persistenceOf(options), call);
  const { uuid } = entry.profile.connection;
  model.agents?.noteRequester(uuid, call.sender);
  try {
    checkFits(entry.profile, device);
    const activation = isVpn(entry.profile)
      ? await activateVpn(model, uuid, [device, accessPoint], call)
      : model.engine.activate(uuid, device);
    if (options['bind-activation']?.value === 'dbus-client')
      await model.boundActivations?.bind(activation, call.sender);
    return [profilePath(entry), model.activationPath(await withDevice(model, activation))];
  } catch (error) {
    if (model.services.settings.find(uuid)) model.services.settings.delete(uuid);
    throw error;
  }
}

async function deactivate(model: Model, [path]: [string], call: Call): Promise<void> {
  const activation = model.activations.find((candidate) => model.activationPath(candidate) === path);
  if (!activation) throw managerError('ConnectionNotActive', `${path} is not active`);
  Object.assign(call.details, detailsOf(activation.profile));
  await checkVisible(model.services.platform.files, activation.profile, call);
  const { engine, services } = model;
  if (activation instanceof VpnConnection) return untilAccepted(model, services.vpns.deactivate(activation));
  await untilAccepted(
    model,
    activation instanceof ExternalUse ? engine.disconnect(activation.device) : engine.deactivate(activation),
  );
}

const ADD_AND_ACTIVATE = needs('connection-add-activate', 'settings.modify.system', 'network-control');

/** The manager's methods that bring profiles up and down. */
export const ACTIVATING: Readonly<Record<string, Method<Model>>> = {
  ActivateConnection: {
    in: 'connection:o device:o specific_object:o',
    out: 'active_connection:o',
    access: needs('connection-activate', 'network-control'),
    run: async (model, args, call) => model.activationPath(await activate(model, args, call)),
  },
  AddAndActivateConnection: {
    in: 'connection:a{sa{sv}} device:o specific_object:o',
    out: 'path:o active_connection:o',
    access: ADD_AND_ACTIVATE,
    run: addAndActivate,
  },
  AddAndActivateConnection2: {
    in: 'connection:a{sa{sv}} device:o specific_object:o options:a{sv}',
    out: 'path:o active_connection:o result:a{sv}',
    access: ADD_AND_ACTIVATE,
    run: async (model, args, call) => [...(await addAndActivate(model, args, call)), {}],
  },
  DeactivateConnection: {
    in: 'active_connection:o',
    access: needs('connection-deactivate', 'network-control'),
    run: deactivate,
  },
};
