import { seconds } from '../../../../base/time.ts';
import type { PppFailure } from '../../../../ppp/pppd-log.ts';
import { ethernetMtuFor, explainDiscovery, pppoeOptions, pppoeProblem } from '../../../../ppp/pppoe.ts';
import type { Device } from '../../../device/device.ts';
import { raiseMtu } from '../../../device/mtu.ts';
import { parentDevice } from '../../../device/network.ts';
import { isVirtual } from '../../../links/index.ts';
import { relyOn } from '../../link-setup.ts';
import { PppStep } from './step.ts';

export { BareCardStep } from './card.ts';
export { ParentCarrierStep } from './parent.ts';

/** Dials over Ethernet: on the profile's card, or on `pppoe.parent`. */
export class PppoeStep extends PppStep {
  protected readonly protocol = 'PPPoE';
  protected readonly setting = 'pppoe';
  #ethernetName = '';

  protected get carrier(): Device | undefined {
    const { network, connection } = this.host;
    return isVirtual(connection.profile) ? parentDevice(network, connection.profile) : connection.device;
  }

  protected async prepare(ethernet: Device): Promise<string[]> {
    const { network, context, connection } = this.host;
    const { files, host } = context.platform;
    const { effective, name } = connection;
    const problem = pppoeProblem(effective);
    if (problem) throw new Error(`${problem.property}: ${problem.message}; ${problem.fix}`);
    // The kernel loads the modules on first use, but without udev there is no device file to use them through.
    if (!files.stat('/dev/ppp')) await host.run('modprobe', ['pppoe'], { timeout: seconds(30) }).catch(() => {});
    if (isVirtual(effective)) await relyOn(network, ethernet);
    const mtu = ethernetMtuFor(effective);
    if (mtu > 0) await raiseMtu(network, ethernet, mtu, `'${effective.connection.id}'`);
    this.#ethernetName = ethernet.link.name;
    return pppoeOptions(effective, ethernet.link.name, isVirtual(effective) ? name : undefined);
  }

  protected explainCarrier(log: readonly string[]): PppFailure | undefined {
    const { context, connection } = this.host;
    return explainDiscovery(log, connection.effective, this.#ethernetName, context.platform.files);
  }
}
