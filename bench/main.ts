// Runs us and the peers alternately, each time in a new lab. docs/performance.md has the method.
import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { cpus, release, totalmem } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { messageOf } from '../src/base/errors.ts';
import { Lab } from '../test/support/network-lab.ts';
import { PROJECT } from '../test/support/project.ts';
import { ROWS as DAEMON_ROWS } from './daemon.ts';
import { ROWS as DHCP_ROWS } from './dhcp.ts';
import { ROWS as DOT1X_ROWS } from './dot1x.ts';
import type { Contender, Row } from './row.ts';
import { ROWS as STATIC_ROWS } from './static.ts';
import { ROWS as STORM_ROWS } from './storm.ts';
import { HEADER, rowLines, type Samples, withResults } from './table.ts';

const USAGE = 'usage: npm run bench -- [--write] [--runs N] [--only PROGRAM]... [--list] [ROW...]';
const PAGE = join(PROJECT, 'docs/performance.md');
const MAX_RUNS = 15;
const MIN_RUNS = 3;
/** A contender that has had its fewest runs stops after this long; one that takes as long in a single run, at once. */
const BUDGET_MS = 4000;
const SLOW_RUN_MS = 8000;

async function runOnce(contender: Contender): Promise<number[]> {
  // `npm run bench` lays the peers over /usr once, so no run pays for a cold overlay.
  const lab = new Lab();
  try {
    await lab.ready;
    await lab.sh('ip link set lo up; ip -n net link set lo up');
    return [await contender(lab)].flat();
  } finally {
    await lab.close();
  }
}

async function sample(row: Row, only: readonly string[] | undefined, runs: number | undefined): Promise<Samples> {
  const entries = Object.entries(row.contenders)
    .filter(([name], at) => at === 0 || !only || only.some((part) => name.includes(part)))
    .map(([name, contender]) => ({ name, contender, results: [] as number[][], spent: 0, finished: false }));
  for (let round = 1; round <= (runs ?? row.maxRuns ?? MAX_RUNS); round++) {
    for (const entry of entries.filter(({ finished }) => !finished)) {
      const started = performance.now();
      try {
        entry.results.push(await runOnce(entry.contender));
      } catch (error) {
        console.error(`${row.name}: ${entry.name} did not do the work: ${messageOf(error)}`);
        Object.assign(entry, { results: [], finished: true });
        process.exitCode = 1;
      }
      entry.spent += performance.now() - started;
      const enough = entry.spent > (round >= MIN_RUNS ? BUDGET_MS : SLOW_RUN_MS);
      entry.finished ||= runs === undefined && enough && round >= (row.minRuns ?? 1);
    }
  }
  return new Map(entries.map(({ name, results }) => [name, results]));
}

function caption(): string {
  const version = (program: string, ...args: string[]): string | undefined =>
    /\d+(\.\d+)*/.exec(execFileSync(program, args, { encoding: 'utf8' }))?.[0];
  const machine = `${cpus().length} cores of ${cpus()[0]?.model.trim()}, ${Math.round(totalmem() / 2 ** 30)} GiB`;
  return [
    `${machine}, Linux ${/^[\d.]+/.exec(release())}, Node.js ${process.versions.node}.`,
    `NetworkManager ${version('NetworkManager', '--version')}, systemd ${version('networkctl', '--version')},`,
    `dhcpcd ${version('dhcpcd', '--version')}, BusyBox ${version('busybox', '--help')}.`,
  ].join('\n');
}

async function main(): Promise<void> {
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: {
      write: { type: 'boolean' },
      list: { type: 'boolean' },
      runs: { type: 'string' },
      only: { type: 'string', multiple: true },
    },
  });
  const rows = [...DHCP_ROWS, ...DOT1X_ROWS, ...STATIC_ROWS, ...STORM_ROWS, ...DAEMON_ROWS];
  const names = rows.map(({ name }) => name);
  const stray = positionals.find((name) => !names.includes(name));
  if (stray !== undefined) throw new Error(`there is no row '${stray}'; choose from ${names.join(', ')}`);
  if (values.runs !== undefined && !/^[1-9]\d*$/.test(values.runs)) throw new Error('--runs needs a number from 1 up');
  if (values.write && values.only) throw new Error('--write needs every program: leave out --only');
  if (values.list) return console.log(rows.map(({ name, figures }) => `${name}: ${figures[0].title}`).join('\n'));

  console.log([caption(), '', ...HEADER].join('\n'));
  for (const row of rows.filter(({ name }) => positionals.length === 0 || positionals.includes(name))) {
    const lines = rowLines(row, await sample(row, values.only, Number(values.runs) || undefined));
    console.log(lines.join('\n'));
    if (values.write) {
      writeFileSync(PAGE, withResults(readFileSync(PAGE, 'utf8'), names, new Map([[row.name, lines]]), caption()));
    }
  }
}

main().catch((error) => {
  console.error(`${messageOf(error)}\n${USAGE}`);
  process.exitCode = 2;
});
