import { printable } from '../../../base/text.ts';
import { additions, readTables, removals, transact, type WantedPort } from '../../../open-vswitch/database.ts';
import { bridgeRow, interfaceRow, portRow, type WantedRow } from '../../../open-vswitch/rows.ts';
import type { Platform } from '../../../platform-api.ts';
import { ovsControllerOf, ovsInterfaceType } from '../../../profile/open-vswitch.ts';
import type { Profile } from '../../../profile/profile.ts';
import type { Ending } from '../../device/device.ts';
import { autoconnects } from '../../profiles/predicates.ts';
import { type Progress, READY, waiting } from '../../progress.ts';
import type { Step, StepHost } from '../step.ts';

const lastInLine = new WeakMap<Platform, Promise<unknown>>();

/** Each change is worked out from the tables as they are, so two must not overlap. */
function inTurn(platform: Platform, change: () => Promise<void>): Promise<void> {
  const result = (lastInLine.get(platform) ?? Promise.resolve()).then(change, change);
  lastInLine.set(platform, result);
  return result;
}

function controllerOf(profile: Profile, all: readonly Profile[]): Profile {
  const found = ovsControllerOf(profile, all);
  if (found) return found;
  const { id, controller = '', 'port-type': type = 'ovs-bridge' } = profile.connection;
  throw new Error(`there is no ${type} profile '${printable(controller)}'; check connection.controller in '${id}'`);
}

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
    const port = controllerOf(connection.effective, all);
    const bridge = controllerOf(port, all);
    const ports = [{ ...portRow(port), interfaces: [interfaceRow(connection.effective, connection.name)] }];
    for (const patch of all.filter((other) => ovsInterfaceType(other) === 'patch' && autoconnects(other))) {
      const own = ovsControllerOf(patch, all);
      if (own && ovsControllerOf(own, all) === bridge)
        ports.push({ ...portRow(own), interfaces: [interfaceRow(patch)] });
    }
    const known = new Set([connection.uuid, ...all.map((profile) => profile.connection.uuid)]);
    const wanted = bridgeRow(bridge);
    await untilDone(inTurn(context.platform, () => this.#attach(wanted, ports, known)));
  }

  async undo({ keep }: Ending): Promise<void> {
    const { context, connection } = this.host;
    const { platform } = context;
    if (keep === 'link-and-addresses') return;
    await inTurn(platform, async () => {
      if (!this.#hasAsked) return;
      await transact(
        platform,
        removals(await readTables(platform), ({ name }) => name === connection.name),
      );
    });
  }

  async #attach(bridge: WantedRow, ports: readonly WantedPort[], known: ReadonlySet<string>): Promise<void> {
    const { context, connection } = this.host;
    const { platform } = context;
    let tables = await readTables(platform);
    // The database outlasts a boot, so it may hold interfaces whose profiles have since been moved or deleted.
    const stale = removals(tables, ({ name, owner }, inPort, inBridge) => {
      const home = ports.find(({ interfaces }) => interfaces.some((row) => row.name === name));
      if (home) return home.name !== inPort.name || bridge.name !== inBridge.name;
      return owner !== undefined && !known.has(owner);
    });
    if (stale.length > 0) {
      await transact(platform, stale);
      tables = await readTables(platform);
    }
    this.#hasAsked = true;
    await transact(platform, additions(tables, bridge, ports));
    // The database takes an interface that the switch cannot open, which then gets no port number.
    const query = ['--columns=ofport,error', 'find', 'Interface', `name=${JSON.stringify(connection.name)}`];
    const [[number, error] = []] = JSON.parse(await transact(platform, [query])).data as unknown[][];
    if (typeof number === 'number' && number > 0) return;
    const reason = typeof error === 'string' ? printable(error) : 'it could not make the bridge';
    const fix = 'see the log of ovs-vswitchd, and check that the kernel module openvswitch is available';
    throw new Error(`Open vSwitch has not taken ${connection.name}: ${reason}; ${fix}`);
  }
}
