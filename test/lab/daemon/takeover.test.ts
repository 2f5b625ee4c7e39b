import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { CONCURRENT, eventually, type Lab, labTest, PROFILES, type Process, STATE } from '../../support/lab.ts';
import { configure, defaultRoutes, fixed, hasAddresses, LEASED, startDaemon, uplink, wired } from './helpers.ts';

const RUN_PROFILES = `${STATE}/system-connections`;
const acknowledgements = (server: Process): number => server.output.match(/DHCPACK/g)?.length ?? 0;

/** Two default routes. eth1 then loses its priority, so its metric is not the one that a fresh start would give it. */
async function twoUplinks(lab: Lab, start: () => Promise<Process>): Promise<{ first: Process; server: Process }> {
  const server = await uplink(lab);
  await lab.unplug('eth0');
  await lab.nic('eth1', 'lan');
  lab.profile('backup', wired('backup', 'eth1', fixed('203.0.113.7/24,203.0.113.1'), 'autoconnect-priority=1'));
  const first = await start();
  await hasAddresses(lab, 'eth1', '203.0.113.7/24');
  await lab.plug('eth0', 'lan');
  await eventually(async () => assert.deepEqual(await defaultRoutes(lab), ['eth1 100', 'eth0 101']));
  await eventually(async () => assert.match(await lab.deviceState('eth0'), /^route-metric-default-effective=101$/m));
  lab.profile('backup', wired('backup', 'eth1', fixed('203.0.113.7/24,203.0.113.1')));
  return { first, server };
}

/** Starts the daemon, and checks that it asked for the same lease and changed nothing. */
async function takeOver(lab: Lab, server: Process): Promise<Process> {
  const uuid = async () => /^connection-uuid=.+$/m.exec(await lab.deviceState('eth0'))?.[0];
  const snapshot = async () => [await lab.must('ip -4 route'), await uuid()];
  const [before, asked, removed] = [await snapshot(), acknowledgements(server), await lab.watchRemovals()];
  const daemon = await startDaemon(lab);
  await eventually(() => acknowledgements(server) > asked);
  assert.deepEqual([await snapshot(), await removed()], [before, []]);
  assert.deepEqual(await lab.addresses('eth0', 4), [LEASED]);
  return daemon;
}

describe('the daemon takes over', CONCURRENT, () => {
  labTest("from the initrd, with the initrd's profile", async (lab) => {
    const server = await uplink(lab);
    assert.equal((await lab.boot('ip=eth0:dhcp root=nfs:198.51.100.1:/root', '--wait=all')).status, 0);
    await takeOver(lab, server);
    assert.equal(lab.files.list(RUN_PROFILES).length, 1);
  });

  labTest('from a process that keeps the lease', async (lab) => {
    const server = await uplink(lab);
    assert.equal((await lab.configure(['--configure-and-quit=true'])).status, 0);
    assert.equal(lab.strays().length, 1);
    await takeOver(lab, server);
    assert.deepEqual(lab.strays(), []);
  });

  labTest('from itself, after SIGTERM and after SIGKILL', async (lab) => {
    const { first, server } = await twoUplinks(lab, () => lab.daemon());
    await first.stop();
    await (await takeOver(lab, server)).stop('SIGKILL');
    await takeOver(lab, server);
  });

  labTest(
    'from NetworkManager, once that has stopped',
    async (lab) => {
      await lab.systemBus();
      const { first, server } = await twoUplinks(lab, () => lab.spawn('NetworkManager --debug'));
      const early = await (await lab.daemon()).exited;
      assert.equal(early.status, 2);
      assert.match(early.stderr, new RegExp(`NetworkManager.*\\b${first.pid}\\b`));
      await first.stop();
      await takeOver(lab, server);
    },
    { packages: ['network-manager'] },
  );

  labTest('an automatic profile, and makes no second one', async (lab) => {
    const server = await lab.office();
    await (await startDaemon(lab)).stop();
    await takeOver(lab, server);
    assert.deepEqual(lab.files.list(RUN_PROFILES), ['Wired connection 1.nmconnection']);
  });

  labTest('its own profile and lease, though a better profile has come and the server has gone', async (lab) => {
    const server = await uplink(lab, '--enable-ra', '--dhcp-range=2001:db8:1::,ra-only');
    const dualStack = (connection: string) =>
      wired('uplink', 'eth0', 'method=auto', connection).replace('disabled', 'auto');
    lab.profile('uplink', dualStack(''));
    const first = await startDaemon(lab);
    await eventually(() =>
      assert.match(lab.files.read(`${STATE}/nm-configure-report.json`), /"2001:db8:1:[^"]+","length":64,"origin"/),
    );
    await server.stop();
    await first.stop('SIGKILL');
    lab.profile('uplink', dualStack('autoconnect=false'));
    lab.profile('better', wired('better', 'eth0', fixed('203.0.113.7/24'), 'autoconnect-priority=9'));
    configure(lab, '[device]\nkeep-configuration=no\n');
    const snapshot = async () => [
      await lab.addresses('eth0'),
      await defaultRoutes(lab),
      (await lab.routes(6, 'default')).length,
      lab.files.read('/etc/resolv.conf'),
    ];
    const [before, removed] = [await snapshot(), await lab.watchRemovals()];
    assert.match((await startDaemon(lab)).output, /eth0: 'uplink' is active/);
    assert.deepEqual([await snapshot(), await removed()], [before, []]);
  });

  labTest('a bridge with its port, untouched', async (lab) => {
    await lab.office();
    assert.equal((await lab.boot('bridge=br0:eth0 ip=198.51.100.20::198.51.100.1:24::br0:none')).status, 0);
    const [before, removed] = [await lab.link('br0'), await lab.watchRemovals()];
    const carrierChanges = () => lab.must('cat /sys/class/net/br0/carrier_changes');
    const changes = await carrierChanges();
    await (await startDaemon(lab)).stop('SIGKILL');
    assert.match((await startDaemon(lab)).output, /br0: '.*' is active/);
    const after = await lab.link('br0');
    assert.deepEqual(
      [after.ifindex, after.address, await carrierChanges(), await removed()],
      [before.ifindex, before.address, changes, []],
    );
    assert.deepEqual(await lab.addresses('eth0'), []);
  });

  labTest('no device that someone else configured, unless keep-configuration is off', async (lab) => {
    const server = await uplink(lab);
    await lab.ip('link set eth0 up', 'address add 203.0.113.7/24 dev eth0');
    const { output } = await (await startDaemon(lab)).stop();
    assert.match(output, /eth0: is external/);
    assert.deepEqual([await lab.addresses('eth0'), acknowledgements(server)], [['203.0.113.7/24'], 0]);
    configure(lab, '[device]\nkeep-configuration=no\n');
    await startDaemon(lab);
    assert.ok((await lab.addresses('eth0')).includes(LEASED));
  });

  labTest("with a stored profile where allowed-connections bars the initrd's, which then goes", async (lab) => {
    await lab.office();
    assert.equal((await lab.boot('ip=eth0:dhcp')).status, 0);
    lab.profile('server', wired('server', 'eth0', fixed('198.51.100.20/24')));
    const rules = ['keep-configuration=no', 'allowed-connections=except:origin:nm-initrd-generator'];
    configure(lab, `[device]\n${rules.join('\n')}\ninitrd-connections=volatile\n`);
    await startDaemon(lab);
    await hasAddresses(lab, 'eth0', '198.51.100.20/24');
    await eventually(() => lab.files.list(RUN_PROFILES).length === 0);
    assert.deepEqual(lab.files.list(PROFILES), ['server.nmconnection']);
  });
});
