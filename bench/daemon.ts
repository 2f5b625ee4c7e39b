// What a daemon costs while it runs.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { eventually } from '../test/support/eventually.ts';
import { type Lab, OFFICE } from '../test/support/network-lab.ts';
import { DAEMON } from '../test/support/project.ts';
import { elapsed } from './measure.ts';
import { STOCK } from './programs.ts';
import type { Figure, Row } from './row.ts';
import { median } from './table.ts';

/** This outlasts the work that follows a start or a burst of events. */
const SETTLE_MS = 30_000;
const WATCH_SECONDS = 20;
const CHURN = 300;
const ROUNDS = 1000;
const PROFILES = 200;
const NMCLI_DAEMONS = 9;
const NMCLI_RUNS = 5;
const TICKS_PER_SECOND = 100;

const profile = (nic: string, ipv4: string): string =>
  `[connection]\nid=${nic}\ntype=ethernet\ninterface-name=${nic}\n[ipv4]\n${ipv4}\n[ipv6]\nmethod=disabled\n`;

/** Reads a running daemon's counters from /proc. */
class Gauge {
  constructor(
    private readonly lab: Lab,
    private readonly pid: number,
  ) {}

  get wakeUps(): number {
    const threads = this.lab.files.list(`/proc/${this.pid}/task`);
    return threads.reduce((sum, thread) => sum + this.#status('voluntary_ctxt_switches', `task/${thread}/`), 0);
  }

  get cpuSeconds(): number {
    const fields = this.lab.files.read(`/proc/${this.pid}/stat`).replace(/.*\) /, '').split(' ');
    return (Number(fields[11]) + Number(fields[12])) / TICKS_PER_SECOND;
  }

  get megabytes(): number {
    return (this.#status('VmRSS') * 1024) / 1e6;
  }

  get descriptors(): number {
    return this.lab.files.list(`/proc/${this.pid}/fd`).length;
  }

  #status(name: string, thread = ''): number {
    return Number(
      new RegExp(`^${name}:\\s*(\\d+)`, 'm').exec(this.lab.files.read(`/proc/${this.pid}/${thread}status`))?.[1],
    );
  }
}

const holds = (lab: Lab, nic: string, address: string): Promise<void> =>
  eventually(async () => assert.deepEqual(await lab.addresses(nic, 4), [address]));

/** Each daemon has a bus and a leased address, and must still configure a new card after the work. */
function row(name: string, figures: Figure[], work: (lab: Lab, gauge: Gauge) => Promise<number[]>, spares = 0): Row {
  const contender = (program: string) => async (lab: Lab) => {
    lab.files.write('/etc/NetworkManager/conf.d/bench.conf', '[main]\nno-auto-default=*\n[logging]\nlevel=WARN\n');
    lab.profile('eth0', profile('eth0', 'method=auto'));
    lab.profile('last', profile('last', 'method=manual\naddress1=203.0.113.20/24'));
    lab.profile('brief', profile('brief', 'method=manual\ndad-timeout=0\naddress1=203.0.113.21/32'));
    for (let at = 0; at < spares; at++)
      lab.profile(`spare${at}`, profile(`spare${at}`, `method=manual\naddress1=198.18.${at}.2/24,198.18.${at}.1`));
    await Promise.all([lab.office(), lab.systemBus()]);
    const { pid } = await lab.spawn([program, '--no-daemon']);
    await holds(lab, 'eth0', `${OFFICE.address}/24`);
    const results = await work(lab, new Gauge(lab, pid));
    await lab.nic('last', 'lan');
    await holds(lab, 'last', '203.0.113.20/24');
    return results;
  };
  return {
    name,
    figures,
    maxRuns: 1,
    contenders: { 'nm-daemon': contender(DAEMON), [STOCK]: contender('NetworkManager') },
  };
}

const addressOf = (at: number): string => `2001:db8:${(at >> 16).toString(16)}:${(at & 0xffff).toString(16)}::/64`;

async function idle(_: Lab, gauge: Gauge): Promise<number[]> {
  await sleep(SETTLE_MS);
  const earlier = gauge.wakeUps;
  await sleep(WATCH_SECONDS * 1000);
  return [gauge.wakeUps - earlier, gauge.megabytes];
}

async function churn(lab: Lab, gauge: Gauge): Promise<number[]> {
  await sleep(SETTLE_MS / 3);
  const router = await lab.spawn('ip -batch -');
  const earlier = gauge.cpuSeconds;
  const started = performance.now();
  for (let at = 0; at < CHURN * WATCH_SECONDS; at++) {
    await sleep(Math.max(0, started + (at * 1000) / CHURN - performance.now()));
    router.child.stdin.write(`route replace 198.18.${at % 251}.0/24 via 198.51.100.${2 + (at % 7)} proto bgp\n`);
  }
  router.child.stdin.end();
  assert.equal((await router.exited).status, 0);
  return [(100 * (gauge.cpuSeconds - earlier)) / WATCH_SECONDS];
}

async function fullTable(lab: Lab, gauge: Gauge): Promise<number[]> {
  await lab.sysctl('net/ipv6/conf/lo/disable_ipv6', 0);
  const earlier = gauge.megabytes;
  const input = Array.from({ length: 500_000 }, (_, at) => `route add ${addressOf(at)} dev lo proto bgp\n`).join('');
  await lab.must('ip -6 -batch -', { input, timeout: 600_000 });
  await sleep(SETTLE_MS / 3);
  return [gauge.megabytes - earlier];
}

/** The growth over ROUNDS of the script, once as many have let heaps and caches reach their size. */
const repeating = (script: string) => async (lab: Lab, gauge: Gauge) => {
  const batch = async (): Promise<[number, number]> => {
    await lab.sh(`for round in $(seq ${ROUNDS}); do ${script}; done`, { timeout: 600_000 });
    await holds(lab, 'eth0', `${OFFICE.address}/24`);
    await sleep(SETTLE_MS);
    return [gauge.megabytes, gauge.descriptors];
  };
  const [earlier, later] = [await batch(), await batch()];
  return [later[0] - earlier[0], later[1] - earlier[1]];
};

/** With their arguments. They run in this order, so that `delete` finds what `add` made. */
const NMCLI_COMMANDS = Object.entries({
  general: '',
  'connection show': '',
  'device status': '',
  'device show': '',
  'connection modify': 'spare0 ipv4.route-metric $RANDOM',
  'connection add': 'type ethernet con-name added ifname added',
  'connection delete': 'added',
  'connection up': 'brief',
  'connection reload': '',
});

/** The daemon's first client, and then the median of each command. */
async function nmcli(lab: Lab): Promise<number[]> {
  await lab.nic('brief', 'lan');
  await holds(lab, 'brief', '203.0.113.21/32');
  await sleep(SETTLE_MS / 10);
  const first = await elapsed(lab, 'nmcli connection show');
  const times = NMCLI_COMMANDS.map((): number[] => []);
  for (let run = 0; run < NMCLI_RUNS; run++)
    for (const [at, [command, args]] of NMCLI_COMMANDS.entries())
      times[at].push(await elapsed(lab, `nmcli ${command} ${args}`));
  assert.equal((await lab.must('nmcli -g NAME connection show')).match(/^(spare|added)/gm)?.length, PROFILES);
  return [first, ...times.map(median)];
}

const growth = (work: string): Figure[] => [
  { title: `Daemon: memory gained over ${work}`, unit: 'MB' },
  { title: `Daemon: descriptors gained over ${work}`, unit: '' },
];

export const ROWS: Row[] = [
  row(
    'idle',
    [
      { title: `Daemon: wake-ups in ${WATCH_SECONDS} idle seconds`, unit: '' },
      { title: 'Daemon: memory when idle', unit: 'MB' },
    ],
    idle,
  ),
  {
    ...row(
      'nmcli',
      ['the first `nmcli connection show`', ...NMCLI_COMMANDS.map(([command]) => `\`nmcli ${command}\``)].map(
        (what) => ({
          title: `Daemon: ${what} with ${PROFILES} profiles`,
          unit: 'ms',
        }),
      ),
      nmcli,
      PROFILES,
    ),
    minRuns: NMCLI_DAEMONS,
    maxRuns: NMCLI_DAEMONS,
  },
  row('churn', [{ title: `Daemon: share of a core while ${CHURN} foreign routes change a second`, unit: '%' }], churn),
  row('full-table', [{ title: 'Daemon: memory gained with 500,000 foreign routes', unit: 'MB' }], fullTable),
  row(
    'flaps',
    growth('1,000 carrier flaps'),
    repeating('for state in down up; do ip -n net link set to-eth0 $state; sleep 0.01; done'),
  ),
  row(
    'hotplug',
    growth('1,000 links added and removed'),
    repeating(
      'ip link add brief type veth peer name brief netns net; ip -n net link set brief up; sleep 0.02; ip link del brief',
    ),
  ),
];
