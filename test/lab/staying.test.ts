import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { CONCURRENT, eventually, labTest, OFFICE, RUNNER, STATE } from '../support/lab.ts';

const LEASED = `${OFFICE.address}/24`;
const STATIC = 'ip=198.51.100.20::198.51.100.1:24::eth0:none';
const ROOT = 'root=nfs:198.51.100.1:/srv';
const FOR_EVER = 2 ** 32 - 1;

const serve = (lab, cmdline) => lab.configure(['--configure-and-quit=true', `--cmdline=${cmdline}`]);
const lockHolder = (lab) => lab.files.read(`${STATE}/nm-configure.lock`).trim().split(' ');
const lifetime = async (lab) => (await lab.addressDetails('eth0', 4))[0].valid_life_time;
const noProcess = (lab) => eventually(async () => assert.deepEqual(await lab.strays(), []));

describe('the process that stays', CONCURRENT, () => {
  labTest('renews the lease, and on SIGTERM exits with the address in place', async (lab) => {
    const server = await lab.office('--dhcp-option=option:T1,3');
    assert.equal((await serve(lab, 'ip=eth0:dhcp')).status, 0);
    const removals = await lab.watchRemovals();
    const before = await lab.deviceState('eth0');
    await server.waitFor(/(DHCPACK[\s\S]*){3}/);
    await eventually(async () => (await lab.deviceState('eth0')) !== before);
    assert.equal((await lab.strays()).length, 1);

    const [pid, role] = lockHolder(lab);
    assert.equal(role, 'keeper');
    await lab.sh(`kill ${pid}`);
    await noProcess(lab);
    assert.deepEqual(await removals(), []);
    assert.match(
      lab.files.read(
        `/var/lib/NetworkManager/${lab.files.list('/var/lib/NetworkManager').find((name) => name.endsWith('.lease'))}`,
      ),
      /198\.51\.100\.50/,
    );
  });

  labTest('there is none where nothing could run out', async (lab) => {
    await lab.office();
    assert.equal((await serve(lab, STATIC)).status, 0);
    await noProcess(lab);
  });

  labTest('there is none for the automatic profile of a spare card with no cable', async (lab) => {
    await lab.office();
    await lab.nic('eth1');
    assert.equal((await serve(lab, STATIC)).status, 0);
    const { devices } = JSON.parse((await lab.configure(['status', '--json'])).output);
    assert.equal(devices.find(({ name }) => name === 'eth1').profile.id, 'Wired connection 1');
    await noProcess(lab);
  });

  labTest('there is one for a card with no cable while the network is not ready', async (lab) => {
    await lab.nic('eth0');
    assert.equal((await lab.configure(['--configure-and-quit=true', '--timeout=0.3'])).status, 1);
    assert.equal((await lab.strays()).length, 1);
  });

  labTest('configures a late card and follows a new lease', async (lab) => {
    await lab.office();
    assert.equal((await lab.boot('ip=dhcp', '--stay')).status, 0);
    await lab.nic('eth1', 'lan');
    await eventually(async () => /dhcp4\.ip_address/.test(await lab.deviceState('eth1')));

    await lab.lan('other', '203.0.113.1/24');
    await lab.dnsmasq('other', '--dhcp-range=203.0.113.50,203.0.113.50,1h');
    await lab.unplug('eth0');
    await eventually(async () => (await lab.link('eth0')).flags.includes('NO-CARRIER'));
    assert.deepEqual(await lab.addresses('eth0', 4), [LEASED]);
    await lab.plug('eth0', 'other');
    await eventually(async () => assert.deepEqual(await lab.addresses('eth0', 4), ['203.0.113.50/24']));
  });

  labTest('rd.net.stay=1 goes on trying after a failure, and corrects the report', async (lab) => {
    await lab.office();
    await lab.unplug('eth0');
    assert.equal((await lab.boot('ip=eth0:dhcp rd.net.stay=1', '--timeout=0.5')).status, 1);
    await lab.plug('eth0', 'lan');
    await eventually(async () => (await lab.configure(['status'])).status === 0);
    assert.deepEqual(await lab.addresses('eth0', 4), [LEASED]);
  });

  labTest('under a network root, the leased address has no lifetime, even while a process renews it', async (lab) => {
    await lab.office();
    await lab.boot(`ip=eth0:dhcp ${ROOT}`, '--stay');
    assert.equal(await lifetime(lab), FOR_EVER);
    assert.equal((await lab.configure(['handover'])).status, 0);
    await noProcess(lab);
    assert.equal(await lifetime(lab), FOR_EVER);
  });

  labTest('a server with no profile gets an automatic one, and runs pre-up and up scripts', async (lab) => {
    await lab.office();
    const script = '#!/bin/sh\necho "$1 $2 $CONNECTION_ID $(grep -c nameserver /etc/resolv.conf)" >>/run/events\n';
    for (const folder of ['', 'pre-up.d/'])
      lab.files.write(`/etc/NetworkManager/dispatcher.d/${folder}note`, script, 0o755);
    assert.equal((await lab.configure([])).status, 0);
    const events = lab.files
      .read('/run/events')
      .split('\n')
      .filter((line) => line.startsWith('eth0'));
    assert.deepEqual(events, ['eth0 pre-up Wired connection 1 1', 'eth0 up Wired connection 1 1']);
  });
});

describe('one at a time', CONCURRENT, () => {
  labTest('a new run takes over from the process that stayed', async (lab) => {
    await lab.office();
    await serve(lab, 'ip=eth0:dhcp');
    const [first] = lockHolder(lab);
    const removals = await lab.watchRemovals();
    assert.equal((await serve(lab, 'ip=eth0:dhcp')).status, 0);
    assert.notEqual(lockHolder(lab)[0], first);
    await eventually(async () => (await lab.strays()).length === 1);
    assert.deepEqual(await removals(), []);
  });

  labTest('a run with a broken configuration spares it', async (lab) => {
    await lab.office();
    await serve(lab, 'ip=eth0:dhcp');
    const holder = lockHolder(lab);
    assert.equal((await lab.configure(['--configure-and-quit=initrd', '--config=/etc/absent.conf'])).status, 2);
    assert.deepEqual(lockHolder(lab), holder);
    assert.equal((await lab.strays()).length, 1);
  });

  labTest('a second run waits for the first, and stop ends one that waits', async (lab) => {
    await lab.office();
    await lab.unplug('eth0');
    const command = [RUNNER, '--configure-and-quit=initrd', '--cmdline=ip=eth0:dhcp rd.net.timeout.carrier=3600'];
    const first = await lab.spawn(command);
    await first.waitFor(/waiting for eth0/);
    const second = await lab.spawn(command);
    await second.waitFor(/waiting for another run/);
    await lab.plug('eth0', 'lan');
    assert.deepEqual([(await first.exited).status, (await second.exited).status], [0, 0]);

    await lab.unplug('eth0');
    const third = await lab.spawn(command);
    await third.waitFor(/waiting for eth0/);
    assert.equal((await lab.configure(['stop'])).status, 0);
    assert.equal((await third.exited).status, 1);
    assert.deepEqual(await lab.addresses('eth0', 4), [LEASED]);
  });

  labTest(
    'a run refuses to fight NetworkManager',
    async (lab) => {
      await lab.systemBus();
      await lab.spawn('NetworkManager --no-daemon');
      await eventually(() => lab.must('nmcli general status'));
      const { status, stderr } = await lab.boot('ip=dhcp');
      assert.equal(status, 2);
      assert.match(stderr, /NetworkManager is running \(process \d+\)/);
      assert.ok(!lab.files.exists(`${STATE}/system-connections/default_connection.nmconnection`));
    },
    { packages: ['network-manager'] },
  );
});

describe('flush', CONCURRENT, () => {
  labTest('rd.net.handover=flush removes our links, addresses and state, and nothing else', async (lab) => {
    await lab.office();
    await lab.nic('eth1', 'lan');
    await lab.ip('link set eth1 up', 'address add 203.0.113.7/24 dev eth1');
    const cmdline = 'bridge=br0:eth0 ip=br0:dhcp ip=198.18.0.2:::24::eth1:none:1400 rd.net.handover=flush';
    assert.equal((await lab.boot(cmdline, '--stay')).status, 0);
    assert.equal((await lab.configure(['handover'])).status, 0);

    await noProcess(lab);
    assert.deepEqual(
      (await lab.json('link')).map(({ ifname }) => ifname),
      ['lo', 'eth0', 'eth1'],
    );
    assert.ok(!(await lab.link('eth0')).flags.includes('UP'));
    assert.equal(await lab.sysctl('net/ipv6/conf/eth0/disable_ipv6'), '0');
    assert.deepEqual(await lab.addresses('eth1'), ['203.0.113.7/24']);
    assert.equal((await lab.link('eth1')).mtu, 1500);
    assert.deepEqual(
      (await lab.routes()).map(({ dst }) => dst),
      ['203.0.113.0/24'],
    );
    assert.equal(await lab.must(`find ${STATE} -type f`), `${STATE}/nm-configure.lock\n`);
  });

  labTest('is refused under a network root', async (lab) => {
    await lab.office();
    await lab.boot(`ip=eth0:dhcp ${ROOT} rd.net.handover=flush`);
    const { status, stderr } = await lab.configure(['flush']);
    assert.equal(status, 2);
    assert.match(stderr, /root file system is on the network/);
    await lab.configure(['handover']);
    assert.deepEqual(await lab.addresses('eth0', 4), [LEASED]);
  });
});
