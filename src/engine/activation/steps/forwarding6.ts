import { conf6 } from '../../ip/kernel6.ts';
import { Sysctls } from '../../ip/sysctl.ts';
import type { Step, StepHost } from '../step.ts';

/** Applies `ipv6.forwarding`. */
export class Forwarding6Step implements Step {
  readonly #sysctls: Sysctls;

  constructor(readonly host: StepHost) {
    this.#sysctls = new Sysctls(host.context, () => host.connection.link.name);
  }

  async run(): Promise<void> {
    const { context, connection } = this.host;
    const value = String(connection.effective.ipv6?.forwarding);
    // `forwarding` only makes the link call itself a router. `force_forwarding`, from Linux 6.17, passes its packets on.
    for (const setting of [conf6('forwarding'), conf6('force_forwarding')])
      if (this.#sysctls.get(setting) !== value) this.#sysctls.borrow(setting, value);
    const ofAll = this.#sysctls.get(conf6('forwarding'), 'all');
    if (ofAll === undefined || ofAll === value || this.#sysctls.get(conf6('force_forwarding')) === '1') return;
    const problem = `ipv6.forwarding cannot overrule net.ipv6.conf.all.forwarding=${ofAll} on this kernel`;
    context.log('warning', 'IP6', `${connection.name}: ${problem}; change that sysctl, or use a firewall`);
  }

  reapply(): Promise<void> {
    return this.run();
  }

  async undo(): Promise<void> {
    this.#sysctls.restore();
  }
}
