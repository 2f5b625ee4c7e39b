import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { eventually } from '../../support/eventually.ts';
import { SimulatedServer } from '../../support/simulation/engine.ts';

const HOUR = 3_600_000;

function leasingServer(file?: string, kernelName = 'localhost') {
  const server = new SimulatedServer();
  server.store('uplink', { ipv4: { method: 'auto', dns: '198.51.100.53' } });
  if (file !== undefined) server.files.put('/etc/hostname', `${file}\n`);
  server.hostname = kernelName;
  return server;
}

describe('/etc/hostname', () => {
  for (const [file, before, expected] of [
    ['db1.example.org.', 'localhost', 'db1.example.org'],
    ['db_1', 'localhost', 'db_1'],
    ['db_1', 'db1', 'db1'],
    [`${'a'.repeat(60)}.example.org`, 'localhost', 'a'.repeat(60)],
  ]) {
    test(`with ${file} turns ${before} into ${expected}`, async () => {
      const server = leasingServer(file, before);
      server.startEngine('daemon');
      await server.clock.run(5000);
      assert.equal(server.hostname, expected);
    });
  }
});

for (const mode of ['true', 'daemon'] as const) {
  describe(`a name set after boot, in the mode ${mode}`, () => {
    for (const isSaved of [true, false]) {
      test(`outlasts renewals ${isSaved ? 'with' : 'without'} a new /etc/hostname`, async () => {
        const server = leasingServer('golden-image');
        server.startEngine(mode);
        await server.clock.run(5000);
        assert.equal(server.hostname, 'golden-image');
        server.hostname = 'web7';
        if (isSaved) server.files.put('/etc/hostname', 'web7\n');
        await server.clock.run(2 * HOUR);
        assert.equal(server.hostname, 'web7');

        server.files.put('/etc/hostname', 'web8\n');
        await server.clock.run(HOUR);
        assert.equal(server.hostname, 'web8');
      });
    }
  });
}

describe('the reverse look-up', () => {
  test('waits for resolv.conf, is repeated until there is a name, and then ends', async () => {
    const server = leasingServer();
    let [queries, answer, settleDns] = [0, undefined, undefined];
    server.network.reverse = async () => ++queries && answer;
    const settled = new Promise((resolve) => {
      settleDns = resolve;
    });
    let isWaiting = false;
    server.dnsSettled = () => {
      isWaiting = true;
      return settled;
    };
    server.startEngine('daemon');
    await eventually(() => server.clock.run(1000, () => isWaiting));
    await server.clock.run(5000);
    assert.equal(queries, 0);

    settleDns();
    await server.clock.run(60_000);
    assert.deepEqual([queries, server.hostname], [6, 'localhost']);
    answer = 'worker3.example.org.';
    await server.clock.run(2 * HOUR);
    assert.deepEqual([queries, server.hostname], [7, 'worker3.example.org']);
  });
});
