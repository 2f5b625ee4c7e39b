// The times that an activation waits out, on the simulated machine.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { addressed } from '../../support/link-fixtures.ts';
import { SimulatedServer } from '../../support/simulation/engine.ts';

const ADDRESS = '198.51.100.20';

function serverWith(sections): SimulatedServer {
  const server = new SimulatedServer();
  server.store('uplink', { ...addressed(`${ADDRESS}/24`, { 'dad-timeout': 0 }), ...sections });
  return server;
}

/** In seconds, rounded. */
async function timeUntil({ clock }: SimulatedServer, condition: () => boolean): Promise<number> {
  const start = clock.now();
  assert.ok(await clock.run(60_000, condition));
  return Math.round((clock.now() - start) / 1000);
}

test('carrier may be away for 10 s after a new MTU, and for 6 s otherwise', async () => {
  for (const [sections, unpluggedAfter, grace] of [
    [{ ethernet: { mtu: 9000 } }, 0, 10],
    [{ ethernet: { mtu: 9000 } }, 30_000, 6],
    [{}, 0, 6],
  ]) {
    const server = serverWith(sections);
    server.startEngine('daemon');
    await timeUntil(server, () => server.addresses.length > 0);
    await server.clock.run(unpluggedAfter + 100, () => false);
    server.kernel.setCable(server.eth0, false);
    assert.equal(await timeUntil(server, () => server.addresses.length === 0), grace);
  }
});

test('a boot waits 10 s for the carrier of a card whose MTU it has set', async () => {
  const server = new SimulatedServer();
  server.kernel.setCable(server.eth0, false);
  server.clock.at(server.clock.now() + 8000, () => server.kernel.setCable(server.eth0, true));
  assert.equal(await server.boot(`ip=${ADDRESS}:::24::eth0:none:9000 rd.net.timeout.carrier=3`), 0);
});

test('wait-activation-delay holds back the activated state, not the address', async () => {
  const server = serverWith({ connection: { 'wait-activation-delay': 7000 } });
  const engine = server.startEngine('daemon');
  assert.equal(await timeUntil(server, () => server.addresses.length > 0), 0);
  await server.clock.run(100, () => false);
  const [activation] = engine.activations;
  assert.match(activation.problem, /wait-activation-delay/);
  assert.equal(engine.startupComplete, false);
  assert.equal(await timeUntil(server, () => activation.state === 'activated'), 7);
});
