import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { encodeArp } from '../../../src/protocol/acd/arp.ts';
import { eventually } from '../../support/eventually.ts';
import { LEASED, SimulatedServer } from '../../support/simulation/engine.ts';

const MINUTE = 60_000;
const STATIC = '198.51.100.20';
const DHCP = { ipv4: { method: 'auto' } };
const FIXED = { ipv4: { method: 'manual', address1: `${STATIC}/24` } };
const NFS_ROOT = 'ip=eth0:dhcp root=nfs:198.51.100.1:/srv nameserver=198.51.100.53';

function serverWithShortLeases() {
  const server = new SimulatedServer();
  server.network.leaseSeconds = 120;
  return server;
}

async function outage(server, duration) {
  server.network.fate = () => [];
  await server.clock.run(duration);
  server.network.fate = () => [1];
}

const getsWithin = async (server, duration, ...addresses) => {
  await server.clock.run(duration, () => server.addresses.join() === addresses.join());
  assert.deepEqual(server.addresses, addresses, server.said.join('\n'));
};
const warnings = (server, pattern) => server.said.filter((line) => / warning: /.test(line) && pattern.test(line));

/** Another host answers ARP for `STATIC` until the function that this gives is called. */
function addRival({ network, clock }) {
  const { arp } = network;
  const claim = encodeArp({ operation: 'reply', senderMac: '02:00:00:00:09:09', senderIp: STATIC, targetIp: STATIC });
  let isThere = true;
  network.arp = (link, address, receive) => ({
    ...arp(link, address, receive),
    send: () => isThere && address === STATIC && clock.at(clock.now() + 1, () => receive(claim)),
  });
  return () => {
    isThere = false;
  };
}

for (const mode of ['true', 'daemon'] as const) {
  describe(`in the mode ${mode}`, () => {
    for (const minutes of [1, 4, 7, 21]) {
      test(`a DHCP server that starts ${minutes} min late is heard within 20 s`, async () => {
        const server = new SimulatedServer();
        server.store('uplink', DHCP);
        server.startEngine(mode);
        await outage(server, minutes * MINUTE);
        await getsWithin(server, 20_000, LEASED);
        assert.ok(warnings(server, /./).length <= 4, 'the log is not flooded');
      });
    }

    test('a profile that does not fit the network does not keep the better one away for good', async () => {
      const server = new SimulatedServer();
      server.store('dhcp', { ...DHCP, connection: { 'autoconnect-priority': 5 } });
      server.store('taken', FIXED);
      addRival(server);
      server.startEngine(mode);
      await outage(server, 20 * MINUTE);
      await getsWithin(server, 6 * MINUTE, LEASED);
    });

    test('a static address is taken once its other user has gone, and not before', async () => {
      const server = new SimulatedServer();
      server.store('uplink', FIXED);
      const removeRival = addRival(server);
      server.startEngine(mode);
      await server.clock.run(10 * MINUTE);
      server.kernel.setCable(server.eth0, false);
      await server.clock.run(MINUTE);
      server.kernel.setCable(server.eth0, true);
      await server.clock.run(MINUTE);
      assert.ok(!server.kernel.changes.includes(`add ${STATIC}`));
      removeRival();
      await getsWithin(server, 12_000, STATIC);
    });

    test('a duplicate among several addresses joins the others later', async () => {
      const server = new SimulatedServer();
      server.store('uplink', { ipv4: { method: 'manual', address1: '203.0.113.20/24', address2: `${STATIC}/24` } });
      const removeRival = addRival(server);
      server.startEngine(mode);
      await server.clock.run(MINUTE);
      assert.deepEqual(server.addresses, ['203.0.113.20']);
      removeRival();
      await getsWithin(server, 12_000, '203.0.113.20', STATIC);
    });

    test('under a network root, an expired lease stays whole, with one warning', async () => {
      const server = serverWithShortLeases();
      assert.equal(await server.boot(NFS_ROOT), 0);
      server.startEngine(mode);
      await server.clock.run(MINUTE);
      const changes = server.kernel.changes.length;
      await outage(server, 30 * MINUTE);
      assert.deepEqual(server.addresses, [LEASED]);
      assert.deepEqual(server.nameServers, ['198.51.100.53']);
      assert.equal(warnings(server, /kept for the root file system/).length, 1);

      await server.clock.run(20_000);
      assert.match(server.files.readText(`/run/NetworkManager/devices/${server.eth0}`), /dhcp4\.ip_address/);
      assert.deepEqual(
        server.kernel.changes.slice(changes).filter((change) => !/2001:|fe80:/.test(change)),
        [],
      );
    });

    test('under a network root, a take-over during the outage removes nothing', async () => {
      const server = serverWithShortLeases();
      await server.boot(NFS_ROOT);
      await outage(server, 10 * MINUTE);
      const changes = server.kernel.changes.length;
      server.startEngine(mode);
      await outage(server, 10 * MINUTE);
      assert.deepEqual(server.addresses, [LEASED]);
      const removals = server.kernel.changes.slice(changes).filter((change) => /^remove.* 198\./.test(change));
      assert.deepEqual(removals, []);
    });

    test('under a network root, the old address stays beside a new one', async () => {
      const server = serverWithShortLeases();
      await server.boot(NFS_ROOT);
      server.startEngine(mode);
      await server.clock.run(MINUTE);
      server.network.fate = () => [];
      await server.clock.run(5 * MINUTE);
      // The simulated server derives the lease from the MAC address.
      void server.kernel.changeLink(server.eth0, { mac: '02:00:00:00:00:08' });
      server.network.fate = () => [1];
      await server.clock.run(10 * MINUTE);
      assert.deepEqual(server.addresses.sort(), [LEASED, '198.18.8.50']);
    });
  });
}

describe('the daemon, after a DHCP outage', () => {
  test("gives up the expired address but not the initrd's profile", async () => {
    const server = serverWithShortLeases();
    await server.boot('ip=eth0:dhcp');
    server.store('stored', FIXED);
    server.startEngine('daemon');
    await server.clock.run(MINUTE);
    await outage(server, 30 * MINUTE);
    assert.deepEqual(server.addresses, []);
    assert.equal(warnings(server, /keeps trying/).length, 1);
    await getsWithin(server, 20_000, LEASED);
  });

  test('still has a profile that was activated by hand', async () => {
    const server = serverWithShortLeases();
    server.store('by-hand', { ...DHCP, connection: { autoconnect: false } });
    const engine = server.startEngine('daemon');
    await server.clock.run(1000);
    engine.activate(engine.catalog.entries[0].profile.connection.uuid);
    // A request loads a module, which takes real time.
    await eventually(() => server.clock.run(1000, () => server.addresses.length > 0));
    await outage(server, 30 * MINUTE);
    await getsWithin(server, 20_000, LEASED);
  });
});

test("allowed-connections alone has the daemon replace the initrd's profile", async () => {
  const server = new SimulatedServer();
  await server.boot('ip=eth0:dhcp');
  server.store('stored', FIXED);
  const rule = '[device]\nallowed-connections=except:origin:nm-initrd-generator\n';
  server.files.put('/etc/NetworkManager/conf.d/own.conf', rule);
  server.startEngine('daemon');
  await getsWithin(server, 5000, STATIC);
});
