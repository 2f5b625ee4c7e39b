import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { CONCURRENT, DAEMON, eventually, type Lab, labTest, ONLINE, RUNNER } from '../support/lab.ts';
import { CONFIGURATION, nmcli, uplink, WITH_NMCLI } from './dbus/setup.ts';

const statusOf = async (lab: Lab, args: string, env = {}) =>
  (await lab.run([ONLINE, ...args.split(' ')], { env })).status;

describe('nm-online', CONCURRENT, () => {
  for (const [name, daemon] of Object.entries({ ours: DAEMON, NetworkManager: 'NetworkManager' }))
    labTest(
      `follows a daemon that starts after it: ${name}`,
      async (lab) => {
        lab.files.write(CONFIGURATION, '[main]\nno-auto-default=*\n');
        await lab.office();
        const [startup, connection] = [
          await lab.spawn([ONLINE, '-s', '-t', '200']),
          await lab.spawn([ONLINE, '-t200']),
        ];
        await connection.waitFor(/^\rConnecting\.+ +\d+s/);
        await lab.systemBus();
        await lab.spawn([daemon, '--no-daemon']);
        await startup.waitFor(/^(\r.*)*\rConnecting\.{15} +\d+s \[started\]\n$/);
        await eventually(async () => (await nmcli(lab, '-g STATE general')) === 'disconnected');
        assert.deepEqual([await statusOf(lab, '-x'), await statusOf(lab, '-t 0'), connection.running], [1, 1, true]);

        await nmcli(lab, 'connection add type ethernet ifname eth0 ip4 198.51.100.20/24');
        await connection.waitFor(/\[online\]\n$/);
        assert.deepEqual([(await startup.exited).status, (await connection.exited).status], [0, 0]);
        assert.equal(await statusOf(lab, '-qx -t 0'), 0);
      },
      WITH_NMCLI,
    );

  labTest('reads the state files while the runner works, and after it has quit', async (lab) => {
    const server = await lab.office();
    await server.kill('SIGSTOP');
    assert.deepEqual([await statusOf(lab, '-x'), await statusOf(lab, '-s -t 0')], [1, 1]);
    const runner = await lab.spawn([RUNNER, '--configure-and-quit=initrd', '--cmdline=ip=eth0:dhcp']);
    await eventually(async () => (await lab.link('eth0')).flags.includes('UP'));
    const waiting = await lab.spawn([ONLINE, '-x', '-t', '200']);
    await waiting.waitFor(/Connecting\.+ +\d+s/);
    await server.kill('SIGCONT');
    assert.deepEqual([(await runner.exited).status, (await waiting.exited).status], [0, 0]);

    assert.deepEqual([await statusOf(lab, '-t 0'), await statusOf(lab, '-s -t 0')], [0, 0]);
    await lab.ip('address flush dev eth0');
    assert.deepEqual([await statusOf(lab, '-t 0'), await statusOf(lab, '-s -t 0')], [1, 0]);
  });

  labTest('believes a daemon that has no bus only while it runs', async (lab) => {
    lab.profile('uplink', uplink());
    await lab.office();
    const daemon = await lab.daemon();
    assert.deepEqual([await statusOf(lab, '-q -t 50'), await statusOf(lab, '-s -t 50')], [0, 0]);
    await daemon.stop();
    assert.equal(await statusOf(lab, '-s -t 0'), 1);
  });

  labTest('times out, and refuses wrong usage', async (lab) => {
    const { status, stdout } = await lab.run([ONLINE], { env: { NM_ONLINE_TIMEOUT: '1' } });
    assert.equal(status, 1);
    assert.match(stdout, /\rConnecting\.{15} {4}0s \[offline\]\n$/);
    assert.equal(await statusOf(lab, '-t 0', { NM_ONLINE_TIMEOUT: '1000' }), 1);
    for (const args of ['--loud', '-t soon', '-t 2073601']) assert.equal(await statusOf(lab, args), 2, args);
  });
});
