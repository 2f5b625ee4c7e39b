import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { CONCURRENT, DAEMON, labTest, PROFILES } from '../../support/lab.ts';
import { connect, nmcli, WITH_NMCLI } from '../dbus/setup.ts';
import { configure, hasAddresses, startDaemon, wired } from './helpers.ts';

describe('keys of NetworkManager.conf', CONCURRENT, () => {
  for (const [rename, expected] of [
    [true, 'new.nmconnection'],
    [false, 'old.nmconnection'],
  ])
    labTest(
      `with rename=${rename}, a renamed profile is in ${expected}`,
      async (lab) => {
        configure(lab, `[keyfile]\nrename=${rename}\n`);
        for (const id of ['old', 'other']) lab.profile(id, wired(id, 'eth0'));
        await lab.systemBus();
        await startDaemon(lab);
        await connect(lab);
        await nmcli(lab, 'connection modify old connection.id new');
        await nmcli(lab, 'connection modify new ipv4.route-metric 7');
        assert.deepEqual(lab.files.list(PROFILES).sort(), [expected, 'other.nmconnection']);
        await nmcli(lab, 'connection reload');
        assert.match(await nmcli(lab, '-g NAME,FILENAME connection'), new RegExp(`^new:${PROFILES}/${expected}$`, 'm'));
        await nmcli(lab, 'connection modify new connection.id other 2>/dev/null');
        assert.equal(lab.files.read(`${PROFILES}/other.nmconnection`), wired('other', 'eth0'));
        assert.equal(lab.files.list(PROFILES).length, 2);
      },
      WITH_NMCLI,
    );

  labTest('migrate-ifcfg-rh saves a keyfile once, which then works without the plug-in', async (lab) => {
    const ifcfg = '/etc/sysconfig/network-scripts/ifcfg-eth0';
    await lab.office();
    lab.files.write(ifcfg, 'DEVICE=eth0\nNAME=lan\nONBOOT=yes\nIPADDR=198.51.100.7\nPREFIX=24\n', 0o644);
    configure(lab, '[main]\nplugins=ifcfg-rh\nmigrate-ifcfg-rh=true\n');
    const first = await startDaemon(lab);
    assert.match(first.output, /ifcfg-eth0 is no longer used.*lan\.nmconnection/);
    await first.stop();
    await (await startDaemon(lab)).stop();
    assert.deepEqual(lab.files.list(PROFILES), ['lan.nmconnection']);
    assert.ok(lab.files.exists(ifcfg));
    await lab.ip('address flush eth0');
    configure(lab, '');
    await startDaemon(lab);
    await hasAddresses(lab, 'eth0', '198.51.100.7/24');
  });

  labTest('debug=RLIMIT_CORE raises the limit on core dumps', async (lab) => {
    configure(lab, '[main]\ndebug=fatal-warnings,RLIMIT_CORE\n');
    const daemon = await lab.spawn(['prlimit', '--core=0:', DAEMON, '--no-daemon']);
    await daemon.waitFor(/start-up is complete/);
    const limits = await lab.sh('cat /proc/$(cat /run/NetworkManager/NetworkManager.pid)/limits');
    assert.match(limits, /^Max core file size +(?!0 )(\w+) +\1 /m);
  });
});
