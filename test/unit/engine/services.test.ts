// Sharing and LLDP on the simulated machine, where hours pass at once and 10.42.0.0/16 reaches no real kernel.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { STEPS } from '../../../src/engine/activation/steps.ts';
import { decodeAdvertisement } from '../../../src/protocol/ndisc/message.ts';
import { SimulatedServer } from '../../support/simulation/engine.ts';

const SHARED = { connection: {}, ipv4: { method: 'shared' }, ipv6: { method: 'shared' } };
const sharingSteps = STEPS.filter(({ load, appliesTo }) => load && appliesTo(SHARED, {}));

/** An import takes real time, so the fake clock waits after each of the first seconds for those that are under way. */
async function pass({ clock }: SimulatedServer, duration: number): Promise<void> {
  for (let second = 0; second < 10; second++) {
    await clock.run(1000);
    await Promise.all(sharingSteps.map(({ load }) => load()));
    await import('../../../src/engine/activation/steps/lldp/switch-port.ts');
  }
  await clock.run(duration - 10_000);
}

async function listensForLldp(isSilent: boolean, connection = {}): Promise<boolean> {
  const server = new SimulatedServer();
  const { network } = server;
  const { services } = network;
  let listens = false;
  network.services = async () => {
    const sockets = await services();
    const lldp = (...args) => {
      listens = true;
      return sockets.lldp(...args);
    };
    return { ...sockets, lldp };
  };
  if (isSilent) network.silentLinks.add(server.eth0);
  server.store('uplink', { connection, ipv4: { method: 'auto' } });
  server.startEngine('true');
  await pass(server, 10_000);
  network.silentLinks.clear();
  await pass(server, 20_000);
  assert.equal(server.addresses.length, 1);
  assert.equal(
    [...network.openSockets].some(({ kind }) => kind === 'lldp'),
    false,
  );
  return listens;
}

test('a link listens for LLDP only while DHCP keeps it waiting, and not if its profile forbids it', async () => {
  assert.equal(await listensForLldp(false), false);
  assert.equal(await listensForLldp(true), true);
  assert.equal(await listensForLldp(true, { lldp: 0 }), false);
});

test('a shared link advertises for hours, and answers a flood of solicitations once in three seconds', async () => {
  const server = new SimulatedServer();
  const { clock, network } = server;
  const sent = [];
  let solicit = () => {};
  network.services = async () => ({
    router: (_, solicited) => {
      solicit = solicited;
      return { send: (message) => sent.push({ at: clock.now(), ...decodeAdvertisement(message) }), close() {} };
    },
  });
  server.store('inside', { ipv4: { method: 'disabled' }, ipv6: { method: 'shared', address1: '2001:db8:5::1/64' } });
  server.startEngine('true');
  await pass(server, 3 * 3_600_000);
  const gaps = sent.slice(1).map(({ at }, before) => at - sent[before].at);
  assert.ok(gaps.length >= 18 && gaps.every((gap) => gap >= 3000 && gap <= 600_000), String(gaps));
  assert.deepEqual(
    sent.at(-1).prefixes.map(({ prefix, validLifetime }) => [prefix.address, validLifetime]),
    [['2001:db8:5::', 5400]],
  );

  sent.length = 0;
  for (let count = 0; count < 100; count++) {
    solicit();
    await clock.run(100);
  }
  assert.ok(sent.length === 3 || sent.length === 4, `${sent.length} advertisements`);
});

test('shared links with no address in their profiles each get a subnet of their own', async () => {
  const server = new SimulatedServer();
  const { files, kernel } = server;
  const eth1 = kernel.addCard('eth1', '02:00:00:00:00:08', true).index;
  for (const name of ['eth0', 'eth1'])
    server.store(name, { connection: { 'interface-name': name }, ipv4: { method: 'shared' } });
  const ranges = [];
  const run = async (program, args) => {
    if (program === 'dnsmasq') {
      const option = (name) => args.find((arg) => arg.startsWith(`--${name}=`)).split('=')[1];
      const pid = 100 + ranges.push(option('dhcp-range'));
      files.replace(option('pid-file'), `${pid}\n`);
      files.replace(`/proc/${pid}/cmdline`, `${[program, ...args].join('\0')}\0`);
    }
    return { exitCode: 0, output: '' };
  };
  const { host } = server.startEngine('true').network.context.platform;
  Object.assign(host, { findProgram: (name) => name, run, daemons: async () => ({ onExit: () => () => {} }) });
  await pass(server, 10_000);
  const addresses = [server.eth0, eth1].flatMap((index) => kernel.addresses(index).map(({ address }) => address));
  assert.deepEqual(addresses.sort(), ['10.42.0.1', '10.42.1.1']);
  assert.deepEqual(
    ranges.sort(),
    [0, 1].map((net) => `10.42.${net}.10,10.42.${net}.254,255.255.255.0,3600`),
  );
});
