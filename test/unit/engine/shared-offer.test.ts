// In a boot storm, a server offers one address to two hosts, and each hears the other's probes.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { encodeArp } from '../../../src/protocol/acd/arp.ts';
import { LEASED, SimulatedServer } from '../../support/simulation/engine.ts';

/** Boots while another host sends `packet` in answer to each of our first `count` probes. */
async function bootBeside(packet: Uint8Array, count: number) {
  const server = new SimulatedServer();
  const { network, clock } = server;
  const { arp } = network;
  let left = count;
  network.fate = () => [5];
  network.arp = (link, address, receive) => ({
    ...arp(link, address, receive),
    send: () => address === LEASED && left-- > 0 && clock.at(clock.now() + 1, () => receive(packet)),
  });
  await server.boot('ip=eth0:dhcp rd.net.timeout.dhcp=3');
  return { addresses: server.addresses, declined: server.said.some((line) => line.includes('declining')) };
}

const senderMac = '02:00:00:00:09:09';
const PROBE = encodeArp({ operation: 'request', senderMac, senderIp: '0.0.0.0', targetIp: LEASED });
const ANNOUNCEMENT = encodeArp({ operation: 'request', senderMac, senderIp: LEASED, targetIp: LEASED });

test('the host that gets the lease keeps it once the other has stopped probing', async () => {
  for (const probes of [1, 3, 6])
    assert.deepEqual(await bootBeside(PROBE, probes), { addresses: [LEASED], declined: false });
});

test('a lease is declined if the other host goes on probing, or says that it has the address', async () => {
  assert.deepEqual(await bootBeside(PROBE, Infinity), { addresses: [], declined: true });
  assert.equal((await bootBeside(ANNOUNCEMENT, 1)).declined, true);
});
