// A room of machines that boot at the same instant, against one dnsmasq.
import assert from 'node:assert/strict';
import { OFFICE } from '../test/support/network-lab.ts';
import { SCRATCH } from '../test/support/sandbox.ts';
import * as start from './programs.ts';
import type { Contender, Row } from './row.ts';

const MACHINES = 100;
const GATE = `${SCRATCH}/gate`;

const COUNT_REQUESTS = `table ip bench {
  chain input {
    type filter hook input priority 0
    iifname lan udp dport 67 counter
  }
}`;

const machineScript = (program: string): string => `exec 7<${GATE}
mount -t tmpfs -o noexec tmpfs /run
mount -t tmpfs tmpfs /var/lib
mount -o remount,bind,ro /sys
echo waiting
flock --shared 7
${program} >/dev/null
echo done
`;

/** Each machine has its own network and /run, and waits for the gate's lock. */
const START_MACHINES = `exec 9>${GATE}; flock 9
for n in $(seq ${MACHINES}); do ip netns exec m$n timeout 60 sh -e ${SCRATCH}/machine 9>&- </dev/null & done
read -r go; flock --unlock 9; wait`;

const storm =
  (program: string, conflictTime: number): Contender =>
  async (lab) => {
    const names = Array.from({ length: MACHINES }, (_, at) => `m${at + 1}`);
    await lab.lan('lan', `${OFFICE.router}/24`);
    await lab.ip(...names.map((name) => `netns add ${name}`));
    await lab.netIp(...names.map((name) => `link add ${name} up master lan type veth peer name eth0 netns ${name}`));
    await lab.dnsmasq('lan', '--dhcp-range=198.51.100.10,198.51.100.250,1h');
    await lab.must('nft -f -', { side: 'net', input: COUNT_REQUESTS });
    start.detectConflicts(lab, conflictTime);
    lab.files.write(`${SCRATCH}/machine`, machineScript(program));
    const room = await lab.spawn(['sh', '-ec', START_MACHINES]);
    await room.waitFor(new RegExp(`(waiting\n){${MACHINES}}`));

    const started = performance.now();
    room.child.stdin?.end('go\n');
    const { stdout, stderr } = await room.exited;
    const time = performance.now() - started;

    assert.equal(stdout.match(/^done$/gm)?.length, MACHINES, `some failed: ${stderr.slice(-2000)}`);
    const shown = await lab.sh(names.map((name) => `ip -n ${name} -4 -oneline address show eth0`).join('\n'));
    assert.equal(new Set(shown.match(/inet \S+/g)).size, MACHINES, 'distinct addresses');
    const [, packets] = /packets (\d+)/.exec(await lab.must('nft list ruleset', { side: 'net' })) ?? [];
    return [time, Number(packets) / MACHINES];
  };

export const ROWS: Row[] = [
  {
    name: 'storm',
    figures: [
      { title: `${MACHINES} machines at once, until the last is ready`, unit: 'ms' },
      { title: `${MACHINES} machines at once, DHCP packets from each`, unit: 'packets' },
    ],
    // One late machine decides a run, and can double its time, so a few runs tell little.
    minRuns: 9,
    maxRuns: 9,
    contenders: {
      [start.US]: storm(start.ours('ip=dhcp'), -1),
      [start.STOCK]: storm(start.stock('ip=dhcp'), start.STOCK_CONFLICT_TIME),
    },
  },
];
