import assert from 'node:assert/strict';
import { readlinkSync } from 'node:fs';
import { describe } from 'node:test';
import { CONCURRENT, labTest } from '../support/lab.ts';

describe('the lab', CONCURRENT, () => {
  labTest('shares no namespace with the machine', async (lab) => {
    for (const side of ['host', 'net'] as const) {
      for (const kind of ['net', 'mnt', 'uts', 'pid']) {
        const path = `/proc/self/ns/${kind}`;
        assert.notEqual((await lab.must(['readlink', path], { side })).trim(), readlinkSync(path));
      }
    }
    assert.deepEqual(
      lab.files.list('/sys/class/net').filter((name) => /^(eth|en|lo)/.test(name)),
      ['lo'],
    );
    assert.deepEqual(lab.files.list('/var/lib'), []);
    assert.match(await lab.must('findmnt -no OPTIONS /run'), /noexec/);
  });

  labTest('follows symbolic links inside itself', async (lab) => {
    lab.files.symlink('/etc/lab-link', '/run/lab-target');
    lab.files.write('/etc/lab-link', 'inside');
    assert.equal(await lab.must('cat /run/lab-target'), 'inside');
  });

  labTest('sees removed addresses, and only those', async (lab) => {
    await lab.office();
    await lab.ip('link set eth0 up', 'address add 198.51.100.7/24 dev eth0', 'address add 203.0.113.7/24 dev eth0');
    const removals = await lab.watchRemovals();
    await lab.ip('address del 203.0.113.7/24 dev eth0');
    assert.deepEqual(await removals(), ['203.0.113.7/24']);
    assert.deepEqual(await lab.addresses('eth0'), ['198.51.100.7/24']);
    assert.deepEqual(
      (await lab.routes()).map(({ dst }) => dst),
      ['198.51.100.0/24'],
    );
  });

  labTest('finds what a program left behind, and ends everything when it closes', async (lab) => {
    const bus = await lab.systemBus();
    assert.deepEqual(lab.strays(), []);
    await lab.sh('setsid --fork sleep 1000 >&- 2>&-');
    assert.equal(lab.strays().length, 1);
    const sleeper = await lab.spawn('sleep 1000');
    assert.equal((await sleeper.stop('SIGINT')).signal, 'SIGINT');
    await lab.close();
    assert.notEqual((await bus.exited).status, 0);
  });

  labTest('can run a program without privilege', async (lab) => {
    assert.match((await lab.run('ip link set lo down', { unprivileged: true })).stderr, /not permitted/);
  });

  labTest(
    'has unpacked packages at their usual paths',
    async (lab) => assert.match(await lab.must('/sbin/resolvconf --version'), /openresolv/),
    { packages: ['openresolv'] },
  );
});
