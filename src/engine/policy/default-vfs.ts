import { messageOf } from '../../base/errors.ts';
import { relyOn } from '../activation/link-setup.ts';
import type { Device } from '../device/device.ts';
import type { Network } from '../device/network.ts';

/** Gives each managed card the VFs of `sriov-num-vfs`, unless its profile has `[sriov]`. */
export class DefaultVfs {
  readonly #applied = new WeakMap<Device, number>();
  #pending = 0;

  constructor(private readonly network: Network) {}

  /** A VF that is still being made may be the link that a boot needs. */
  get isBusy(): boolean {
    return this.#pending > 0;
  }

  follow(device: Device): void {
    const { context } = this.network;
    const count = device.settings.vfCount;
    if (count === undefined || count === this.#applied.get(device)) return;
    if (!device.managed.managed || device.current?.effective.sriov) return;
    this.#applied.set(device, count);
    this.#pending++;
    void this.#apply(device, count)
      .catch((error) => context.log('warning', 'DEVICE', messageOf(error)))
      .finally(() => {
        this.#pending--;
        context.wake();
      });
  }

  async #apply(device: Device, count: number): Promise<void> {
    const { context } = this.network;
    const { applyVfCount } = await import('../../sriov/physical-function.ts');
    const { cardDeviceOf } = await import('../../sriov/sysfs.ts');
    // Most VFs pass no traffic while the card's own link is down.
    if (count > 0 && cardDeviceOf(context.platform.files, device.link.name)) await relyOn(this.network, device);
    await applyVfCount(context, device.link, count);
  }
}
