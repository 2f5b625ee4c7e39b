import type { Diagnostic } from '../../../src/base/diagnostic.ts';
import { messageOf } from '../../../src/base/errors.ts';
import { type Client, readTables, type Tables, transact } from '../../../src/open-vswitch/database.ts';
import { type Membership, membershipOf, staleRemovals } from '../../../src/open-vswitch/membership.ts';
import { literal, type WantedRow } from '../../../src/open-vswitch/rows.ts';
import type { Profile } from '../../../src/profile/profile.ts';

export interface SwitchChange {
  readonly action: 'add-ovs' | 'change-ovs' | 'remove-ovs';
  readonly kind: string;
  readonly name: string;
  /** The bridge of a port, or the port of an interface. */
  readonly within: string | undefined;
  /** The columns of a row that is changed, as ovs-vsctl(8) would set them. */
  readonly columns: readonly string[];
}

type Table = keyof Tables;

const TABLES: readonly Table[] = ['Bridge', 'Port', 'Interface'];

/** Compares Open vSwitch's database with the profiles. A row that several links share is listed with the first. */
export class PlannedSwitch {
  readonly diagnostics: Diagnostic[] = [];
  /** As they will be once the rows that have been listed for removal are gone. */
  #tables: Tables | undefined;
  readonly #listed = new Set<string>();

  constructor(
    private readonly client: Client,
    private readonly all: readonly Profile[],
  ) {}

  async changesOf(profile: Profile, name: string): Promise<SwitchChange[]> {
    let membership: Membership;
    try {
      membership = membershipOf(profile, name, this.all);
    } catch (error) {
      this.#warn(`${name} cannot join Open vSwitch`, error);
      return [];
    }
    this.#tables ??= await readTables(this.client).catch((error) => {
      this.#warn("Open vSwitch's database cannot be read, so the plan takes it as empty", error);
      return { Bridge: [], Port: [], Interface: [] };
    });
    const { bridge, ports } = membership;
    const changes = [...this.#remove(this.#tables, membership), ...(await this.#ensure('Bridge', bridge))];
    for (const port of ports) {
      changes.push(...(await this.#ensure('Port', port, bridge)));
      for (const row of port.interfaces) changes.push(...(await this.#ensure('Interface', row, port)));
    }
    return changes;
  }

  #warn(message: string, error: unknown): void {
    this.diagnostics.push({ severity: 'warning', message, fix: messageOf(error) });
  }

  #remove(tables: Tables, membership: Membership): SwitchChange[] {
    const gone = new Set(staleRemovals(tables, membership).map((command) => command.at(-1)));
    const changes: SwitchChange[] = [];
    const rest = { ...tables };
    for (const [depth, table] of TABLES.entries()) {
      for (const { uuid, name, children } of tables[table].filter((row) => gone.has(row.uuid))) {
        for (const child of children) gone.add(child);
        const within = tables[TABLES[depth - 1] ?? table].find((above) => above.children.includes(uuid))?.name;
        changes.unshift({ action: 'remove-ovs', kind: table.toLowerCase(), name, within, columns: [] });
      }
      rest[table] = tables[table].filter(({ uuid }) => !gone.has(uuid));
    }
    this.#tables = rest;
    return changes;
  }

  async #ensure(table: Table, { name, columns }: WantedRow, above?: WantedRow): Promise<SwitchChange[]> {
    if (this.#listed.has(`${table} ${name}`)) return [];
    this.#listed.add(`${table} ${name}`);
    const row = { kind: table.toLowerCase(), name, within: above?.name };
    if (!this.#tables?.[table].some((each) => each.name === name)) return [{ action: 'add-ovs', ...row, columns: [] }];
    // `find` takes a condition in the syntax of `set`, and prints one line with the rows that meet it.
    const queries = columns.map((column) => ['--columns=name', 'find', table, `name=${literal(name)}`, column]);
    const answers = (await transact(this.client, queries)).split('\n').filter((line) => line.startsWith('{'));
    const differing = columns.filter((_, at) => JSON.parse(answers[at] ?? '{}').data?.length !== 1);
    return differing.length > 0 ? [{ action: 'change-ovs', ...row, columns: differing }] : [];
  }
}
