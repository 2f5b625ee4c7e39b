import type { Instant } from '../../../../base/time.ts';
import type { ActiveConnection } from '../../../device/device.ts';
import { ActivationIp } from '../../ip-config.ts';
import type { Step, StepHost } from '../../step.ts';

/** Keeps IP off a card that carries a PPP session, and removes what its last profile left there. */
export class BareCardStep implements Step {
  #ip: ActivationIp | undefined;

  constructor(readonly host: StepHost) {}

  async run(): Promise<void> {
    const { network, engine, connection, changed, until } = this.host;
    const { device, effective, uuid, manual, mayCarryRoot } = connection;
    if (!device) return;
    const bare = { connection: effective.connection, ipv4: { method: 'disabled' }, ipv6: { method: 'disabled' } };
    const card = { device, link: device.link, effective: bare, uuid, manual, mayCarryRoot } as ActiveConnection;
    const ip = new ActivationIp(network, card, engine.hostname, changed);
    const earlier = engine.earlierReport(device);
    // After an earlier session, the report's addresses are those of the PPP link.
    await ip.prepare(device, earlier?.ipInterface === undefined ? earlier : undefined);
    ip.stack?.start();
    this.#ip = ip;
    await until(() => Boolean(ip.stack?.settled));
    this.#ip = undefined;
  }

  tick(now: Instant): Instant {
    return this.#ip?.tick(now, false, () => {}) ?? Infinity;
  }
}
