// One machine that asks dnsmasq for its address.
import assert from 'node:assert/strict';
import { type Lab, OFFICE } from '../test/support/network-lab.ts';
import { elapsed, peakMemory } from './measure.ts';
import * as start from './programs.ts';
import { NODE, ON_NODE, type Program, STOCK, US } from './programs.ts';
import type { Contender, Row } from './row.ts';

interface Job {
  readonly cmdline?: string;
  readonly conflictTime?: number;
  readonly dnsmasq?: readonly string[];
  readonly measure?: typeof elapsed;
  prepare?(lab: Lab): Promise<unknown>;
  check?(lab: Lab): Promise<void>;
}

const LOSE_TWO = `table ip bench {
  chain input {
    type filter hook input priority 0
    iifname lan udp dport 67 numgen inc mod 1000000 < 2 counter drop
  }
}`;

function contenders(job: Job, others: Readonly<Record<string, Program>>): Record<string, Contender> {
  const { cmdline = 'ip=dhcp', conflictTime = 0, dnsmasq = [], measure = elapsed } = job;
  const run = (program: Program) => async (lab: Lab) => {
    await lab.office(...dnsmasq);
    await job.prepare?.(lab);
    start.detectConflicts(lab, conflictTime);
    const result = await measure(lab, program(lab));
    const shown = await lab.sh('ip -4 address show eth0; ip route show default');
    assert.ok(shown.includes(`inet ${OFFICE.address}/24`), 'it has no address');
    assert.ok(shown.includes(`default via ${OFFICE.router}`), 'it has no default route');
    await job.check?.(lab);
    return result;
  };
  const programs = {
    [US]: () => start.ours(cmdline),
    [ON_NODE]: () => start.oursOnNode(cmdline),
    [STOCK]: () => start.stock(cmdline),
    ...others,
  };
  return Object.fromEntries(Object.entries(programs).map(([name, program]) => [name, run(program)]));
}

const NETWORKD_IPV4 = 'DHCP=ipv4\nIPv6AcceptRA=no\nLinkLocalAddressing=no';

const PEERS = {
  'systemd-networkd': start.networkd({ 'eth*': NETWORKD_IPV4 }, '--any --ipv4 --operational-state=routable'),
  dhcpcd: start.dhcpcd('-4 --noarp'),
  'busybox udhcpc': start.udhcpc(),
  'klibc ipconfig': start.ipconfig(':::::eth0:dhcp'),
};

export const ROWS: Row[] = [
  {
    name: 'dhcp',
    figures: [{ title: '`ip=dhcp`, conflict detection off', unit: 'ms' }],
    contenders: {
      ...contenders({}, { ...PEERS, 'our generator, then the runner': () => start.oursInTwoSteps('ip=dhcp') }),
      [NODE]: (lab) => elapsed(lab, start.BARE_NODE),
    },
  },
  {
    name: 'conflicts',
    figures: [{ title: '`ip=dhcp`, conflict detection on', unit: 'ms' }],
    contenders: {
      ...contenders({ conflictTime: start.STOCK_CONFLICT_TIME }, { 'busybox udhcpc': start.udhcpc('-a200') }),
      [US]: contenders({ conflictTime: -1 }, {})[US],
      'nm-configure, `ipv4.dad-timeout=200`': contenders({ conflictTime: start.STOCK_CONFLICT_TIME }, {})[US],
    },
  },
  {
    name: 'dual-stack',
    figures: [{ title: '`ip=dhcp,dhcp6`', unit: 'ms' }],
    contenders: contenders(
      {
        cmdline: 'ip=dhcp,dhcp6',
        dnsmasq: ['--enable-ra', '--dhcp-range=2001:db8:1::100,2001:db8:1::1ff,64,1h'],
        check: async (lab) => assert.match(await lab.must('ip -6 address show eth0'), /2001:db8:1::1/, 'no DHCPv6'),
      },
      {
        'systemd-networkd': start.networkd({ eth0: 'DHCP=yes' }, '--ipv4 --ipv6 --interface=eth0:routable'),
      },
    ),
  },
  {
    name: 'no-cable',
    figures: [{ title: 'Second card with no cable', unit: 'ms' }],
    contenders: contenders(
      { prepare: (lab) => lab.nic('eth1') },
      {
        'systemd-networkd': PEERS['systemd-networkd'],
        dhcpcd: PEERS.dhcpcd,
        'klibc ipconfig': start.ipconfig('::::::dhcp'),
      },
    ),
  },
  {
    name: 'loss',
    figures: [{ title: 'First two packets lost', unit: 'ms' }],
    contenders: contenders(
      {
        prepare: (lab) => lab.must('nft -f -', { side: 'net', input: LOSE_TWO }),
        check: async (lab) => assert.match(await lab.must('nft list ruleset', { side: 'net' }), /packets 2 /),
      },
      PEERS,
    ),
  },
  {
    name: 'memory',
    figures: [{ title: 'Peak memory, one card', unit: 'MB' }],
    maxRuns: 3,
    contenders: {
      ...contenders(
        { measure: peakMemory },
        { 'busybox udhcpc': PEERS['busybox udhcpc'], 'klibc ipconfig': PEERS['klibc ipconfig'] },
      ),
      [NODE]: (lab) => peakMemory(lab, start.BARE_NODE),
    },
  },
];
