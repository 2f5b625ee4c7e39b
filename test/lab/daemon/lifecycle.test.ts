import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { CONCURRENT, DAEMON, eventually, labTest, OFFICE, PROFILES, SCRATCH } from '../../support/lab.ts';
import {
  configure,
  fileMatches,
  fixed,
  hasAddresses,
  LEASED,
  listenAt,
  startDaemon,
  uplink,
  wired,
} from './helpers.ts';

const WITH_SOCAT = { packages: ['socat'] };
const PID_FILE = '/run/NetworkManager/NetworkManager.pid';

describe("the daemon's life", CONCURRENT, () => {
  labTest(
    'tells systemd, refuses a second instance, and leaves the network up on SIGTERM',
    async (lab) => {
      await uplink(lab);
      const systemd = await listenAt(lab, '/run/systemd/notify');
      const daemon = await lab.spawn([DAEMON, '-n'], { env: { NOTIFY_SOCKET: '/run/systemd/notify' } });
      await systemd.waitFor(/READY=1/);
      await daemon.waitFor(/start-up is complete/);
      assert.equal(lab.files.read(PID_FILE), `${daemon.pid}\n`);

      for (const second of [await lab.run([DAEMON, '-n']), await lab.run([DAEMON]), await lab.configure([])]) {
        assert.notEqual(second.status, 0);
        assert.match(second.stderr, new RegExp(`\\b${daemon.pid}\\b`));
      }
      assert.equal(lab.files.read(PID_FILE), `${daemon.pid}\n`);

      assert.equal((await daemon.stop()).status, 0);
      await systemd.waitFor(/STOPPING=1/);
      assert.deepEqual(await lab.addresses('eth0'), [LEASED]);
      assert.match(lab.files.read('/etc/resolv.conf'), new RegExp(`^nameserver ${OFFICE.dns}$`, 'm'));
      assert.match(lab.files.read('/var/lib/NetworkManager/timestamps'), /^[\da-f-]{36}=\d{10}$/m);
      assert.equal(lab.files.exists(PID_FILE), false);
      assert.deepEqual(lab.strays(), []);
    },
    WITH_SOCAT,
  );

  labTest(
    'goes into the background, and logs to the journal',
    async (lab) => {
      await uplink(lab);
      const journal = await listenAt(lab, '/run/systemd/journal/socket');
      assert.equal((await lab.run([DAEMON, `--pid-file=${SCRATCH}/pid`])).status, 0);
      const pid = Number(lab.files.read(`${SCRATCH}/pid`));
      await journal.waitFor(new RegExp(`MESSAGE=start-up is complete.*\nPRIORITY=6\n[\\s\\S]*SYSLOG_PID=${pid}\n`));
      assert.deepEqual(await lab.addresses('eth0'), [LEASED]);
      await lab.sh(`kill ${pid}`);
      await eventually(() => lab.strays().length === 0);
      assert.equal(lab.files.exists(`${SCRATCH}/pid`), false);
    },
    WITH_SOCAT,
  );

  labTest('answers each signal, and opens no debugger', async (lab) => {
    await uplink(lab);
    const daemon = await startDaemon(lab);
    const removed = await lab.watchRemovals();

    lab.files.write('/etc/resolv.conf', 'nameserver 203.0.113.9\n');
    await daemon.kill('SIGUSR1');
    await fileMatches(lab, '/etc/resolv.conf', /^nameserver 198\.51\.100\.53$/m);
    assert.equal(await lab.must('ss -Htln'), '');

    configure(lab, '[global-dns-domain-*]\nservers=203.0.113.53\n[logging]\nlevel=DEBUG\n');
    await daemon.kill('SIGHUP');
    await fileMatches(lab, '/etc/resolv.conf', /^nameserver 203\.0\.113\.53$/m);
    await daemon.waitFor(/audit: op="reload" arg="SIGHUP" result="success"/);

    configure(lab, '[global-dns\n');
    await daemon.kill('SIGHUP');
    await daemon.waitFor(/test\.conf:1: [\s\S]*audit: op="reload" arg="SIGHUP" result="fail"/);
    assert.match(lab.files.read('/etc/resolv.conf'), /^nameserver 203\.0\.113\.53$/m);

    lab.profile('second', wired('second', 'eth1', fixed('203.0.113.7/24')));
    await daemon.kill('SIGUSR2');
    await daemon.waitFor(/op="connections-reload"/);
    await lab.nic('eth1', 'lan');
    await hasAddresses(lab, 'eth1', '203.0.113.7/24');
    await daemon.waitFor(/: debug \w+: /);
    assert.deepEqual(await removed(), []);

    lab.files.remove(`${PROFILES}/second.nmconnection`);
    await daemon.kill('SIGUSR2');
    await eventually(async () => !(await lab.addresses('eth1')).includes('203.0.113.7/24'));
    assert.equal((await daemon.stop('SIGINT')).status, 0);
  });

  labTest('refuses what it cannot use, with the cause', async (lab) => {
    const refused = async (args: string[], cause: RegExp, unprivileged = false): Promise<void> => {
      const { status, stderr } = await lab.run([DAEMON, ...args], { unprivileged });
      assert.equal(status, 2, stderr);
      assert.match(stderr, cause);
      assert.doesNotMatch(stderr, /^\s+at /m);
    };
    await refused(['--no-demon'], /did you mean --no-daemon/);
    await refused(['-n', '--log-level=LOUD'], /unknown log level 'LOUD'/);
    await refused(['-n', '--log-domains=WIFF'], /unknown log domain 'WIFF'/);
    await refused(['-n', '--config=/etc/none.conf'], /\/etc\/none\.conf/);
    await refused([], /root/, true);
    configure(lab, 'dns=none\n');
    await refused([], /test\.conf:1: /);
    assert.deepEqual(lab.strays(), []);
  });

  labTest('prints its configuration, or configures and quits as the runner does', async (lab) => {
    await uplink(lab);
    const printed = await lab.must([DAEMON, '--print-config', '--connectivity-uri=http://check.test/']);
    assert.match(printed, /^\[connectivity\]\nuri=http:\/\/check\.test\/$/m);
    assert.deepEqual(await lab.addresses('eth0'), []);
    await lab.must([DAEMON, '--configure-and-quit=initrd', '--no-daemon']);
    assert.deepEqual([await lab.addresses('eth0'), lab.strays()], [[LEASED], []]);
  });

  labTest('stays off where its state file says so, and follows /etc/hostname', async (lab) => {
    await uplink(lab);
    lab.files.write(`${SCRATCH}/state`, '[main]\nNetworkingEnabled=false\n');
    const daemon = await startDaemon(lab, `--state-file=${SCRATCH}/state`);
    assert.match(daemon.output, /state switches networking off/);
    lab.files.write('/etc/hostname', '# Chosen by hand\nlighthouse\n');
    await eventually(async () => (await lab.sysctl('kernel/hostname')) === 'lighthouse');
    assert.deepEqual(await lab.addresses('eth0'), []);
  });
});
