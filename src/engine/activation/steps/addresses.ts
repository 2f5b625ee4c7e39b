import type { Ending } from '../../device/device.ts';
import type { Step, StepHost } from '../step.ts';

/** Starts DHCP, SLAAC and the static addresses, and waits until the profile has what it requires of them. */
export class AddressesStep implements Step {
  constructor(readonly host: StepHost) {}

  async run(): Promise<void> {
    const { ip, until, isBusy } = this.host;
    const isReady = (): boolean => ip.progress.state === 'ready' && !isBusy();
    ip.start();
    await until(isReady);
    // An address that was added by hand may be the only way to this machine, so it goes only once the profile works.
    if (await ip.removeExternal()) await until(isReady);
  }

  undo(ending: Ending): Promise<void> {
    return this.host.ip.takeDown(ending);
  }
}
