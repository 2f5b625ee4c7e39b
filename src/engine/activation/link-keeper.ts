import { messageOf } from '../../base/errors.ts';
import type { Device } from '../device/device.ts';
import { hasUnsettledUpper, restoreMtu, setMtu, sharesControllersMtu } from '../device/mtu.ts';
import { controllerDevice, type Network, parentDevice } from '../device/network.ts';
import { type LinkContext, mtuOf, parentOf, prepare } from '../links/index.ts';
import { isPort } from '../profiles/predicates.ts';
import type { Activation } from './activation.ts';
import { join, linkContext, obtainLink, readyController, releaseLink } from './link-setup.ts';
import type { Waiter } from './waiter.ts';

const IP6_MIN_MTU = 1280;

/** One activation's work on the link itself: making it, tuning it, attaching it, and undoing that. */
export class LinkKeeper {
  readonly #network: Network;
  readonly #activation: Activation;
  readonly #waiter: Waiter;
  #hasOwnMtu = false;
  #leasedMtu: number | undefined;
  /** Which lease gave the link its MTU. It is undefined until the first look. */
  #mtuSource: 'own-lease' | 'earlier-lease' | 'none' | undefined;
  #changes = 0;

  constructor(network: Network, activation: Activation, waiter: Waiter) {
    this.#network = network;
    this.#activation = activation;
    this.#waiter = waiter;
  }

  get isIdle(): boolean {
    return this.#changes === 0;
  }

  async obtain(): Promise<Device> {
    const { profile } = this.#activation;
    const isParentReady = (): boolean => {
      const parent = parentDevice(this.#network, profile);
      if (!parent) return !parentOf(profile);
      return parent.current
        ? !parent.current.isUnderWay || parent.current.hasLink
        : !this.#network.isMaking(parent.link.name);
    };
    await this.#waiter.until(isParentReady, () => 'cannot be created before its parent link; check the name of that');
    return obtainLink(this.#network, this.#activation);
  }

  /** Leaves the link up, and attached if it is a port. It also serves a reapply. */
  async setUp(device: Device): Promise<void> {
    const [network, activation] = [this.#network, this.#activation];
    const { effective, manual } = activation;
    const { kernel } = network.context.platform;
    await prepare(this.#linkContext, device.link);
    const mtu = mtuOf(effective);
    const hadOwnMtu = this.#hasOwnMtu;
    this.#hasOwnMtu = mtu !== undefined;
    if (mtu === undefined && hadOwnMtu) await restoreMtu(network, device);
    else if (mtu !== undefined && !sharesControllersMtu(effective)) await setMtu(network, device, mtu);
    if (isPort(effective)) {
      const lacks = (): string => `is a port of ${network.catalog.controllerName(effective)}, which has not come up`;
      if (!activation.hasLink)
        await this.#waiter.until(() => readyController(network, activation) !== undefined, lacks);
      const controller = controllerDevice(network, effective);
      if (controller) return join(network, device, effective, controller);
    }
    const { index, controller } = device.link;
    if (controller !== undefined) await kernel.changeLink(index, { controller: 0 });
    if (!device.link.up && (manual || !device.heldDown)) await kernel.changeLink(index, { up: true });
  }

  /** Undoes a change of the MTU by hand, where the profile or its lease gives one. */
  async resetMtu(device: Device): Promise<void> {
    const { effective } = this.#activation;
    const mtu = mtuOf(effective);
    this.#leasedMtu = undefined;
    if (mtu !== undefined && !sharesControllersMtu(effective)) await setMtu(this.#network, device, mtu);
  }

  /** Follows the MTU of a lease. */
  tick(): void {
    const { device, effective, stack } = this.#activation;
    // Only a `[connection*]` default can say 0, which keeps the link's MTU whatever a lease says.
    const isKept = (effective.infiniband ?? effective.ethernet)?.mtu === 0;
    const leased = mtuOf(effective) === undefined && !isKept ? stack?.ipv4.desired.mtu : undefined;
    if (!leased) this.#leasedMtu = undefined;
    if (!leased && device && stack?.ipv4.isLocalWorkDone) this.#dropLeasedMtu(device);
    if (!leased || !device) return;
    const mtu = Math.max(leased, device.mtuFloor, stack?.ipv6.enabled ? IP6_MIN_MTU : 0);
    if (mtu === this.#leasedMtu || (mtu < device.link.mtu && hasUnsettledUpper(this.#network, device))) return;
    this.#leasedMtu = mtu;
    this.#mtuSource = 'own-lease';
    this.#follow(setMtu(this.#network, device, mtu));
  }

  release(device: Device): Promise<void> {
    return releaseLink(this.#network, device, this.#activation.effective);
  }

  /** DHCP option 26 belongs to its lease, and ends with it. */
  #dropLeasedMtu(device: Device): void {
    const { effective, stack, context } = this.#activation;
    const earlier = this.#activation.inherited(4).lease ?? device.saved.dhcp4;
    this.#mtuSource ??= Number(earlier?.interface_mtu) === device.link.mtu ? 'earlier-lease' : 'none';
    if (mtuOf(effective) !== undefined || isPort(effective)) this.#mtuSource = 'none';
    // Many cards reset their link for a new MTU, and the lease that we are waiting for may well ask for the same.
    const awaitsLease = this.#mtuSource === 'earlier-lease' && stack?.ipv4.method === 'auto' && !stack.ipv4.lease;
    if (this.#mtuSource === 'none' || awaitsLease || hasUnsettledUpper(this.#network, device)) return;
    this.#mtuSource = 'none';
    this.#follow(
      restoreMtu(this.#network, device).catch((error) => context.log('warning', 'DEVICE', messageOf(error))),
    );
  }

  #follow(change: Promise<void>): void {
    this.#changes++;
    void change.finally(() => {
      this.#changes--;
      this.#network.touch(this.#activation);
    });
  }

  get #linkContext(): LinkContext {
    return linkContext(this.#network, this.#activation.effective, this.#activation.name);
  }
}
