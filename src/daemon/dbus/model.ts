import type { ActivationView, DeviceView, ProfileEntry } from '../../engine/api.ts';
import type { Engine } from '../../engine/engine.ts';
import type { Family } from '../../net/ip.ts';
import type { Profile } from '../../profile/profile.ts';
import type { Radio } from '../../wifi/radio.ts';
import type { DaemonServices, SettingsEntry } from '../services.ts';
import { VpnConnection } from '../vpn/connection.ts';
import type { BoundActivations } from './bound-activations.ts';
import { managerError } from './errors.ts';
import { ExternalUse } from './external.ts';
import { KernelQueries } from './kernel-queries.ts';
import { MANAGER_PATH } from './names.ts';
import { P2pDevice } from './p2p-devices.ts';
import type { SecretAgents } from './secret-agents.ts';
import { Statistics } from './statistics.ts';

/** Gives each object the next number when it is first seen. */
export class Numbering<T extends object> {
  readonly #numbers = new WeakMap<T, number>();
  #last = 0;

  of(item: T): number {
    const number = this.#numbers.get(item) ?? ++this.#last;
    this.#numbers.set(item, number);
    return number;
  }
}

export const profilePath = ({ number }: SettingsEntry): string => `${MANAGER_PATH}/Settings/${number}`;

/** The daemon as the bus sees it. It outlasts any one connection, so paths stay the same when the bus restarts. */
export class Model {
  readonly engine: Engine;
  readonly queries: KernelQueries;
  readonly statistics: Statistics;
  /** For `version_id`, which changes with the profile that is in force. */
  readonly versions = new Numbering<Profile>();
  /** These two are set while there is a connection to the bus. */
  boundActivations: BoundActivations | undefined;
  agents: SecretAgents | undefined;
  readonly #devices = new Numbering<DeviceView>();
  readonly #activations = new Numbering<ActivationView>();
  readonly #externals = new WeakMap<DeviceView, ExternalUse>();
  readonly #p2pDevices = new WeakMap<Radio, P2pDevice>();

  /** `changed` hears of what the daemon's own events do not cover. */
  constructor(
    readonly services: DaemonServices,
    readonly changed: () => void,
  ) {
    this.engine = services.engine;
    this.queries = new KernelQueries(services.platform.kernel, this.engine.devices);
    this.statistics = new Statistics(services.platform, changed);
  }

  get devices(): DeviceView[] {
    return [...this.engine.devices.values()];
  }

  /** With the Wi-Fi Direct devices, which the engine does not know. */
  get shownDevices(): DeviceView[] {
    const { devices } = this;
    return [...devices, ...devices.flatMap((device) => this.p2pDeviceOf(device) ?? [])];
  }

  get externals(): ExternalUse[] {
    return this.devices.flatMap((device) => this.externalOf(device) ?? []);
  }

  /** Newest first, as NetworkManager lists them. */
  get activations(): ActivationView[] {
    return [...this.externals, ...this.engine.activations, ...this.services.vpns.connections].reverse();
  }

  /** With those that only describe an external device. */
  get profiles(): SettingsEntry[] {
    const { entries } = this.services.settings;
    return [...new Set([...this.externals.map(({ entry }) => entry), ...entries])];
  }

  externalOf(device: DeviceView): ExternalUse | undefined {
    if (!device.external || device.state !== 'activated') {
      this.#externals.delete(device);
      return undefined;
    }
    const use = this.#externals.get(device) ?? new ExternalUse(device, this.services, this.queries);
    this.#externals.set(device, use);
    return use;
  }

  p2pDeviceOf(card: DeviceView | undefined): P2pDevice | undefined {
    const radio = card?.radio;
    if (!card || !radio?.p2pAddress) return undefined;
    const { platform, log } = this.services;
    const device = this.#p2pDevices.get(radio) ?? new P2pDevice({ platform, log, changed: this.changed }, card, radio);
    this.#p2pDevices.set(radio, device);
    return device;
  }

  availableProfiles(device: DeviceView): ProfileEntry[] {
    const all = this.engine.availableProfiles(device);
    return device instanceof P2pDevice ? all.filter(({ profile }) => profile.connection.type === 'wifi-p2p') : [...all];
  }

  describeAnew(device: DeviceView): void {
    this.#externals.delete(device);
  }

  /** The external use that a profile describes, as long as it is not a stored one. */
  describedBy({ profile }: SettingsEntry): ExternalUse | undefined {
    const { uuid } = profile.connection;
    if (this.services.settings.find(uuid)) return undefined;
    return this.externals.find((use) => use.uuid === uuid);
  }

  activationOf(device: DeviceView): ActivationView | undefined {
    return device.activation ?? this.externalOf(device);
  }

  /** The VPN or activation whose default route wins. */
  primary(family: Family): ActivationView | undefined {
    return this.services.vpns.primary(family) ?? this.engine.primary(family);
  }

  /** The device that has an activation's addresses, which for a VPN is its tunnel. */
  ipDeviceOf(activation: ActivationView): DeviceView | undefined {
    if (!(activation instanceof VpnConnection)) return activation.device;
    const { config, tunnel, device } = activation;
    return config && (tunnel ? this.engine.devices.get(tunnel.index) : device);
  }

  /** The present form of the profile that an activation came from. */
  entryOf(activation: ActivationView): SettingsEntry | undefined {
    if (activation instanceof ExternalUse) return activation.entry;
    return this.services.settings.find(activation.profile.connection.uuid);
  }

  /** A device's IP and DHCP configurations have its number. */
  devicePath(device: DeviceView | undefined, folder = 'Devices'): string | undefined {
    return device && `${MANAGER_PATH}/${folder}/${this.#devices.of(device)}`;
  }

  activationPath(activation: ActivationView | undefined): string | undefined {
    return activation && `${MANAGER_PATH}/ActiveConnection/${this.#activations.of(activation)}`;
  }

  deviceAt(path: string): DeviceView {
    const device = this.shownDevices.find((candidate) => this.devicePath(candidate) === path);
    if (!device) throw managerError('UnknownDevice', `there is no device ${path}`);
    return device;
  }
}
