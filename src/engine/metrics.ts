import type { DeviceFacts } from '../net/link.ts';
import type { Profile } from '../profile/profile.ts';
import type { DeviceState } from '../state/device-state.ts';
import { defaultMetric } from './links/index.ts';
import { isPort } from './traits.ts';

type Metric = NonNullable<DeviceState['metric']>;

/** An Ethernet card's, and so the lowest that an ordinary link aspires to. */
const BOOT_METRIC = 100;

/** Gives each device a route metric of its own, so that no two default routes tie. */
export class Metrics {
  readonly #held = new Map<number, Metric>();
  readonly #keepsBootMetric: boolean;

  /** With `bootdev=`, the best metric is kept free for that device, however late it comes. */
  constructor(hasBootDevice: boolean) {
    this.#keepsBootMetric = hasBootDevice;
  }

  of(index: number): Metric | undefined {
    return this.#held.get(index);
  }

  /** From a state file, so that routes stay as they are. */
  restore(index: number, metric: Metric): void {
    this.#held.set(index, metric);
  }

  /** `bootDevice` is a name or a MAC address. */
  reserveFor(index: number, { name, mac }: DeviceFacts, profile: Profile, bootDevice: string | undefined): number {
    const isBootDevice = bootDevice !== undefined && [name, mac].includes(bootDevice) && !isPort(profile);
    return this.reserve(index, defaultMetric(profile.connection.type), isBootDevice);
  }

  reserve(index: number, aspired: number, isBootDevice: boolean): number {
    const held = this.#held.get(index);
    if (held?.aspired === aspired && !(isBootDevice && held.effective > BOOT_METRIC)) return held.effective;
    this.#held.delete(index);
    const taken = new Set<number>();
    for (const { effective } of this.#held.values()) taken.add(effective);
    let effective = isBootDevice ? Math.min(aspired, BOOT_METRIC) : aspired;
    if (isBootDevice) while (taken.has(effective) && effective > 1) effective--;
    else while (taken.has(effective) || (this.#keepsBootMetric && effective === BOOT_METRIC)) effective++;
    this.#held.set(index, { aspired, effective });
    return effective;
  }

  /** Puts the device before its rivals. False where it is first already. */
  promote(index: number, rivals: readonly number[]): boolean {
    const held = this.#held.get(index);
    const best = Math.min(...rivals.map((rival) => this.#held.get(rival)?.effective ?? Infinity));
    if (!held || held.effective < best || best <= 1) return false;
    this.#held.set(index, { aspired: held.aspired, effective: best - 1 });
    return true;
  }

  release(index: number): void {
    this.#held.delete(index);
  }
}
