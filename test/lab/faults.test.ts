// The runner on a machine that is in a bad way.
import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { REPORT_PATH } from '../../src/state/paths.ts';
import { bare, ready, routeLines, store } from '../support/ip-lab.ts';
import { CONCURRENT, eventually, type Lab, labTest, OFFICE, RUNNER, SCRATCH, STATE } from '../support/lab.ts';
import { BUILD } from '../support/project.ts';

const INITRD = [RUNNER, '--configure-and-quit=initrd'];
const LEASED = `${OFFICE.address}/24`;
const DUAL_STACK = ['--enable-ra', '--dhcp-range=2001:db8:1::,ra-only,64,1h'];

const assertOnline = async (lab: Lab, nic = 'eth0'): Promise<void> => {
  assert.deepEqual(await lab.addresses(nic, 4), [LEASED]);
  assert.deepEqual(
    (await lab.routes(4, 'default')).map(({ gateway }) => gateway),
    [OFFICE.router],
  );
};

const assertPlain = (output: string): void => assert.doesNotMatch(output, /^\s+at |TypeError|undefined|\[object/m);

const stateFiles = async (lab: Lab): Promise<string[]> =>
  (await lab.sh(`find ${STATE} -type f ! -name '.*~' 2>/dev/null || true`)).split('\n').filter(Boolean);

describe('kill -9', CONCURRENT, () => {
  // These calls change the kernel, send a packet, or put a file in place. Only Node's netlink addon uses the first.
  for (const call of [...(BUILD === 'node' ? ['sendmsg'] : []), 'sendto', 'rename']) {
    labTest(`before each ${call} in turn leaves whole files, and a rerun removes nothing`, async (lab) => {
      await lab.office(...DUAL_STACK);
      const cmdline = 'bridge=br0:eth0 ip=br0:dhcp,auto6';
      const calls = call === 'rename' ? '/^rename' : call;
      let kills = 0;
      for (let turn = 1; ; turn += Math.ceil(turn / 6)) {
        const inject = ['-o', '/dev/null', '-e', `trace=${calls}`, '-e', `inject=${calls}:signal=KILL:when=${turn}`];
        const removed = await lab.watchRemovals();
        const { status } = await lab.run(['strace', ...inject, ...INITRD, `--cmdline=${cmdline}`]);
        if (status === 0) break;
        kills++;
        for (const path of await stateFiles(lab)) {
          if (!path.endsWith('.lock')) assert.match(lab.files.read(path), /\n$/, path);
        }
        if (lab.files.exists(REPORT_PATH)) JSON.parse(lab.files.read(REPORT_PATH));

        assert.doesNotMatch(await ready(lab.boot(cmdline)), /warning/);
        await assertOnline(lab, 'br0');
        assert.equal((await lab.addresses('br0', 6)).length, 1);
        assert.deepEqual(
          (await removed()).filter((address) => !address.startsWith('fe80:')),
          [],
          `turn ${turn}`,
        );
        assert.equal(await lab.sysctl('net/ipv6/neigh/br0/retrans_time_ms'), '1000', `turn ${turn}`);
        await lab.sh(`ip link del br0; ip link set eth0 down; rm -r ${STATE}`);
      }
      assert.ok(kills >= 3, `only ${kills} runs were killed`);
    });
  }
});

describe('the runner copes with', CONCURRENT, () => {
  labTest('five runs at once', async (lab) => {
    await lab.office();
    const removed = await lab.watchRemovals();
    await Promise.all(Array.from({ length: 5 }, () => ready(lab.boot('ip=dhcp'))));
    await assertOnline(lab);
    assert.deepEqual(await removed(), []);
  });

  for (const [signal, mode] of [
    ['SIGTERM', 'initrd'],
    ['SIGINT', 'initrd'],
    ['SIGINT', 'true'],
  ] as const) {
    labTest(`${signal} in the mode ${mode}: it says where it was, and keeps what works`, async (lab) => {
      await bare(lab);
      await lab.nic('eth1', 'lan');
      const cmdline = '--cmdline=ip=eth0:dhcp,auto6 ip=203.0.113.20:::24::eth1:none';
      const runner = await lab.spawn([RUNNER, `--configure-and-quit=${mode}`, cmdline]);
      await runner.waitFor(/waiting for eth0/);
      await eventually(async () => (await lab.addresses('eth1')).length > 0);
      const { status, output } = await runner.stop(signal);
      assert.equal(status, 1, output);
      assert.match(output, /error: eth0: .*DHCP request/);
      assertPlain(output);
      assert.deepEqual(await lab.addresses('eth1'), ['203.0.113.20/24']);
      assert.equal(await lab.sysctl('net/ipv6/neigh/eth0/retrans_time_ms'), '1000');
      assert.equal(JSON.parse(lab.files.read(REPORT_PATH)).outcome, 'not-ready');
      await eventually(() => assert.deepEqual(lab.strays(), []));
    });
  }

  labTest('a full /run: the network comes up, and earlier state stays whole', async (lab) => {
    await lab.office();
    const fill = `cat /dev/zero >${STATE}/ballast 2>/dev/null || true`;
    await lab.sh(`mkdir ${STATE}; mount -t tmpfs -o size=256k tmpfs ${STATE}; ${fill}`);
    const output = await ready(lab.boot('ip=dhcp'));
    assert.match(output, /warning: cannot write \/run\/NetworkManager.*no space left/i);
    assertPlain(output);
    await assertOnline(lab);
    assert.match(lab.files.read('/etc/resolv.conf'), /^nameserver 198\.51\.100\.53$/m);

    await lab.sh(`rm ${STATE}/ballast`);
    await ready(lab.boot('ip=dhcp'));
    const everything = () =>
      lab.sh(`cd ${STATE}; find . -type f ! -name ballast ! -name '*.lock' | sort | xargs tail -n +1`);
    const earlier = await everything();
    await lab.sh(fill);
    await ready(lab.boot('ip=dhcp'));
    assert.equal(await everything(), earlier);
  });

  for (const mode of ['initrd', 'true']) {
    labTest(`a read-only /etc and /var in the mode ${mode}`, async (lab) => {
      await lab.office();
      await lab.sh('mount -o remount,ro /etc; mount -o remount,ro /var/lib');
      assertPlain(await ready(lab.configure([`--configure-and-quit=${mode}`, '--cmdline=ip=dhcp'])));
      await assertOnline(lab);
      assert.match(lab.files.read(`${STATE}/resolv.conf`), /^nameserver 198\.51\.100\.53$/m);
    });
  }

  labTest('noexec /run and /tmp, as a lone file', async (lab) => {
    await lab.office();
    await lab.privateTmp('noexec');
    // Node.js reads its bundle, so that may lie on a noexec mount. An executable cannot.
    const command = BUILD === 'node' ? [process.execPath, '/run/runner'] : [`${SCRATCH}/runner`];
    await lab.must(['cp', RUNNER, command.at(-1)]);
    const earlier = lab.files.list('/tmp');
    await ready(lab.run([...command, '--configure-and-quit=initrd', '--cmdline=ip=dhcp']));
    await assertOnline(lab);
    assert.deepEqual(lab.files.list('/tmp'), earlier);
  });

  labTest('state and lease files that are cut short, empty, binary or folders', async (lab) => {
    await lab.office();
    await ready(lab.boot('ip=dhcp'));
    const removed = await lab.watchRemovals();
    const damages = [
      'truncate -s 45 $0',
      ': >$0',
      'head -c 3000 /bin/sh >$0',
      'sed -i "s/[0-9]/9999/g" $0',
      'rm $0; mkdir $0',
    ];
    for (const damage of damages) {
      for (const path of await stateFiles(lab)) if (!path.endsWith('.conf')) await lab.must(['sh', '-c', damage, path]);
      assertPlain((await lab.configure(['status'])).output);
      assertPlain(await ready(lab.boot('ip=dhcp')));
      await assertOnline(lab);
    }
    assert.deepEqual(await removed(), []);
  });

  for (const years of [-40, 40]) {
    labTest(`a clock that jumps by ${years} years during a run, and back before the next`, async (lab) => {
      const server = await lab.office();
      // The real clock belongs to the whole machine.
      const jump = `const { now } = Date; let calls = 0; Date.now = () => now() + (calls++ > 0) * ${years * 3.15e10};`;
      lab.files.write(`${SCRATCH}/jump.cjs`, jump);
      const removed = await lab.watchRemovals();
      await ready(
        lab.run([...INITRD, '--cmdline=ip=dhcp'], { env: { NODE_OPTIONS: `--require=${SCRATCH}/jump.cjs` } }),
      );
      const assertAnHourAtMost = async () => {
        const [{ valid_life_time }] = await lab.addressDetails('eth0', 4);
        assert.ok(valid_life_time > 3000 && valid_life_time <= 3600, `${valid_life_time} s`);
      };
      await assertAnHourAtMost();
      await server.stop();
      assertPlain((await lab.boot('ip=dhcp rd.net.timeout.dhcp=2')).output);
      await assertAnHourAtMost();
      assert.deepEqual(await removed(), []);
    });
  }

  labTest('no entropy: once Node.js has started, no call waits for it', async (lab) => {
    await lab.office(...DUAL_STACK);
    lab.files.remove('/etc/machine-id');
    store(lab, {
      ipv4: { method: 'auto' },
      ipv6: { method: 'auto', 'addr-gen-mode': 'stable-privacy', 'may-fail': false },
    });
    await ready(lab.run(['strace', '-f', '-o', `${SCRATCH}/calls`, '-e', 'trace=getrandom,socket,openat', ...INITRD]));
    const calls = lab.files.read(`${SCRATCH}/calls`).replace(/^[\s\S]*?AF_NETLINK/, '');
    assert.match(calls, /getrandom\(.*GRND_INSECURE/);
    assert.doesNotMatch(calls, /getrandom\(.*, 0\)|\/dev\/random/);
  });

  labTest('closed standard streams, in both modes', async (lab) => {
    await lab.office();
    for (const mode of ['initrd', 'true']) {
      await lab.sh(`${RUNNER} flush; ${RUNNER} --configure-and-quit=${mode} --cmdline=ip=dhcp <&- >&- 2>&-`);
      await assertOnline(lab);
    }
  });

  labTest('100,000 foreign routes that arrive while it waits', async (lab) => {
    await bare(lab);
    await lab.ip('link add other up type bridge');
    const runner = await lab.spawn([...INITRD, '--cmdline=ip=eth0:dhcp']);
    await runner.waitFor(/waiting for eth0/);
    const routes = Array.from(
      { length: 100_000 },
      (_, at) => `route add 198.${18 + (at >> 16)}.${(at >> 8) & 255}.${at & 255} dev other proto bgp\n`,
    );
    const arriving = lab.must('ip -batch -', { input: routes.join('') });
    await lab.dnsmasq(
      'lan',
      '--dhcp-range=198.51.100.100,198.51.100.199,1h',
      `--dhcp-host=${OFFICE.mac},${OFFICE.address}`,
    );
    await Promise.all([arriving, ready(runner.exited)]);
    await ready(lab.boot('ip=eth0:dhcp'));
    await assertOnline(lab);
    assert.equal((await routeLines(lab, 4, 'proto bgp')).length, routes.length);
  });
});
