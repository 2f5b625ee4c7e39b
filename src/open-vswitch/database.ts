import type { ReadOnlyFiles } from '../base/files.ts';
import { printable } from '../base/text.ts';
import { seconds } from '../base/time.ts';
import { adviceToInstall } from '../config/missing-program.ts';
import type { Host } from '../platform-api.ts';
import { isLinklessOvsType } from '../profile/open-vswitch.ts';
import { literal, OWNER_KEY, type WantedRow } from './rows.ts';

const PATIENCE_SECONDS = 20;

export interface Client {
  readonly host: Pick<Host, 'findProgram' | 'run'>;
  readonly files: ReadOnlyFiles;
  /** A database that does not answer at once is an error. Otherwise it is waited for, as it may still be starting. */
  readonly isImpatient?: boolean;
}

/** A bridge, a port or an interface as the database has it. */
export interface Row {
  readonly uuid: string;
  readonly name: string;
  /** The UUID of the profile that it was made for. */
  readonly owner: string | undefined;
  /** The UUIDs of a bridge's ports, or of a port's interfaces. */
  readonly children: readonly string[];
  /** An interface's type. */
  readonly type?: string;
}

export type Tables = Readonly<Record<'Bridge' | 'Port' | 'Interface', readonly Row[]>>;
export type Command = readonly string[];

/** RFC 7047, section 5.1. A set of one is written as its element. */
type Uuid = readonly ['uuid', string];
type Cells = readonly [Uuid, string, readonly ['map', [string, string][]], string | Uuid | readonly ['set', Uuid[]]];

function rowFrom([[, uuid], name, [, ids], last]: Cells): Row {
  const row = { uuid, name, owner: new Map(ids).get(OWNER_KEY) };
  if (typeof last === 'string') return { ...row, children: [], type: last };
  return { ...row, children: last[0] === 'uuid' ? [last[1]] : last[1].map(([, child]) => child) };
}

/** Runs the commands as one transaction, waits until ovs-vswitchd has followed it, and resolves to the output. */
export async function transact({ host, files, isImpatient }: Client, commands: readonly Command[]): Promise<string> {
  if (commands.length === 0) return '';
  const program = host.findProgram('ovs-vsctl');
  if (program === undefined) throw new Error(`ovs-vsctl is missing; ${adviceToInstall(files, 'ovs-vsctl')}`);
  const options = [
    ...(isImpatient ? [] : ['--retry']),
    `--timeout=${PATIENCE_SECONDS}`,
    '--format=json',
    '-vconsole:off',
  ];
  const args = [...options, ...commands.flatMap((command) => ['--', ...command])];
  const { exitCode, output } = await host.run(program, args, { timeout: seconds(PATIENCE_SECONDS + 5) });
  if (exitCode === 0) return output;
  if (isImpatient) throw new Error('check that ovsdb-server runs, and run this as root');
  if (exitCode !== 1) throw new Error('Open vSwitch did not answer; start ovsdb-server and ovs-vswitchd');
  throw new Error(`${printable(output.trim())}; check the profiles of the Open vSwitch bridge and port`);
}

export async function readTables(client: Client): Promise<Tables> {
  const lists = Object.entries({ Bridge: 'ports', Port: 'interfaces', Interface: 'type' });
  const commands = lists.map(([table, last]) => [`--columns=_uuid,name,external_ids,${last}`, 'list', table]);
  const lines = (await transact(client, commands)).split('\n').filter((line) => line.startsWith('{'));
  const [Bridge = [], Port = [], Interface = []] = lines.map((line) => (JSON.parse(line).data as Cells[]).map(rowFrom));
  return { Bridge, Port, Interface };
}

/** Removes interfaces, the ports that they leave empty, and bridges of ours that are left with only our linkless ones. */
export function removals(tables: Tables, isGone: (row: Row, port: Row, bridge: Row) => boolean): Command[] {
  const below = ({ children }: Row, rows: readonly Row[]): Row[] => rows.filter(({ uuid }) => children.includes(uuid));
  return tables.Bridge.flatMap((bridge) => {
    const kept: Row[] = [];
    const commands = below(bridge, tables.Port).flatMap((port) => {
      const all = below(port, tables.Interface);
      const gone = all.filter((row) => isGone(row, port, bridge));
      kept.push(...all.filter((row) => !gone.includes(row)));
      if (gone.length === all.length) return [['remove', 'Bridge', bridge.uuid, 'ports', port.uuid]];
      return gone.map(({ uuid }) => ['remove', 'Port', port.uuid, 'interfaces', uuid]);
    });
    const isIdle =
      commands.length > 0 && bridge.owner && kept.every(({ type, owner }) => isLinklessOvsType(type) && owner);
    return isIdle ? [['remove', 'Open_vSwitch', '.', 'bridges', bridge.uuid]] : commands;
  });
}

export interface WantedPort extends WantedRow {
  readonly interfaces: readonly WantedRow[];
}

/** Creates the rows that are missing and changes the others in place, so that traffic is not disturbed. */
export function additions(tables: Tables, bridge: WantedRow, ports: readonly WantedPort[]): Command[] {
  const commands: Command[] = [];
  /** Returns what refers to the row within the transaction. */
  const ensure = (
    table: keyof Tables,
    { name, columns }: WantedRow,
    column?: string,
    children: string[] = [],
  ): string => {
    const uuid = tables[table].find((row) => row.name === name)?.uuid;
    if (uuid !== undefined) {
      commands.push(['set', table, uuid, ...columns]);
      if (column) commands.push(['add', table, uuid, column, ...children]);
      return uuid;
    }
    const id = `@row${commands.length}`;
    const references = column ? [`${column}=${children}`] : [];
    commands.push([`--id=${id}`, 'create', table, `name=${literal(name)}`, ...columns, ...references]);
    return id;
  };
  const portIds = ports.map((port) =>
    ensure(
      'Port',
      port,
      'interfaces',
      port.interfaces.map((row) => ensure('Interface', row)),
    ),
  );
  const bridgeId = ensure('Bridge', bridge, 'ports', portIds);
  return [...commands, ['add', 'Open_vSwitch', '.', 'bridges', bridgeId]];
}
