import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { CONCURRENT, eventually, type Lab, labTest, PROFILES } from '../support/lab.ts';
import { type Client, hasAddresses, nmcli, serve, uplink, WITH_NMCLI } from './dbus/setup.ts';

const OLD = '198.51.100.20/24';
const NEW = '203.0.113.20/24';
const FILE = `${PROFILES}/uplink.nmconnection`;
const FLAGS = { destroyAll: 1, deleteNewProfiles: 2, disconnectNewDevices: 4, overlapping: 8 };

const create = async (client: Client, devices = [], timeout = 0, flags = 0) =>
  (await client.call('', 'CheckpointCreate', 'aouu', devices, timeout, flags))[0];

async function rollBack(client: Client, checkpoint) {
  const [results] = await client.call('', 'CheckpointRollback', 'o', checkpoint);
  assert.deepEqual([...new Set(Object.values(results))], [0], JSON.stringify(results));
}

async function withUplink(lab: Lab) {
  lab.profile('uplink', uplink(OLD, '[future]\nkey=1'));
  const served = await serve(lab);
  await hasAddresses(lab, 'eth0', OLD);
  return served;
}

const test = (name, body) => labTest(name, body, WITH_NMCLI);

describe('checkpoints', CONCURRENT, () => {
  test('a change that nobody confirms undoes itself, even while the bus is away', async (lab) => {
    const { client, systemBus } = await withUplink(lab);
    const checkpoint = await create(client, [], 3600);
    await nmcli(lab, `connection modify uplink ipv4.addresses ${NEW} && nmcli connection up uplink`);
    await hasAddresses(lab, 'eth0', NEW);
    await client.call('', 'CheckpointAdjustRollbackTimeout', 'ou', checkpoint, 1);
    await systemBus.stop();
    await hasAddresses(lab, 'eth0', OLD);
    assert.match(lab.files.read(FILE), /address1=198.51.100.20\/24.*key=1/s);
  });

  test('each way of cutting oneself off is rolled back', async (lab) => {
    const { client, eth0 } = await withUplink(lab);
    const rival = `connection add type ethernet con-name rival ifname eth0 ip4 ${NEW} && nmcli connection up rival`;
    const ways = ['connection delete uplink', 'device disconnect eth0', 'networking off', rival];
    for (const way of [...ways, `device modify eth0 ipv4.addresses ${NEW}`]) {
      const checkpoint = await create(client, [eth0], 0, FLAGS.deleteNewProfiles);
      await nmcli(lab, way);
      await eventually(async () => !(await lab.addresses('eth0')).includes(OLD));
      await rollBack(client, checkpoint);
      await hasAddresses(lab, 'eth0', OLD);
      await eventually(async () => (await client.get(eth0, 'State')) === 100);
      assert.deepEqual(
        [lab.files.list(PROFILES), await client.get(eth0, 'Autoconnect')],
        [['uplink.nmconnection'], true],
      );
    }
  });

  test('a device that was given away is taken back', async (lab) => {
    const { client, eth0 } = await withUplink(lab);
    const checkpoint = await create(client);
    await nmcli(lab, 'device set eth0 managed no');
    await lab.ip('address flush dev eth0');
    await rollBack(client, checkpoint);
    await hasAddresses(lab, 'eth0', OLD);
    assert.equal(await client.get(eth0, 'Managed'), true);
  });

  test('what did not change is not touched, and what was applied counts, not what was stored', async (lab) => {
    const { client } = await withUplink(lab);
    const removals = await lab.watchRemovals();
    await nmcli(lab, 'connection modify --temporary uplink +ipv4.addresses 198.18.0.5/24');
    const checkpoint = await create(client);
    await nmcli(lab, `connection modify uplink +ipv4.addresses ${NEW} && nmcli device reapply eth0`);
    await rollBack(client, checkpoint);
    await hasAddresses(lab, 'eth0', OLD);
    assert.ok(!(await removals()).includes(OLD));
    assert.equal(await nmcli(lab, '-g ipv4.addresses connection show uplink'), `${OLD}, 198.18.0.5/24`);
    assert.doesNotMatch(lab.files.read(FILE), /address2/);
  });

  test('a card that was moved into a new bridge comes out again, and a deleted bridge comes back', async (lab) => {
    const { client } = await withUplink(lab);
    const bridged = async () => {
      await nmcli(lab, `connection add type bridge con-name br0 ifname br0 stp no ip4 ${NEW}`);
      await nmcli(lab, 'connection add type ethernet con-name port ifname eth0 master br0 && nmcli connection up port');
      await hasAddresses(lab, 'br0', NEW);
    };
    const plain = await create(client, [], 0, FLAGS.deleteNewProfiles | FLAGS.disconnectNewDevices);
    await bridged();
    await rollBack(client, plain);
    await hasAddresses(lab, 'eth0', OLD);
    await eventually(() => assert.rejects(lab.link('br0')));
    assert.deepEqual(lab.files.list(PROFILES), ['uplink.nmconnection']);

    await bridged();
    const withBridge = await create(client);
    await nmcli(lab, 'connection delete br0 port');
    await eventually(() => assert.rejects(lab.link('br0')));
    await rollBack(client, withBridge);
    await hasAddresses(lab, 'br0', NEW);
    await eventually(async () => (await lab.link('eth0')).master === 'br0');
  });

  test("another program's addresses and gateway come back", async (lab) => {
    await lab.lan('other');
    await lab.nic('eth1', 'other');
    await lab.ip('link set eth1 up', 'address add 198.18.0.5/24 dev eth1', 'route add default via 198.18.0.1');
    const { client } = await serve(lab);
    const checkpoint = await create(client);
    await nmcli(lab, `connection add type ethernet con-name new ifname eth1 ip4 ${NEW} && nmcli connection up new`);
    await lab.sh('ip address del 198.18.0.5/24 dev eth1 || true');
    await rollBack(client, checkpoint);
    await hasAddresses(lab, 'eth1', '198.18.0.5/24');
    await eventually(async () => (await lab.routes(4, 'default'))[0].gateway === '198.18.0.1');
  });

  test('they overlap only when allowed, and end when destroyed or outlived', async (lab) => {
    const { client, eth0 } = await withUplink(lab);
    const open = () => client.get('', 'Checkpoints');
    const invalid = { errorName: 'org.freedesktop.NetworkManager.InvalidArguments' };
    const first = await create(client, [eth0], 3600);
    assert.deepEqual([await client.get(first, 'Devices'), await client.get(first, 'RollbackTimeout')], [[eth0], 3600]);
    await client.call('', 'CheckpointAdjustRollbackTimeout', 'ou', first, 0);
    assert.equal(await client.get(first, 'RollbackTimeout'), 0);
    await assert.rejects(create(client), { ...invalid, message: /eth0 is already in/ });
    await assert.rejects(create(client, [], 0, 0x100), invalid);
    await assert.rejects(create(client, [first]), { errorName: /UnknownDevice$/ });

    const second = await create(client, [], 0, FLAGS.overlapping);
    assert.deepEqual(await open(), [first, second]);
    await rollBack(client, first);
    assert.deepEqual(await open(), []);
    await assert.rejects(rollBack(client, second), invalid);

    await create(client);
    const last = await create(client, [], 0, FLAGS.destroyAll);
    assert.deepEqual(await open(), [last]);
    await nmcli(lab, `device modify eth0 ipv4.addresses ${NEW}`);
    await client.call('', 'CheckpointDestroy', 'o', last);
    assert.deepEqual([await open(), await lab.addresses('eth0')], [[], [NEW]]);
  });
});
