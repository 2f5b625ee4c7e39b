import { printable } from '../../../base/text.ts';
import { inTurn } from '../../../base/turns.ts';
import { additions, readTables, removals, transact } from '../../../open-vswitch/database.ts';
import { type Membership, membershipOf, staleRemovals } from '../../../open-vswitch/membership.ts';
import type { Ending } from '../../device/device.ts';
import { type Progress, READY, waiting } from '../../progress.ts';
import type { Step, StepHost } from '../step.ts';

/** Makes the link an interface of its Open vSwitch port, and makes that port and its bridge if they are missing. */
export class OpenVswitchStep implements Step {
  progress: Progress = waiting(() => 'waits for Open vSwitch; check that ovsdb-server and ovs-vswitchd run');
  #hasAsked = false;

  constructor(readonly host: StepHost) {}

  async run(): Promise<void> {
    const { network, connection, until } = this.host;
    await this.reapply();
    await until(() => network.deviceNamed(connection.name) !== undefined);
    this.progress = READY;
  }

  async reapply(): Promise<void> {
    const { context, network, connection, untilDone } = this.host;
    const all = network.catalog.all.map(({ profile }) => profile);
    const membership = membershipOf(connection.effective, connection.name, all);
    // Each change is worked out from the tables as they are, so two must not overlap.
    await untilDone(inTurn(context.platform, () => this.#attach(membership)));
  }

  async undo({ keep }: Ending): Promise<void> {
    const { context, connection } = this.host;
    const { platform } = context;
    if (keep === 'link-and-addresses') return;
    await inTurn(platform, async () => {
      if (!this.#hasAsked) return;
      const commands = removals(await readTables(platform), ({ name }) => name === connection.name);
      await transact(platform, commands);
    });
  }

  /** A DPDK interface has no activation of its own to fail. */
  async #warnOfDpdk({ ports }: Membership): Promise<void> {
    const { platform, log } = this.host.context;
    const wanted = ports.flatMap(({ interfaces }) =>
      interfaces.filter(({ columns }) => columns.includes('type="dpdk"')),
    );
    if (wanted.length === 0) return;
    const query = ['--columns=name,error', 'find', 'Interface', 'type=dpdk'];
    for (const [name, error] of JSON.parse(await transact(platform, [query])).data as unknown[][]) {
      if (typeof error !== 'string' || !wanted.some((row) => row.name === name)) continue;
      const fix =
        'check ovs-dpdk.devargs, and that ovs-vswitchd is built with DPDK and has other_config:dpdk-init=true';
      log('warning', 'DEVICE', `Open vSwitch has not taken ${name}: ${printable(error)}; ${fix}`);
    }
  }

  async #attach(membership: Membership): Promise<void> {
    const { context, connection } = this.host;
    const { platform } = context;
    let tables = await readTables(platform);
    const stale = staleRemovals(tables, membership);
    if (stale.length > 0) {
      await transact(platform, stale);
      tables = await readTables(platform);
    }
    this.#hasAsked = true;
    await transact(platform, additions(tables, membership.bridge, membership.ports));
    await this.#warnOfDpdk(membership);
    // The database takes an interface that the switch cannot open, which then gets no port number.
    const query = ['--columns=ofport,error', 'find', 'Interface', `name=${JSON.stringify(connection.name)}`];
    const [[number, error] = []] = JSON.parse(await transact(platform, [query])).data as unknown[][];
    if (typeof number === 'number' && number > 0) return;
    const reason = typeof error === 'string' ? printable(error) : 'it could not make the bridge';
    const fix = 'see the log of ovs-vswitchd, and check that the kernel module openvswitch is available';
    throw new Error(`Open vSwitch has not taken ${connection.name}: ${reason}; ${fix}`);
  }
}
