import { messageOf } from '../../base/errors.ts';
import { type DeviceView, EngineError } from '../../engine/api.ts';
import { isVirtual } from '../../engine/links/index.ts';
import { sameProfile } from '../../profile/inspect.ts';
import type { Profile } from '../../profile/profile.ts';
import type { Persistence } from '../services.ts';
import { sameValue } from './bus/message.ts';
import type { Model } from './model.ts';
import type { SavedDevice, SavedUse, Snapshot } from './snapshot.ts';

/** `NMRollbackResult`. */
const RESULT = { ok: 0, noDevice: 1, unmanaged: 2, failed: 3 };

/** By the path that each device had. */
export type RollbackResults = Record<string, number>;

export interface RollbackOptions {
  readonly deleteNewProfiles: boolean;
  readonly disconnectNewDevices: boolean;
  readonly detachExternalPorts: boolean;
  readonly globalDns: boolean;
}

const uuidOf = ({ connection }: Profile): string => connection.uuid;

/** The same link, or one that was made again under its name. */
function presentDevice({ engine, devices }: Model, { device, name }: SavedDevice): DeviceView | undefined {
  return engine.devices.get(device.link.index) === device ? device : devices.find(({ link }) => link.name === name);
}

function restoreProfile({ services: { settings } }: Model, { entry, onDisk }: SavedUse): void {
  const uuid = uuidOf(entry.profile);
  const now = settings.find(uuid);
  if (now?.unsaved === entry.unsaved && sameProfile(now.profile, entry.profile)) return;
  const write = (profile: Profile, persistence: Persistence): unknown =>
    settings.find(uuid) ? settings.update(profile, persistence) : settings.add(profile, persistence);
  // What is on disk comes back at the next boot, so it must not keep the change either.
  if (onDisk) write(onDisk, 'disk');
  if (onDisk) settings.update(entry.profile, entry.detached ? 'detached' : 'memory', { volatile: entry.volatile });
  else write(entry.profile, entry.volatile ? 'volatile' : entry.unsaved ? 'memory-only' : 'disk');
}

/** Touches nothing that is as it was, and keeps the link up where a reapply is enough. */
async function restoreUse(model: Model, device: DeviceView | undefined, { applied }: SavedUse): Promise<void> {
  const { engine } = model;
  const current = device?.activation;
  if (device && current && current.state !== 'deactivating' && uuidOf(current.profile) === uuidOf(applied)) {
    if (sameProfile(current.profile, applied)) return;
    try {
      return await engine.reapply(device, applied);
    } catch (error) {
      if (!(error instanceof EngineError)) throw error;
    }
  }
  engine.activate(uuidOf(applied), device, applied);
}

async function restoreDevice(model: Model, saved: SavedDevice): Promise<number> {
  const { engine } = model;
  const device = presentDevice(model, saved);
  const { use } = saved;
  if (!device && !(use && isVirtual(use.applied) && !saved.external)) return RESULT.noDevice;
  if (device && device.managed.managed !== saved.managed) engine.setManaged(device, saved.managed);
  if (device && saved.managed && !device.managed.managed) return RESULT.unmanaged;

  if (saved.external && device?.external) return RESULT.ok;
  if (use) {
    if (saved.external) restoreProfile(model, use);
    await restoreUse(model, device, use);
  } else if (device?.activation) await engine.deactivate(device.activation);
  if (device && device.autoconnect !== saved.autoconnect) engine.setAutoconnect(device, saved.autoconnect);
  // Another program's link was taken over, and no profile can say how it was made.
  return saved.external && !use ? RESULT.failed : RESULT.ok;
}

/** Controllers come before their ports, and parents, which are older, before the links on them. */
function inOrder(devices: readonly SavedDevice[]): SavedDevice[] {
  const depth = ({ controller }: SavedDevice): number => {
    const above = devices.find(({ name }) => name === controller);
    return above ? depth(above) + 1 : 0;
  };
  return devices.toSorted((a, b) => depth(a) - depth(b));
}

function newExternalPorts(model: Model, { devices, links }: Snapshot): DeviceView[] {
  const bridges = devices.filter(({ device }) => device.link.kind === 'bridge').map(({ device }) => device.link.index);
  return model.devices.filter(
    ({ link, activation }) =>
      !activation && bridges.includes(link.controller ?? 0) && links.get(link.name) !== link.controller,
  );
}

/** Never rejects: a step that fails is logged, and costs no other. Activations have begun when it resolves. */
export async function rollBack(model: Model, snapshot: Snapshot, options: RollbackOptions): Promise<RollbackResults> {
  const { services, engine } = model;
  const { settings, platform } = services;
  async function attempt<T>(what: string, step: () => T): Promise<Awaited<T> | undefined> {
    try {
      return await step();
    } catch (error) {
      services.log('warning', 'CORE', `the rollback cannot ${what}: ${messageOf(error)}`);
      return undefined;
    }
  }

  if (snapshot.networkingEnabled && !services.switches.networkingEnabled)
    await attempt('switch networking on', () => services.setSwitches({ networkingEnabled: true }));
  if (options.globalDns && !sameValue(snapshot.globalDns, services.config.globalDns))
    await attempt('restore the global DNS settings', () =>
      services.setGlobalDns(snapshot.globalDns ?? { searches: [], options: [], domains: [] }),
    );
  for (const { link } of options.detachExternalPorts ? newExternalPorts(model, snapshot) : [])
    await attempt(`detach ${link.name}`, () => platform.kernel.changeLink(link.index, { controller: 0 }));

  const unsaved = new Set<SavedDevice>();
  for (const saved of snapshot.devices) {
    const { use, external, name } = saved;
    if (!use || external) continue;
    unsaved.add(saved);
    await attempt(`restore the profile of ${name}`, () => {
      restoreProfile(model, use);
      unsaved.delete(saved);
    });
  }

  const results: RollbackResults = {};
  for (const saved of inOrder(snapshot.devices)) {
    const result = await attempt(`restore ${saved.name}`, () => restoreDevice(model, saved));
    results[saved.path] = result === undefined || unsaved.has(saved) ? RESULT.failed : result;
  }

  for (const device of options.disconnectNewDevices ? model.devices : [])
    if (!snapshot.links.has(device.link.name) && device.activation)
      await attempt(`disconnect ${device.link.name}`, () => engine.disconnect(device));
  const restored = new Set(snapshot.devices.map(({ use }) => use && uuidOf(use.applied)));
  for (const { profile } of options.deleteNewProfiles ? settings.entries : [])
    if (!snapshot.uuids.has(uuidOf(profile)) && !restored.has(uuidOf(profile)))
      await attempt(`delete '${profile.connection.id}'`, () => settings.delete(uuidOf(profile)));
  return results;
}
