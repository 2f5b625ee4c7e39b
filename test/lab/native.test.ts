// What holds for the native executable alone, and where it must match the Node.js bundles.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { before, describe, test } from 'node:test';
import { RUNNER } from '../../configure/options.ts';
import { CONCURRENT, labTest, OFFICE, PROJECT, SCRATCH } from '../support/lab.ts';
import { build, buildDirectory, TEST_PROGRAM } from './platform/build.ts';

const NATIVE = `${PROJECT}/dist/native`;

describe('the native executable', CONCURRENT, () => {
  const directory = buildDirectory();
  const PROGRAM = `${directory}/program`;
  before(() => build('native', directory, TEST_PROGRAM, 'nm-configure'));

  test('is built the same each time, under both names, with the licences of its parts', () => {
    assert.ok(readFileSync(`${directory}/nm-configure`).equals(readFileSync(`${NATIVE}/nm-configure`)));
    assert.equal(readlinkSync(`${directory}/nm-initrd-generator`), 'nm-configure');
    const licences = readFileSync(`${NATIVE}/LICENSES.txt`, 'utf8');
    for (const name of ['nm-configure', 'QuickJS', 'musl', 'yargs-parser']) {
      assert.match(licences, new RegExp(`^${name}.*\\n=+$`, 'm'));
    }
  });

  test('refuses a local engine or compiler that will not do, and says how to mend that', () => {
    for (const [args, message] of [
      [['--quickjs', directory], /has no quickjs\.c; give --quickjs the unpacked source/],
      [['--cc', 'gcc'], /name it with --libc-licence/],
      [['--arch', 'vax'], /there is no build for vax/],
    ]) {
      assert.throws(() => build('native', `${directory}/refused`, ...args), message);
    }
    assert.ok(!readdirSync(directory).includes('refused'));
  });

  labTest('gets a lease in a root that holds nothing else, not even /proc', async (lab) => {
    await lab.office();
    await lab.sh(`mkdir ${SCRATCH}/root; cp ${NATIVE}/nm-configure ${SCRATCH}/root`);
    await lab.must([
      'chroot',
      `${SCRATCH}/root`,
      '/nm-configure',
      '--configure-and-quit=initrd',
      '--stay',
      '--cmdline=ip=dhcp',
    ]);
    assert.deepEqual(await lab.addresses('eth0', 4), [`${OFFICE.address}/24`]);
    assert.equal((await lab.strays()).length, 1);
  });

  labTest('says that it is out of memory, even where an exception would be swallowed', async (lab) => {
    const { status, output } = await lab.run(['sh', '-c', `ulimit -v 32768; exec ${PROGRAM} hoard`]);
    assert.deepEqual([status, output], [1, 'program: error: out of memory\n']);
  });

  labTest('reports a stack overflow under a small limit too', async (lab) => {
    const { status, output } = await lab.run(['sh', '-c', `ulimit -s 128; exec ${PROGRAM} recurse`]);
    assert.deepEqual([status, output], [2, 'stack overflow\n']);
  });

  labTest('accepts --write-code-cache, and writes nothing', async (lab) => {
    assert.equal(await lab.must([`${NATIVE}/nm-configure`, '--write-code-cache', '/run/cache']), '');
    assert.equal(lab.files.exists('/run/cache'), false);
  });

  const ONLY_PRINTING = [
    ['nm-configure', '--help'],
    ['nm-configure', '-V'],
    ['nm-configure', '--completion'],
    ['nm-configure', '--wiat=all'],
    ['nm-configure', '--get-yargs-completions', 'nm-configure', ''],
    ['nm-configure', '--get-yargs-completions', 'nm-configure', 'plan', '--'],
    ...Object.keys(RUNNER.commands).map((command) => ['nm-configure', command, '--help']),
    ['nm-initrd-generator', '--help'],
    ['nm-initrd-generator', '--stdout', '--', 'ip=eth0:dhcp:9000', 'vlan=é.5:eth0', 'ip=300.1.1.1'],
  ];

  test('prints what the Node.js bundles print', () => {
    for (const [at, [name, ...args]] of ONLY_PRINTING.entries()) {
      const [bundled, native] = [`${PROJECT}/dist`, NATIVE].map((dist) => {
        const env = { PATH: process.env.PATH, SHELL: at % 2 ? '/bin/bash' : '/bin/zsh' };
        const { status, stdout, stderr } = spawnSync(`${dist}/${name}`, args, { env, encoding: 'utf8' });
        return { status, stdout, stderr };
      });
      assert.notEqual(bundled.stdout + bundled.stderr, '');
      assert.deepEqual(native, bundled, args.join(' '));
    }
  });
});
