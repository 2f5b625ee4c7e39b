import { type Instant, seconds } from '../base/time.ts';
import type { Activation } from './activation.ts';
import type { Device } from './device.ts';
import { join, linkContext, obtainLink, readyController, releaseLink } from './link-setup.ts';
import { finish, type LinkContext, mtuOf, parentOf, prepare } from './links/index.ts';
import { setMtu } from './mtu.ts';
import { controllerDevice, type Network, parentDevice } from './network.ts';
import { isPort } from './traits.ts';
import type { Waiter } from './waiter.ts';

const IP6_MIN_MTU = 1280;
const FINISH_RETRY = seconds(10);

/** One activation's work on the link itself: making it, tuning it, attaching it, and undoing that. */
export class LinkKeeper {
  /** What the link had before we changed it. */
  originalMtu: number | undefined;
  readonly #network: Network;
  readonly #activation: Activation;
  readonly #waiter: Waiter;
  #askedMtu: number | undefined;
  #changes = 0;
  #finishAt: Instant = Infinity;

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
      return parent ? !parent.current?.isUnderWay || parent.current.hasLink : !parentOf(profile);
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
    if (mtu !== undefined) await this.#setMtu(device, mtu);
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

  /** What needs a working network, such as looking up a peer's name. It is tried again until it works. */
  async finish(): Promise<void> {
    const { context } = this.#network;
    this.#finishAt = Infinity;
    if (await finish(this.#linkContext, this.#activation.link)) return;
    this.#finishAt = context.platform.clock.now() + FINISH_RETRY;
    context.wake();
  }

  /** Follows the MTU of a lease. */
  tick(): void {
    const { device, effective, stack } = this.#activation;
    if (this.#network.context.passed(this.#finishAt)) this.finish().catch(() => {});
    // Only a `[connection*]` default can say 0, which keeps the link's MTU whatever a lease says.
    const isKept = (effective.infiniband ?? effective.ethernet)?.mtu === 0;
    const leased = mtuOf(effective) === undefined && !isKept ? stack?.ipv4.desired.mtu : undefined;
    if (!leased || !device) return;
    const mtu = Math.max(leased, device.mtuFloor, stack?.ipv6.enabled ? IP6_MIN_MTU : 0);
    if (mtu === this.#askedMtu) return;
    this.#changes++;
    void this.#setMtu(device, mtu).finally(() => {
      this.#changes--;
      this.#network.touch(this.#activation);
    });
  }

  release(device: Device): Promise<void> {
    return releaseLink(this.#network, device, this.#activation.effective, this.originalMtu);
  }

  get #linkContext(): LinkContext {
    return linkContext(this.#network, this.#activation.effective, this.#activation.name);
  }

  #setMtu(device: Device, mtu: number): Promise<void> {
    this.#askedMtu = mtu;
    this.originalMtu ??= device.link.mtu;
    return setMtu(this.#network, device, mtu);
  }
}
