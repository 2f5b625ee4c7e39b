import type { Log } from '../../base/log.ts';
import type { Cancel, Clock } from '../../base/time.ts';
import type { Config } from '../../config/config.ts';
import { deviceSettings } from '../../config/devices.ts';
import type { ActivationView, DeviceView, EngineEvent } from '../../engine/api.ts';
import type { Engine } from '../../engine/engine.ts';
import { isVpn } from '../../profile/inspect.ts';
import { matchesDevice } from '../../profile/match.ts';
import type { SettingsEntry } from '../services.ts';
import type { VpnManager } from '../vpn/manager.ts';
import type { ProfileStore } from './store.ts';
import type { Timestamps } from './timestamps.ts';

export interface HousekeepingOptions {
  readonly engine: Engine;
  readonly vpns: Pick<VpnManager, 'connections' | 'subscribe'>;
  readonly store: ProfileStore;
  readonly timestamps: Timestamps;
  readonly clock: Clock;
  readonly log: Log;
  readonly config: () => Config;
  readonly kernelArguments: readonly string[];
}

const uuidOf = ({ profile }: Pick<SettingsEntry, 'profile'>): string => profile.connection.uuid;

const isFromInitrd = ({ unsaved, profile }: SettingsEntry): boolean =>
  unsaved && profile.user?.data?.['org.freedesktop.NetworkManager.origin'] === 'nm-initrd-generator';

/** An automatic profile names its card. */
export const isAutomaticFor = (entry: SettingsEntry, { link }: DeviceView): boolean =>
  entry.generated && !entry.volatile && entry.profile.connection['interface-name'] === link.name;

/** Notes when profiles are used, and removes those that have served their purpose. */
export class Housekeeping {
  readonly #options: HousekeepingOptions;
  readonly #wereUp = new WeakSet<ActivationView>();
  readonly #cameUp = new Set<ActivationView>();
  readonly #orphans = new Set<SettingsEntry>();
  #cancelTidying: Cancel | undefined;

  constructor(options: HousekeepingOptions) {
    this.#options = options;
    options.vpns.subscribe((vpn) => {
      this.#noteUse(vpn);
      this.hear({ type: 'changed' });
    });
  }

  hear(event: EngineEvent): void {
    const { store } = this.#options;
    if (event.type === 'activation-state') this.#noteUse(event.activation);
    if (event.type === 'device-removed') {
      for (const entry of store.entries) if (isAutomaticFor(entry, event.device)) this.#orphans.add(entry);
    }
    if (event.type !== 'changed') return;
    if (this.#cameUp.size > 0 || this.#orphans.size > 0 || this.#spent().length > 0) {
      // In a later turn: the engine is not to be changed from its own events, and a new profile may be about to be used.
      const { clock } = this.#options;
      this.#cancelTidying ??= clock.at(clock.now(), () => this.#tidy());
    }
  }

  stop(): void {
    const { engine, timestamps } = this.#options;
    this.#cancelTidying?.();
    for (const activation of engine.activations) this.#noteUse(activation);
    timestamps.flush();
  }

  #noteUse(activation: ActivationView): void {
    const { store, timestamps } = this.#options;
    if (activation.state === 'activated') {
      this.#wereUp.add(activation);
      this.#cameUp.add(activation);
    }
    if (this.#wereUp.has(activation) && store.find(uuidOf(activation))) timestamps.touch(uuidOf(activation));
  }

  #spent(): SettingsEntry[] {
    const { engine, vpns, store } = this.#options;
    // Until then, a device may yet take up the profile that it had before the restart.
    if (!engine.startupComplete) return [];
    const isActive = (entry: SettingsEntry): boolean =>
      [...engine.activations, ...vpns.connections].some((one) => uuidOf(one) === uuidOf(entry));
    return store.entries.filter((entry) => entry.volatile && !isActive(entry));
  }

  #tidy(): void {
    const { store, log } = this.#options;
    this.#cancelTidying = undefined;
    const [cameUp, orphans] = [[...this.#cameUp], [...this.#orphans]];
    this.#cameUp.clear();
    this.#orphans.clear();
    for (const activation of cameUp) this.#retireInitrdProfiles(activation);
    for (const entry of [...orphans.filter((orphan) => !this.#hasCard(orphan)), ...this.#spent()]) {
      if (store.find(uuidOf(entry)) !== entry) continue;
      log('info', 'SETTINGS', `'${entry.profile.connection.id}' is no longer in use, and is removed`);
      store.discard(uuidOf(entry));
    }
  }

  #hasCard(entry: SettingsEntry): boolean {
    return [...this.#options.engine.devices.values()].some((device) => isAutomaticFor(entry, device));
  }

  #retireInitrdProfiles({ device, profile }: ActivationView): void {
    const { store, config, kernelArguments } = this.#options;
    if (!device || isVpn(profile) || store.find(profile.connection.uuid)?.unsaved !== false) return;
    if (deviceSettings(config(), device.facts).initrdConnections !== 'volatile') return;
    for (const entry of store.entries) {
      if (!isFromInitrd(entry) || entry.volatile) continue;
      if (matchesDevice(entry.profile, device.facts, kernelArguments).matches) store.markVolatile(uuidOf(entry));
    }
  }
}
