import type { GlobalDns } from '../../config/global-dns.ts';
import type { ActivationView, DeviceView } from '../../engine/api.ts';
import type { Profile } from '../../profile/profile.ts';
import { loadProfiles } from '../../profile/store.ts';
import type { SettingsEntry } from '../services.ts';
import type { Model } from './model.ts';

export interface SavedUse {
  readonly activation: ActivationView;
  readonly entry: SettingsEntry;
  /** What was in force, which need not be what was stored. */
  readonly applied: Profile;
  /** The file in /etc that an unsaved profile hid. */
  readonly onDisk?: Profile;
}

export interface SavedDevice {
  readonly device: DeviceView;
  readonly name: string;
  readonly path: string;
  readonly managed: boolean;
  readonly autoconnect: boolean;
  readonly external: boolean;
  /** The name of the link that it was a port of. */
  readonly controller?: string;
  readonly use?: SavedUse;
}

export interface Snapshot {
  readonly devices: readonly SavedDevice[];
  /** Every link of the time, in the checkpoint or not, with the index of its controller. */
  readonly links: ReadonlyMap<string, number | undefined>;
  readonly uuids: ReadonlySet<string>;
  readonly networkingEnabled: boolean;
  readonly globalDns?: GlobalDns;
}

export function takeSnapshot(model: Model, devices: readonly DeviceView[]): Snapshot {
  const { settings, config, platform, switches } = model.services;
  const onDisk = loadProfiles(platform.files, { run: '', etc: config.keyfile.path, lib: '' }).profiles;

  function useOf(device: DeviceView): SavedUse | undefined {
    const activation = model.activationOf(device);
    const entry = activation && model.entryOf(activation);
    if (!activation || !entry || activation.state === 'deactivating') return undefined;
    if (model.externalOf(device)?.isApplicable === false) return undefined;
    const { uuid } = entry.profile.connection;
    const file = entry.unsaved ? onDisk.find(({ profile }) => profile.connection.uuid === uuid) : undefined;
    return { activation, entry, applied: activation.profile, onDisk: file?.profile };
  }

  return {
    devices: devices.map((device) => ({
      device,
      name: device.link.name,
      path: model.devicePath(device) ?? '',
      managed: device.managed.managed,
      autoconnect: device.autoconnect,
      external: device.external,
      controller: platform.kernel.links.get(device.link.controller ?? 0)?.name,
      use: useOf(device),
    })),
    links: new Map(model.devices.map(({ link }) => [link.name, link.controller])),
    uuids: new Set(settings.entries.map(({ profile }) => profile.connection.uuid)),
    networkingEnabled: switches.networkingEnabled,
    globalDns: config.globalDns,
  };
}
