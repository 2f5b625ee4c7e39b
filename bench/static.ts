// Work that waits for no server.
import assert from 'node:assert/strict';
import { type Lab, OFFICE, STATE } from '../test/support/network-lab.ts';
import { elapsed, peakMemory } from './measure.ts';
import * as start from './programs.ts';
import { NODE, ON_NODE, STOCK, US } from './programs.ts';
import type { Contender, Row } from './row.ts';

const ROUTES = 5000;
const FEW_CARDS = 'nm-configure, 20 cards';
const FEW_ROUTES = 'nm-configure, 5,000 routes';
const NO_IPV6 = 'IPv6AcceptRA=no\nLinkLocalAddressing=no';

const upTo = (count: number): number[] => Array.from({ length: count }, (_, at) => at);
const linesOf = (text: string): number => text.split('\n').length - 1;
const cardAddress = (card: number): string => `198.18.${card}.2`;

const cardArguments = (count: number): string =>
  upTo(count)
    .map((card) => `ip=${cardAddress(card)}:::255.255.255.0::eth${card}:none`)
    .join(' ');

const withCards =
  (count: number, program: (cmdline: string, lab: Lab) => string): Contender =>
  async (lab) => {
    const peer = (card: number): string => `name to-eth${card} index ${card + 2000} netns net`;
    await lab.ip(...upTo(count).map((card) => `link add eth${card} index ${card + 1000} type veth peer ${peer(card)}`));
    await lab.sysctl('net/ipv6/conf/all/disable_ipv6', 1, { side: 'net' });
    await lab.netIp(...upTo(count).map((card) => `link set to-eth${card} up`));
    start.detectConflicts(lab, 0);
    const time = await elapsed(lab, program(cardArguments(count), lab));
    assert.equal(linesOf(await lab.must('ip -4 -oneline address show up to 198.18.0.0/15')), count, 'addresses');
    return time;
  };

const cardsByNetworkd = start.networkd(
  Object.fromEntries(upTo(200).map((card) => [`eth${card}`, `${NO_IPV6}\nAddress=${cardAddress(card)}/24`])),
);

const destinations = (count: number): string[] =>
  upTo(count).map((route) => `198.${18 + (route >> 15)}.${(route >> 7) & 255}.${(route & 127) * 2}/31`);

const routesProfile = (count: number): string => `[connection]
id=routes
type=ethernet
interface-name=eth0
[ipv4]
method=manual
address1=${OFFICE.address}/24
${destinations(count)
  .map((to, at) => `route${at + 1}=${to},${OFFICE.router}`)
  .join('\n')}
[ipv6]
method=disabled
`;

const routesByNetworkd = start.networkd({
  eth0: [
    `${NO_IPV6}\nAddress=${OFFICE.address}/24`,
    ...destinations(ROUTES).map((to) => `[Route]\nDestination=${to}\nGateway=${OFFICE.router}`),
  ].join('\n'),
});

const withRoutes =
  (program: start.Program, count = ROUTES, measure = elapsed): Contender =>
  async (lab) => {
    await lab.lan('lan');
    await lab.nic('eth0', 'lan');
    lab.profile('routes', routesProfile(count));
    start.detectConflicts(lab, 0);
    const result = await measure(lab, program(lab));
    assert.equal(linesOf(await lab.must('ip route show root 198.18.0.0/15')), count, 'routes');
    return result;
  };

const tenfold = (title: string, unit: string, measure: typeof elapsed): Omit<Row, 'name'> => ({
  figures: [{ title, unit }],
  maxRuns: 3,
  contenders: {
    [US]: withRoutes(() => start.ours(''), 10 * ROUTES, measure),
    [FEW_ROUTES]: withRoutes(() => start.ours(''), ROUTES, measure),
  },
});

const generating =
  (generator: string | undefined): Contender =>
  async (lab) => {
    const time = await elapsed(lab, `${generator} -- ip=dhcp`);
    assert.match(lab.files.read(`${STATE}/system-connections/default_connection.nmconnection`), /^method=auto$/m);
    return time;
  };

export const ROWS: Row[] = [
  {
    name: 'cards',
    figures: [
      {
        title: '200 static cards',
        unit: 'ms',
      },
    ],
    maxRuns: 7,
    contenders: {
      [US]: withCards(200, start.ours),
      [ON_NODE]: withCards(200, start.oursOnNode),
      [STOCK]: withCards(200, start.stock),
      'systemd-networkd': withCards(200, (_, lab) => cardsByNetworkd(lab)),
      'klibc ipconfig': withCards(200, (cmdline, lab) => start.ipconfig(cmdline)(lab)),
      [FEW_CARDS]: withCards(20, start.ours),
    },
  },
  {
    name: 'routes',
    figures: [{ title: '5,000 static routes', unit: 'ms' }],
    maxRuns: 7,
    contenders: {
      [US]: withRoutes(() => start.ours('')),
      [ON_NODE]: withRoutes(() => start.oursOnNode('')),
      [STOCK]: withRoutes(() => start.stock('')),
      'systemd-networkd': withRoutes(routesByNetworkd),
    },
  },
  { name: 'tenfold', ...tenfold('50,000 static routes', 'ms', elapsed) },
  { name: 'tenfold-memory', ...tenfold('Peak memory, 50,000 static routes', 'MB', peakMemory) },
  {
    name: 'generator',
    figures: [{ title: 'Generator alone', unit: 'ms' }],
    contenders: {
      [US]: generating(start.OUR_GENERATOR),
      [ON_NODE]: generating(start.OUR_GENERATOR_ON_NODE),
      [STOCK]: generating(start.STOCK_GENERATOR),
      [NODE]: (lab) => elapsed(lab, start.BARE_NODE),
    },
  },
];
