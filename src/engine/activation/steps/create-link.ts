import { parentDevice } from '../../device/network.ts';
import { parentOf } from '../../links/index.ts';
import { obtainLink } from '../link-setup.ts';
import type { Step, StepHost } from '../step.ts';

/** Creates a virtual link once its parent is set up, or adopts the link that is there. */
export class CreateLinkStep implements Step {
  constructor(readonly host: StepHost) {}

  async run(): Promise<void> {
    const { network, engine, connection, until } = this.host;
    const { profile } = connection;
    const isParentReady = (): boolean => {
      const parent = parentDevice(network, profile);
      if (!parent) return !parentOf(profile);
      return parent.current ? !parent.current.isUnderWay || parent.current.hasLink : !engine.isMaking(parent.link.name);
    };
    await until(isParentReady, () => 'cannot be created before its parent link; check the name of that');
    await obtainLink(this.host);
  }

  async reapply(changesLink: boolean): Promise<void> {
    if (changesLink) await obtainLink(this.host);
  }
}
