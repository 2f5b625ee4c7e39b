import { seconds } from '../../../base/time.ts';
import type { Link } from '../../../net/link.ts';
import { usableVfs } from '../../../profile/syntax/virtual-functions.ts';
import { applySriov, resetSriov } from '../../../sriov/physical-function.ts';
import { raise } from '../link-setup.ts';
import { CardStep } from './card-step.ts';

const RETRY_INTERVAL = seconds(1);

/** Gives the card its VFs. It comes before the card joins a bond or bridge, in which drivers refuse an eswitch mode. */
export class SriovStep extends CardStep {
  protected readonly setting = 'sriov';

  async reapply(): Promise<void> {
    const { context, network, connection, untilDone, sleepUntil } = this.host;
    const { name, device, effective, carrierTimeout } = connection;
    const { sriov = {} } = effective;
    const warn = (text: string): void => context.log('warning', 'DEVICE', text);
    usableVfs(sriov, (key, { message, fix }) => warn(`${name}: sriov.vf.${key} is ignored: ${message}; ${fix}`));
    // Several drivers make VFs, or answer them, only while the link is up.
    if (device && !connection.hasLink && sriov['total-vfs']) await raise(network, device);

    const apply = (): Promise<string[]> =>
      untilDone(applySriov(context, connection.link, sriov, device?.settings.vfCount));
    let refusals = await apply();
    // Intel's drivers take a rate only while the link has carrier, which making the VFs has just interrupted.
    const deadline = context.now() + carrierTimeout;
    for (let isLastTry = false; refusals.length > 0 && !isLastTry; refusals = await apply()) {
      await sleepUntil(context.now() + RETRY_INTERVAL);
      isLastTry = connection.link.carrier || context.now() >= deadline;
    }
    // As in NetworkManager, these do not fail the profile: the card's own link works, and a boot may depend on it.
    refusals.forEach(warn);
  }

  protected reset(link: Link): Promise<void> {
    return resetSriov(this.host.context, link);
  }
}
