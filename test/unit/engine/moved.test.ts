import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { decodeArp, encodeArp } from '../../../src/protocol/acd/index.ts';
import { decodeDhcp4, dhcp4TypeOf } from '../../../src/protocol/dhcp4/index.ts';
import { ips, reply4 } from '../../support/dhcp-peers.ts';
import { SimulatedMachine } from '../../support/simulation/machine.ts';
import { leasedTo } from '../../support/simulation/network.ts';

const MAC = '02:00:00:00:01:01';
const ELSEWHERE = { address: '203.0.113.100', server: '203.0.113.1', options: { 3: ips('203.0.113.1') } };

/** Runs once, lets `change` alter the network, and runs again. */
async function runTwice(change: (machine: SimulatedMachine) => void) {
  const machine = new SimulatedMachine(1);
  const { index } = machine.kernel.addCard('eth0', MAC, true);
  const finish = async () => {
    const [run, start] = [machine.start('ip=eth0:dhcp'), machine.clock.now()];
    await machine.clock.run(60_000, () => run.ended);
    assert.equal(run.status, 0);
    return machine.clock.now() - start;
  };
  await finish();
  change(machine);
  const took = await finish();
  assert.equal(machine.network.openSockets.size, 0);
  const addresses = machine.kernel.addresses(index).flatMap(({ address }) => (address.includes(':') ? [] : address));
  return { took, addresses };
}

/** Replaces the DHCP server by one that answers with `answer`, if that gives anything. */
function serveWith({ network, clock }: SimulatedMachine, answer: (request: Uint8Array) => Uint8Array | undefined) {
  network.dhcp4 = (_link, _dscp, receive) => {
    const send = (request: Uint8Array) => {
      const reply = answer(request);
      if (reply) clock.at(clock.now() + 1, () => receive(reply, ''));
    };
    return { broadcast: send, unicast: send, close: () => {} };
  };
}

describe('a second run whose lease no server confirms', () => {
  test('takes a lease from the network that the cable is in now', async () => {
    const { addresses } = await runTwice((machine) =>
      serveWith(machine, (request) => {
        const message = decodeDhcp4(request);
        if (dhcp4TypeOf(message) === 1) return reply4(request, 'offer', ELSEWHERE);
        return message.options.has(54) ? reply4(request, 'ack', ELSEWHERE) : undefined;
      }),
    );
    assert.deepEqual(addresses, [ELSEWHERE.address]);
  });

  test('keeps the lease, and does not look further, where its router still answers', async () => {
    const { addresses, took } = await runTwice((machine) => {
      serveWith(machine, () => undefined);
      machine.network.arp = (_link, senderIp, receive) => ({
        send(request) {
          const { senderIp: targetIp, targetIp: asked } = decodeArp(request);
          const reply = encodeArp({ operation: 'reply', senderMac: '02:00:00:00:00:01', senderIp, targetIp });
          if (asked !== leasedTo(MAC)) machine.clock.at(machine.clock.now() + 1, () => receive(reply, ''));
        },
        close() {},
      });
    });
    assert.deepEqual(addresses, [leasedTo(MAC)]);
    assert.ok(took < 2000, `${took} ms on the simulated clock`);
  });

  test('keeps the lease where nobody answers at all', async () => {
    const { addresses } = await runTwice((machine) => serveWith(machine, () => undefined));
    assert.deepEqual(addresses, [leasedTo(MAC)]);
  });
});
