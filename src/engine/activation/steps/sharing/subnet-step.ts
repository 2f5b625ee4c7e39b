import { familyOf } from '../../../../net/ip.ts';
import { findDnsmasq } from '../../../../sharing/dhcp-server.ts';
import { chooseFirewall } from '../../../../sharing/firewall.ts';
import { sharingProblems, spareAddress } from '../../../../sharing/subnet.ts';
import type { Step, StepHost } from '../../step.ts';

/** The name goes into dnsmasq's options and into firewall rules, where other characters have a meaning. */
const PLAIN_NAME = /^\w[\w.-]*$/;

/** Makes sure that the link can be shared before it gets an address, and picks one if the profile has none. */
export class SharedSubnetStep implements Step {
  constructor(readonly host: StepHost) {}

  async run(): Promise<void> {
    const { context, network, connection } = this.host;
    const [problem] = sharingProblems(connection.effective);
    if (problem) throw new Error(`${problem.property}: ${problem.message}; ${problem.fix}`);
    if (!PLAIN_NAME.test(connection.name))
      throw new Error('cannot be shared under this name; use only letters, digits, dots, dashes and underscores');
    findDnsmasq(context.platform);
    chooseFirewall(context.platform, context.config);

    const { kernel } = context.platform;
    const { stack, effective, link } = connection;
    if (!stack || effective.ipv4?.addresses?.length || stack.ipv4.shared.length > 0) return;
    const taken = [...network.devices.values()]
      .filter((device) => device.link.index !== link.index)
      .flatMap((device) => [...kernel.addresses(device.link.index), ...(device.current?.stack?.ipv4.shared ?? [])])
      .filter(({ address }) => familyOf(address) === 4);
    const address = spareAddress(kernel.addresses(link.index), taken);
    if (!address) throw new Error('every subnet of 10.42.0.0/16 is in use; add address1=ADDRESS/LENGTH to [ipv4]');
    stack.ipv4.shared = [address];
    if (stack.started) stack.ipv4.reconfigure();
  }

  reapply(): Promise<void> {
    return this.run();
  }
}
