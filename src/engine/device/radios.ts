import { messageOf } from '../../base/errors.ts';
import type { Instant } from '../../base/time.ts';
import { startsNetwork } from '../../wifi/matching.ts';
import { Radio, type RadioDemand } from '../../wifi/radio.ts';
import { setSoftBlock } from '../../wifi/rfkill.ts';
import { reportsAtOnce } from '../context.ts';
import type { Device } from './device.ts';
import type { Network } from './network.ts';

/** Gives a `Radio` to each Wi-Fi card that is in use, and takes it away afterwards. It writes `Device.radio`. */
export class Radios {
  readonly #devices = new Set<Device>();
  /** The position of the Wi-Fi switch that each card's rfkill state was last set to. */
  readonly #switched = new WeakMap<Device, boolean>();
  /** Resolves once the wpa_supplicants that are no longer wanted have ended. */
  #stopped: Promise<unknown> = Promise.resolve();

  /** `changed` hears that a card's networks or its state may be different. */
  constructor(
    private readonly network: Network,
    private readonly changed: () => void,
  ) {}

  /** `networking` and `wifi` are the switches of `nmcli networking` and `nmcli radio wifi`. */
  tick(now: Instant, networking: boolean, wifi: boolean): Instant {
    const { devices, context } = this.network;
    for (const device of this.#devices) {
      if (devices.get(device.link.index) === device && this.#isWanted(device, networking)) continue;
      this.#devices.delete(device);
      this.#stopped = Promise.all([this.#stopped, device.radio?.stop()]);
      device.radio = undefined;
    }
    let next = Infinity;
    for (const device of devices.values()) {
      if (!this.#isWanted(device, networking)) continue;
      const demand = this.#demandOf(device, wifi);
      const host = { platform: context.platform, log: context.log, changed: this.changed };
      this.#followSwitch(device, wifi);
      this.#devices.add(device);
      device.radio ??= new Radio(host, demand, this.#stopped);
      next = Math.min(next, device.radio.tick(now, demand));
    }
    return next;
  }

  async leave(): Promise<void> {
    await Promise.all([this.#stopped, ...Array.from(this.#devices, ({ radio }) => radio?.leave())]);
  }

  /** A runner has a use only for a card with a profile. Between two profiles it keeps what the card has seen. */
  #isWanted(device: Device, networking: boolean): boolean {
    if (device.facts.type !== 'wifi') return false;
    if (device.current) return true;
    const isOurs = networking && device.managed.managed && !device.external;
    return isOurs && (this.network.context.behavior.managesIdleDevices || device.radio !== undefined);
  }

  #demandOf({ link, current, settings }: Device, isEnabled: boolean): RadioDemand {
    const { catalog, context } = this.network;
    const hiddenSsids = (): string[] =>
      [...(current ? [current] : []), ...catalog.candidatesFor(link.name)].flatMap(({ profile }) =>
        profile.wifi?.hidden && profile.wifi.ssid && !startsNetwork(profile) ? profile.wifi.ssid : [],
      );
    return {
      link,
      isEnabled,
      isSearching: current !== undefined,
      logsProblems: reportsAtOnce(context),
      randomizesScans: settings.randomizesScans,
      hiddenSsids,
    };
  }

  /** Only a new card or a change of the switch sets rfkill, so that `rfkill block` and a laptop's key still count. */
  #followSwitch(device: Device, isOn: boolean): void {
    const { platform, log } = this.network.context;
    if (this.#switched.get(device) === isOn) return;
    this.#switched.set(device, isOn);
    try {
      setSoftBlock(platform.files, device.link.name, !isOn);
    } catch (error) {
      log('warning', 'WIFI', `${device.link.name}: ${messageOf(error)}`);
    }
  }
}
