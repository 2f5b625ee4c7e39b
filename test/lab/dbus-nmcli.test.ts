import assert from 'node:assert/strict';
import { test } from 'node:test';
import { DAEMON, Lab, PROJECT } from '../support/lab.ts';
import { CONFIGURATION, connect, LIBNM_WARNINGS, WITH_NMCLI } from './dbus/setup.ts';

/** Without what is random or counted, and without libnm's warnings, which NetworkManager itself causes. */
const comparable = (text: string): string[] =>
  text
    .replace(/^(\(process:.*)?\n/gm, '')
    .replace(/[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}/g, 'UUID')
    .replace(/(\/org\/freedesktop\/NetworkManager\/\w+)\/\d+/g, '$1/N')
    .replace(/^(connection\.timestamp):[1-9]\d+/gm, '$1:SET')
    .replace(/^IP6\.ROUTE.*dst = fe80::\/64.*\n/gm, '') // The kernel's route is not one of ours.
    .replace(/fe80::[0-9a-f:]+\/64/g, 'LINK-LOCAL')
    .replace(/^([A-Z46]+\.(ROUTE|OPTION)|IP6\.ADDRESS)\[\d+\]/gm, '$1')
    .split(/^(?=\$ )/m)
    .flatMap((step) => step.trimEnd().split('\n').sort());

async function transcriptOf(daemon: string) {
  const lab = await Lab.open(WITH_NMCLI);
  try {
    lab.files.write(CONFIGURATION, '[main]\nno-auto-default=*\nplugins=keyfile\n');
    await Promise.all([lab.office(), lab.systemBus(), lab.lan('other')]);
    await lab.nic('eth1', 'other');
    await lab.nic('eth2', 'other');
    await lab.spawn([daemon, '--no-daemon']);
    await connect(lab);
    const monitor = await lab.spawn('nmcli monitor', { env: LIBNM_WARNINGS });
    const script = await lab.run([`${PROJECT}/test/lab/dbus/script.sh`], { env: LIBNM_WARNINGS, timeout: 240_000 });
    assert.equal(script.status, 0, `${daemon}: ${script.output.slice(-2000)}\n${await lab.describe()}`);
    await monitor.waitFor(/^uplink: connection profile removed/m);
    return { script: script.output, monitor: await monitor.stop() };
  } finally {
    await lab.close();
  }
}

test('one script of nmcli commands has the same output and effect as with NetworkManager', async () => {
  const [ours, theirs] = await Promise.all([DAEMON, 'NetworkManager'].map(transcriptOf));
  assert.doesNotMatch(ours.script, /libnm|WARNING|CRITICAL/);
  assert.equal(ours.monitor.stderr, '');
  assert.deepEqual(comparable(ours.script), comparable(theirs.script));

  const story = [
    'uplink: connection profile created',
    "eth0: using connection 'uplink'",
    'eth0: connecting (getting IP configuration)',
    'eth0: connected',
    'uplink: connection profile changed',
    'br0: device created',
    'eth0: deactivating',
    'eth0: disconnected',
    'eth0: unmanaged',
    "NetworkManager is now in the 'asleep' state",
  ];
  for (const { monitor } of [theirs, ours]) {
    const lines = monitor.stdout.replaceAll('Networkmanager', 'NetworkManager').split('\n');
    let at = 0;
    for (const line of story) {
      at = lines.indexOf(line, at);
      assert.ok(at >= 0, `${line} is missing from:\n${monitor.stdout}`);
    }
  }
});
