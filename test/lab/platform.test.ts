import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { before, describe, test } from 'node:test';
import { CONCURRENT, eventually, IS_ROOT, type Lab, labTest, SCRATCH, typescript } from '../support/lab.ts';
import { PROJECT } from '../support/project.ts';
import { build, buildDirectory, TEST_PROGRAM } from './platform/build.ts';
import { SCENARIOS } from './platform/scenarios.ts';

describe('the platform on a real kernel', CONCURRENT, () => {
  for (const name of Object.keys(SCENARIOS)) {
    labTest(name, async (lab) => {
      await lab.office('--enable-ra', '--dhcp-range=2001:db8:1::100,2001:db8:1::1ff,64,1h');
      // The router is there for our sockets; the kernel must add no address or route from it.
      await lab.sysctl('net/ipv6/conf/eth0/accept_ra', 0);
      const { status, output } = await lab.run(typescript('test/lab/platform/scenarios.ts', name));
      assert.equal(status, 0, output);
    });
  }
});

describe('a Node.js bundle', CONCURRENT, () => {
  const PROGRAM = `${SCRATCH}/bin/program`;
  const WORKS = 'lo true changed\n';
  const folder = buildDirectory();

  const install = (lab: Lab, files = '*'): Promise<string> =>
    lab.sh(`mkdir ${SCRATCH}/bin; cp ${folder}/first/${files} ${SCRATCH}/bin`);
  const forbidUnpacking = (lab: Lab): Promise<string> =>
    lab.sh(`for folder in /dev/shm /tmp /var/tmp /dev / ${SCRATCH}; do
      [ ! -d $folder ] || mountpoint -q $folder || mount --rbind $folder $folder
      [ ! -d $folder ] || mount -o remount,bind,ro $folder
    done`);

  before(() => build('node', `${folder}/first`, TEST_PROGRAM));

  test('is built the same each time, with the licences of its parts', () => {
    build('node', `${folder}/second`, TEST_PROGRAM);
    const names = readdirSync(`${folder}/first`).sort();
    assert.deepEqual(names, ['LICENSES.txt', 'koffi.node', 'netlink.node', 'program', 'program.cache']);
    for (const name of names.filter((each) => !each.endsWith('.cache'))) {
      assert.ok(readFileSync(`${folder}/first/${name}`).equals(readFileSync(`${folder}/second/${name}`)), name);
    }
    const licences = readFileSync(`${folder}/first/LICENSES.txt`, 'utf8');
    for (const name of ['koffi', 'netlink', 'yargs', 'execa']) assert.match(licences, new RegExp(`^${name} \\d`, 'm'));
  });

  labTest('runs alone, with its libraries, and leaves nothing behind', async (lab) => {
    await install(lab, 'program');
    assert.equal(await lab.must([PROGRAM, 'links']), WORKS);
    assert.equal(await lab.must([PROGRAM, 'libraries']), 'execa yargs\n');
    assert.deepEqual(lab.files.list(`${SCRATCH}/bin`), ['program']);
  });

  labTest('needs no writable folder beside its addons, and trusts none that others may write', async (lab) => {
    await install(lab);
    await lab.sh(`cp -r ${SCRATCH}/bin ${SCRATCH}/open; chmod o+w ${SCRATCH}/open/koffi.node`);
    await forbidUnpacking(lab);
    assert.equal(await lab.must([PROGRAM, 'links']), WORKS);
    const { status, stderr } = await lab.run([`${SCRATCH}/open/program`, 'links']);
    assert.equal(status, 2);
    assert.match(stderr, /^cannot load the koffi addon: .*; install koffi.node in .*\/open, or mount/);
  });

  const filesOpened = async (lab: Lab, program: string): Promise<string> => {
    const { stdout, stderr } = await lab.run(['strace', '-f', '-e', 'trace=%file', program, 'links'], { cwd: '/' });
    assert.equal(stdout, WORKS, stderr);
    return stderr;
  };

  labTest('passes over addons that were planted beside it, and unpacks its own under no name', async (lab) => {
    await install(lab);
    await lab.sh(`cd ${SCRATCH}/bin; chmod 1777 .; mv netlink.node ..; ln -s ../netlink.node .`);
    await lab.sh(`${IS_ROOT ? 'chown 65534' : 'chmod g+w'} ${SCRATCH}/bin/koffi.node`);
    const calls = await filesOpened(lab, PROGRAM);
    assert.doesNotMatch(calls, /open.*\.node"|O_CREAT|mkdir|link(at)?\(.*\.node/);
    assert.match(calls, /open.*O_EXCL.*O_TMPFILE.*0500/);
    assert.match(calls, /open.*"\/proc\/self\/fd\/\d+"/);
  });

  labTest('without /proc, unpacks only where no other user can swap the file', async (lab) => {
    await install(lab, 'program');
    await lab.sh('mount -t tmpfs -o mode=777 tmpfs /dev/shm; mount -t tmpfs -o mode=1777 tmpfs /tmp');
    lab.files.write(
      `${SCRATCH}/blind`,
      `#!/bin/sh\nexec unshare -m sh -ec 'mount -t tmpfs none /proc; ${PROGRAM} links'`,
      0o755,
    );
    const calls = await filesOpened(lab, `${SCRATCH}/blind`);
    assert.doesNotMatch(calls, /mkdir.*"\/dev\/shm\//);
    assert.match(calls, /mkdir.*"\/tmp\/\.nm-configure-\w+", 0700/);
    assert.equal(await lab.must('find /tmp /dev/shm /run -name .nm-configure-*', { cwd: '/' }), '');
  });

  labTest('shuts the debugger that a SIGUSR1 opened while Node.js was starting', async (lab) => {
    await install(lab);
    const pending = `kill -USR1 $$; exec ${PROGRAM} signals`;
    const program = await lab.spawn(['env', '--block-signal=USR1', 'bash', '--norc', '-c', pending]);
    await program.waitFor(/ready/);
    await program.waitFor(/Debugger listening/);
    await program.kill('SIGHUP');
    await program.waitFor(/hup/);
    await eventually(async () => assert.equal(await lab.must('ss --no-header --listening --tcp'), ''), 10_000);
    assert.ok(program.running);
  });

  labTest('reads the code that it imports on demand only when a run needs some', async (lab) => {
    await lab.office();
    const scriptsRead = async (...args: string[]): Promise<number | undefined> => {
      const { status, stderr } = await lab.run([
        'strace',
        '-e',
        'trace=openat',
        `${PROJECT}/dist/nm-configure`,
        ...args,
      ]);
      assert.equal(status, 0, stderr);
      return stderr.match(/nm-configure\.cache"/g)?.length;
    };
    assert.equal(await scriptsRead('--configure-and-quit=initrd', '--cmdline=ip=dhcp'), 1);
    assert.equal(await scriptsRead('status'), 2);
  });

  labTest('uses a code cache only if it is sound, its own and trusted', async (lab) => {
    await install(lab);
    const cache = lab.files.outside(`${PROGRAM}.cache`);
    const original = readFileSync(cache);
    // The program's text changes but not its length, so the output shows which of the two was run.
    await lab.sh(`sed -i 's/"changed"/"CHANGED"/' ${PROGRAM}`);
    const isUsed = async (content: Uint8Array, mode = 0o644): Promise<boolean> => {
      lab.files.write(`${PROGRAM}.cache`, content, mode);
      return (await lab.must([PROGRAM, 'links'])) === WORKS;
    };
    assert.equal(await isUsed(original), true);
    assert.equal(await isUsed(original, 0o666), false);
    assert.equal(await isUsed(original.subarray(0, original.length >> 1)), false);
    assert.equal(await isUsed(Buffer.from(original).fill('-', 0, 4)), false);
    assert.equal(await isUsed(Buffer.from(original).fill(0xff, 64)), false);
    await lab.must([PROGRAM, '--write-code-cache']);
    assert.ok(readFileSync(cache).includes('CHANGED'));
  });
});
