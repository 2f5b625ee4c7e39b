import { relyOn } from '../link-setup.ts';
import type { Step, StepHost } from '../step.ts';

/** The kernel takes the ports of an HSR or PRP link only as it creates the link, so all of them must be there first. */
export class HsrPortsStep implements Step {
  constructor(readonly host: StepHost) {}

  async run(): Promise<void> {
    const { network, engine, connection, until } = this.host;
    const { port1, port2, interlink } = connection.effective.hsr ?? {};
    const names = [port1, port2, interlink].filter((name) => name !== undefined);
    const isMissing = (name: string): boolean => {
      const port = network.deviceNamed(name);
      if (!port || port.managed.by === 'udev-pending') return true;
      return port.current ? port.current.isUnderWay && !port.current.hasLink : engine.isMaking(name);
    };
    await until(
      () => !names.some(isMissing),
      () => `cannot be created before its port ${names.find(isMissing)}; check the names in [hsr]`,
    );
    for (const name of names) await relyOn(network, network.deviceNamed(name));
  }
}
