// What either host must do alike. With NM_CONFIGURE_SANITIZE set, the native one runs under the sanitizers.
import assert from 'node:assert/strict';
import { before, describe } from 'node:test';
import { CONCURRENT, IS_ROOT, type Lab, labTest, OFFICE, SCRATCH } from '../support/lab.ts';
import { BUILD } from '../support/project.ts';
import { build, buildDirectory, TEST_PROGRAM } from './platform/build.ts';

const SANITIZED = Boolean(process.env.NM_CONFIGURE_SANITIZE);
const timeout = 60_000;

describe(`the ${BUILD} host`, CONCURRENT, () => {
  const directory = buildDirectory();
  const PROGRAM = `${directory}/program`;
  const runner = BUILD === 'node' ? 'nm-configure=configure/main.ts' : 'nm-configure';
  before(() => build(BUILD, directory, ...(SANITIZED ? ['--sanitize'] : []), TEST_PROGRAM, runner));

  const ask = async (lab: Lab, job: string, request: unknown) =>
    JSON.parse(await lab.must([PROGRAM, job, JSON.stringify(request)]));
  const copyForOthers = async (lab: Lab): Promise<string> => {
    await lab.must(['cp', PROGRAM, SCRATCH]);
    return `${SCRATCH}/program`;
  };

  labTest('gets a lease, keeps it in a process that stays, and reports on it', async (lab) => {
    await lab.office();
    const configure = (...args: string[]) => lab.must([`${directory}/nm-configure`, ...args]);
    await configure('--configure-and-quit=initrd', '--stay', '--cmdline=ip=dhcp');
    assert.deepEqual(await lab.addresses('eth0', 4), [`${OFFICE.address}/24`]);
    assert.equal((await lab.strays()).length, 1);
    assert.match(await configure('status'), /198\.51\.100\.50/);
    await configure('stop');
  });

  labTest('reads, writes and lists files whose names and contents are any text', async (lab) => {
    lab.files.write('/run/broken', Uint8Array.of(0xef, 0xbb, 0xbf, 0x61, 0xff, 0xe2, 0x82, 0x62));
    await lab.sh('mkfifo /run/pipe; mkdir /run/many; cd /run/many; seq 1000 | xargs touch');
    const calls = [
      [['replace', '/run/a/é 😀', 'x\0€😀', 0o600], null],
      [['readText', '/run/a/é 😀'], 'x\0€😀'],
      [['symlink', '/run/a/link', 'é 😀'], null],
      [['readLink', '/run/a/link'], 'é 😀'],
      [
        ['list', '/run/a'],
        ['link', 'é 😀'],
      ],
      [['list', '/run/many'], Array.from({ length: 1000 }, (_, at) => `${at + 1}`).sort()],
      [['readText', '/run/broken'], '\ufeffa\ufffd\ufffdb'],
      [['readText', '/run/broken\0x'], 'EINVAL'],
      [['readText', '/run/broken/below'], null],
      [['read', '/run/pipe'], 'EINVAL'],
      [['read', '/run'], 'EISDIR'],
      [['read', '/dev/zero'], 'EFBIG'],
      [['replace', '/sys/new', ''], 'EROFS'],
      [['removeIfEmpty', '/run/a'], null],
      [['remove', '/run/a/link'], null],
      [['list', '/run/a'], ['é 😀']],
    ];
    const outcomes = await ask(
      lab,
      'files',
      calls.map(([call]) => call),
    );
    assert.deepEqual(
      outcomes,
      calls.map(([, outcome]) => outcome),
    );
    await lab.sh('touch -d @1700000000.25 /run/a/*');
    const [status] = await ask(lab, 'files', [['stat', '/run/a/é 😀']]);
    assert.deepEqual(status, { kind: 'file', mode: 0o600, uid: 0, size: 9, modified: 1700000000250 });
  });

  labTest('runs programs with their input and environment, and with no signal blocked or ignored', async (lab) => {
    const run = (program: string, args: string[], options = {}) =>
      ask(lab, 'run', [program, args, { timeout, ...options }]);
    const script = 'cat; echo "$1 $A$HOME"; exit 3';
    const echo = await run('sh', ['-c', script, '-', '$(x) é'], { input: 'in ', env: { A: 'a' } });
    assert.deepEqual(echo, { exitCode: 3, timedOut: false, output: 'in $(x) é a\n' });
    assert.equal((await run('wc', ['-c'], { inputSize: 1 << 20 })).output, '1048576\n');
    assert.equal((await run('true', [], { inputSize: 1 << 20 })).exitCode, 0);
    assert.equal((await run('head', ['-c', '9000000', '/dev/zero'])).output.length, 65536);
    assert.match((await run('grep', ['^Sig[BI]', '/proc/self/status'])).output, /^SigBlk:\t0+\nSigIgn:\t0+\n$/);
    assert.equal((await run('ls', ['/proc/self/fd'])).output, await lab.must('ls /proc/self/fd'));
    assert.equal(await run('/run/missing', []), 'ENOENT');
    assert.equal(await run('no-such-program', []), 'ENOENT');
    assert.equal(await run('/etc/passwd', []), 'EACCES');
    lab.files.write(`${SCRATCH}/bare`, 'echo "bare $1"\n', 0o755);
    assert.equal((await run(`${SCRATCH}/bare`, ['script'])).output, 'bare script\n');
  });

  labTest('waits for no child of a program, and ends them all at the time limit', async (lab) => {
    const hung = await ask(lab, 'run', [
      'sh',
      ['-c', 'exec 9>/run/held; flock 9; sleep 600 & sleep 600'],
      { timeout: 300 },
    ]);
    assert.deepEqual(hung, { timedOut: true, output: '' });
    await lab.must('flock /run/held true');
    assert.equal((await ask(lab, 'run', ['sh', ['-c', 'sleep 600 & echo left'], { timeout }])).output, 'left\n');
  });

  labTest('looks names and addresses up in /etc/hosts and in DNS', async (lab) => {
    await lab.lan('lan', '198.51.100.1/24');
    await lab.nic('eth0', 'lan');
    await lab.ip('link set eth0 up', 'address add 198.51.100.50/24 dev eth0');
    await lab.dnsmasq(
      'lan',
      '--port=53',
      '--no-resolv',
      '--no-hosts',
      '--local=/113.0.203.in-addr.arpa/',
      '--local=/none.example/',
      '--host-record=far.example,203.0.113.7',
    );
    lab.files.write('/etc/hosts', '2001:db8::9 near.example\n');
    // This server refuses the question for far.example's IPv6 address, which must not lose the IPv4 one.
    lab.files.write('/etc/resolv.conf', 'nameserver 198.51.100.1\noptions timeout:2\n');
    const names = async (...args: string[]) => JSON.parse(await lab.must([PROGRAM, 'names', ...args]));
    assert.deepEqual(await names('near.example', '2001:db8::9'), [['2001:db8::9'], 'near.example']);
    assert.deepEqual(await names('far.example', '203.0.113.7'), [['203.0.113.7'], 'far.example']);
    assert.deepEqual(await names('none.example', '203.0.113.8'), [[], null]);
  });

  for (const [job, message] of [
    ['throw', /thrown in a timer/],
    ['reject', /heard by nobody/],
    ['hang', /waits for something that cannot happen/],
    ['recurse', /stack/],
    ['recurse-in-engine', /stack/],
  ] as const) {
    labTest(`says one line and fails after '${job}'`, async (lab) => {
      const { status, stderr } = await lab.run([PROGRAM, job]);
      assert.match(stderr, message);
      assert.deepEqual([status, stderr.split('\n').length], [2, 2]);
    });
  }

  labTest('reads without privilege', async (lab) => {
    assert.equal(await lab.must([await copyForOthers(lab), 'links'], { unprivileged: true }), 'lo false EPERM\n');
  });

  labTest('counts time spent suspended', async (lab) => {
    const now = await lab.must(['unshare', '--time', '--fork', '--boottime', '1000000000', PROGRAM, 'clock']);
    assert.ok(Number(now) > 1e12, now);
  });

  labTest('makes a tap device that outlasts it, where it may open /dev/net/tun', async (lab) => {
    const { stdout, stderr } = await lab.run([PROGRAM, 'tun']);
    if (!IS_ROOT && stdout === '') return assert.match(stderr, /^cannot create tap7 through \/dev\/net\/tun: /);
    assert.match(await lab.must('ip -details link show tap7'), /tun type tap .* persist on user root group root/);
  });

  labTest('outlives a standard error that is closed, broken or full', async (lab) => {
    for (const redirection of ['2>&-', '2>/dev/full', '2> >(true)']) {
      assert.equal(await lab.must(['bash', '-c', `${PROGRAM} chatter ${redirection}`]), 'done\n');
    }
  });

  labTest('handles signals, and opens no debugger on SIGUSR1', async (lab) => {
    const program = await lab.spawn([PROGRAM, 'signals']);
    await program.waitFor(/ready/);
    await program.kill('SIGUSR1');
    await program.kill('SIGHUP');
    await program.waitFor(/hup/);
    await program.kill('SIGTERM');
    const { status, output } = await program.exited;
    assert.deepEqual([status, output], [0, 'ready\nhup\n']);
  });

  labTest('relays the messages and status of a child that stays', async (lab) => {
    const crashed = await lab.run([PROGRAM, 'detach', 'crash']);
    assert.match(crashed.stderr, /SIGKILL ended the background process\n$/);

    const waiting = await lab.spawn([PROGRAM, 'detach', 'wait']);
    await waiting.waitFor(/lines/);
    await waiting.kill('SIGTERM');
    assert.equal((await waiting.exited).status, 7);
    assert.equal((await lab.strays()).length, 0);

    const { status, stdout, stderr } = await lab.run([PROGRAM, 'detach', 'finish']);
    assert.deepEqual([status, stdout, stderr], [1, 'out\n', 'two\nlines é\n']);
    assert.equal((await lab.strays()).length, 1);
  });
});
