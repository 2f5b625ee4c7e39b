import type { Device } from '../../device/device.ts';
import { lowerDevices, parentDevice } from '../../device/network.ts';
import { parentOf } from '../../links/index.ts';
import { obtainLink } from '../link-setup.ts';
import type { Step, StepHost } from '../step.ts';

/** Waits until the parent, if the profile has one, exists and is set up. */
export function awaitParent({ network, engine, connection: { profile }, until }: StepHost): Promise<void> {
  const isReady = ({ current, link }: Device): boolean =>
    current ? !current.isUnderWay || current.hasLink : !engine.isMaking(link.name);
  const isParentReady = (): boolean =>
    parentDevice(network, profile) ? lowerDevices(network, profile).every(isReady) : !parentOf(profile);
  return until(isParentReady, () => 'cannot be created before its parent link; check the name of that');
}

/** Creates a virtual link once its parent is set up, or adopts the link that is there. */
export class CreateLinkStep implements Step {
  constructor(readonly host: StepHost) {}

  async run(): Promise<void> {
    await awaitParent(this.host);
    await obtainLink(this.host);
  }

  async reapply(changesLink: boolean): Promise<void> {
    if (changesLink) await obtainLink(this.host);
  }
}
