import { messageOf } from '../../../base/errors.ts';
import type { Instant } from '../../../base/time.ts';
import { IP6_MIN_MTU } from '../../../net/link.ts';
import type { Device, Ending } from '../../device/device.ts';
import { fitMtu, hasUnsettledUpper, restoreMtu, surroundingsOf } from '../../device/mtu.ts';
import { controllerDevice } from '../../device/network.ts';
import { desiredLink, linkDifferences } from '../../links/desired.ts';
import { controllerNameOf, mtuOf, prepare } from '../../links/index.ts';
import { dials, isPort, isWifi } from '../../profiles/predicates.ts';
import { earliestAfter } from '../../scheduler.ts';
import { endOfUdevWait, join, linkContext, readyController, releaseLink } from '../link-setup.ts';
import type { Step, StepHost } from '../step.ts';

/** Gives the link its MAC address, MTU and controller, and brings it up. Afterwards it follows the MTU of a lease. */
export class SetUpLinkStep implements Step {
  #hasOwnMtu = false;
  #leasedMtu: number | undefined;
  /** Which lease gave the link its MTU. It is undefined until that has been looked into. */
  #mtuSource: 'own-lease' | 'earlier-lease' | 'none' | undefined;
  #changes = 0;

  constructor(readonly host: StepHost) {}

  get isBusy(): boolean {
    return this.#changes > 0;
  }

  async run(): Promise<void> {
    const device = this.#device;
    const { context, connection, engine, ip } = this.host;
    const earlier = engine.earlierReport(device);
    // A card that dials gets no addresses, as those go on the PPP link.
    if (dials(connection.profile)) return this.#setUp(device);
    if (earlier?.ipInterface && !device.claimed)
      await (await import('../../../ppp/pppd.ts')).stopSession(context.platform, earlier.name);
    await ip.prepare(device, earlier);
    await this.#setUp(device);
  }

  /** Without `changesLink`, this only undoes a change of the MTU by hand, where the profile or its lease gives one. */
  async reapply(changesLink: boolean): Promise<void> {
    if (changesLink) return this.#setUp(this.#device);
    this.#leasedMtu = undefined;
    await fitMtu(this.host.network, this.#device);
  }

  tick(now: Instant): Instant {
    const { network, connection } = this.host;
    if (connection.stack?.started) this.#followLeasedMtu(this.#device);
    return connection.hasLink || !isPort(connection.effective)
      ? Infinity
      : earliestAfter(now, [endOfUdevWait(network)]);
  }

  async undo(ending: Ending): Promise<void> {
    const { network, connection, ip } = this.host;
    // The link may hold inherited addresses even though the addresses step was never reached.
    await ip.takeDown(ending);
    if (connection.device && ending.keep !== 'link-and-addresses')
      await releaseLink(network, connection.device, connection.effective);
  }

  get #device(): Device {
    const { device, name } = this.host.connection;
    if (!device) throw new Error(`${name} does not exist`);
    return device;
  }

  async #setUp(device: Device): Promise<void> {
    const { network, engine, connection, until } = this.host;
    const { effective, manual } = connection;
    const { kernel } = network.context.platform;
    await prepare(linkContext(network, effective, connection.name), device.link);
    const mtu = mtuOf(effective);
    const hadOwnMtu = this.#hasOwnMtu;
    this.#hasOwnMtu = mtu !== undefined;
    if (mtu === undefined && hadOwnMtu) await restoreMtu(network, device);
    else await fitMtu(network, device);
    if (isPort(effective)) {
      const lacks = (): string => `is a port of ${network.catalog.controllerName(effective)}, which has not come up`;
      if (!connection.hasLink)
        await until(() => readyController(network, connection, engine.isRenaming()) !== undefined, lacks);
      const controller = controllerDevice(network, effective);
      if (controller) return join(network, device, effective, controller);
    }
    const { link } = device;
    // wpa_supplicant brings a Wi-Fi card up, once rfkill allows it.
    const staysDown = isWifi(effective) || (device.heldDown && !manual);
    const around = { ...surroundingsOf(network, device), staysDown };
    const controller = controllerNameOf(kernel.links.get(link.controller ?? 0));
    // The MAC address and the MTU are settled by now, even if the kernel refused them.
    for (const { action } of linkDifferences(link, controller, desiredLink(effective, link, around))) {
      if (action === 'detach') await kernel.changeLink(link.index, { controller: 0 });
      // A bond takes a port down as it lets it go.
      if (action === 'set-up' || (action === 'detach' && !device.link.up && !around.staysDown))
        await kernel.changeLink(link.index, { up: true });
    }
  }

  #followLeasedMtu(device: Device): void {
    const { network, connection } = this.host;
    const { effective, stack } = connection;
    // Only a `[connection*]` default can say 0, which keeps the link's MTU whatever a lease says.
    const isKept = (effective.infiniband ?? effective.ethernet)?.mtu === 0;
    const leased = mtuOf(effective) === undefined && !isKept ? stack?.ipv4.desired.mtu : undefined;
    if (!leased) {
      this.#leasedMtu = undefined;
      if (stack?.ipv4.isLocalWorkDone) this.#dropLeasedMtu(device);
      return;
    }
    const mtu = Math.max(leased, device.mtuFloor, stack?.ipv6.enabled ? IP6_MIN_MTU : 0);
    if (mtu === this.#leasedMtu || (mtu < device.link.mtu && hasUnsettledUpper(network, device))) return;
    this.#leasedMtu = mtu;
    this.#mtuSource = 'own-lease';
    this.#track(fitMtu(network, device, mtu));
  }

  /** DHCP option 26 belongs to its lease, and ends with it. */
  #dropLeasedMtu(device: Device): void {
    const { network, context, connection } = this.host;
    const { effective, stack } = connection;
    const earlier = connection.inherited(4).lease ?? device.saved.dhcp4;
    this.#mtuSource ??= Number(earlier?.interface_mtu) === device.link.mtu ? 'earlier-lease' : 'none';
    if (mtuOf(effective) !== undefined || isPort(effective)) this.#mtuSource = 'none';
    // Many NICs reset their link for a new MTU, and the lease that we are waiting for may well ask for the same.
    const awaitsLease = this.#mtuSource === 'earlier-lease' && stack?.ipv4.method === 'auto' && !stack.ipv4.lease;
    if (this.#mtuSource === 'none' || awaitsLease || hasUnsettledUpper(network, device)) return;
    this.#mtuSource = 'none';
    this.#track(restoreMtu(network, device).catch((error) => context.log('warning', 'DEVICE', messageOf(error))));
  }

  #track(change: Promise<void>): void {
    this.#changes++;
    void change.finally(() => {
      this.#changes--;
      this.host.changed();
    });
  }
}
