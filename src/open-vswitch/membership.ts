/** The rows that a link needs in the database, and those that are in its way. A run and `plan` both ask this. */
import { printable } from '../base/text.ts';
import { isLinklessOvsType, ovsControllerOf, ovsInterfaceType } from '../profile/open-vswitch.ts';
import { type Profile, valueOf } from '../profile/profile.ts';
import { type Command, removals, type Tables, type WantedPort } from './database.ts';
import { bridgeRow, interfaceRow, portRow, type WantedRow } from './rows.ts';

export interface Membership {
  readonly bridge: WantedRow;
  /** The link's own port comes first, and then those of the bridge's patches and DPDK interfaces. */
  readonly ports: readonly WantedPort[];
  /** The UUIDs of all profiles. */
  readonly known: ReadonlySet<string>;
}

function controllerOf(profile: Profile, all: readonly Profile[]): Profile {
  const found = ovsControllerOf(profile, all);
  if (found) return found;
  const { id, controller = '', 'port-type': type = 'ovs-bridge' } = profile.connection;
  throw new Error(`there is no ${type} profile '${printable(controller)}'; check connection.controller in '${id}'`);
}

/** It throws if the profiles do not make up a bridge and a port for the link `name`. */
export function membershipOf(profile: Profile, name: string, all: readonly Profile[]): Membership {
  const port = controllerOf(profile, all);
  const bridge = controllerOf(port, all);
  const ports = [{ ...portRow(port), interfaces: [interfaceRow(profile, name)] }];
  for (const linkless of all.filter((other) => isLinklessOvsType(ovsInterfaceType(other)))) {
    const own = valueOf(linkless, 'connection', 'autoconnect') && ovsControllerOf(linkless, all);
    if (!own || ovsControllerOf(own, all) !== bridge) continue;
    const row = portRow(own);
    const bond = ports.find((other) => other.name === row.name);
    if (bond) bond.interfaces.push(interfaceRow(linkless));
    else ports.push({ ...row, interfaces: [interfaceRow(linkless)] });
  }
  const known = new Set([profile, ...all].map(({ connection }) => connection.uuid));
  return { bridge: bridgeRow(bridge), ports, known };
}

/** The database outlasts a boot, so it may hold interfaces whose profiles have since been moved or deleted. */
export const staleRemovals = (tables: Tables, { bridge, ports, known }: Membership): Command[] =>
  removals(tables, ({ name, owner }, inPort, inBridge) => {
    const home = ports.find(({ interfaces }) => interfaces.some((row) => row.name === name));
    if (home) return home.name !== inPort.name || bridge.name !== inBridge.name;
    return owner !== undefined && !known.has(owner);
  });
