// The engine with a scripted pppd, by a fake clock. test/vm/pppoe.test.ts has the real pppd and server.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import type { Verdict } from '../../../src/engine/readiness/readiness.ts';
import { stopSessions } from '../../../src/ppp/pppd.ts';
import { withValues } from '../../../src/profile/profile.ts';
import { readReport } from '../../../src/state/report.ts';
import { routeText } from '../../support/simulation/kernel.ts';
import { PEER, PEER_DNS, SimulatedRouter } from '../../support/simulation/pppoe.ts';

const DIRECTORY = '/run/NetworkManager/nm-configure-ppp';
const FORMS = [
  { form: 'on a card', pppoe: {}, link: 'ppp0', device: 'eth0' },
  { form: 'with a parent', pppoe: { parent: 'eth0' }, link: 'wan', device: 'wan' },
];

async function started(mode, sections = {}, arrange = (_router) => {}, more = {}) {
  const router = new SimulatedRouter();
  router.storeDsl(sections);
  arrange(router);
  const engine = router.startEngine(mode, more);
  await router.run(1000);
  return { router, engine };
}

async function verdictOf(router, engine) {
  let verdict: Verdict | undefined;
  void engine.verdict.then((given) => {
    verdict = given;
  });
  await router.run(120_000, () => verdict !== undefined);
  return verdict;
}

const dslOf = (engine) => engine.all.find(({ profile }) => profile.connection.id === 'dsl');
const defaultRoutes = ({ kernel }) =>
  [...kernel.routeTable.values()].map(routeText).filter((text) => text.startsWith('0.0.0.0/0'));
const gapsOf = ({ runs }) =>
  runs.slice(1).map(({ startedAt }, at) => Math.round((startedAt - runs[at].startedAt) / 1000));

/** Gives the answers in turn, and notes whether each question followed a refusal. */
function agent(...answers: string[]) {
  const retries = [];
  const ask = ({ isRetry }) => {
    const password = answers[retries.push(isRetry) - 1];
    return { answer: Promise.resolve(password && { password }), cancel: () => {} };
  };
  return { retries, ask };
}

for (const { form, pppoe, link, device } of FORMS) {
  for (const mode of ['true', 'daemon']) {
    describe(`a profile ${form}, in the ${mode === 'true' ? 'runner' : 'daemon'}`, () => {
      test("gets the peer's address, route and name servers, and no file keeps the password", async () => {
        const { router, engine } = await started(mode, { pppoe });
        assert.deepEqual(await verdictOf(router, engine), { ready: true, problems: [], warnings: [] });
        assert.deepEqual(router.addressesOf(link), ['203.0.113.100']);
        assert.deepEqual(router.addressesOf('eth0'), []);
        const { index } = router.kernel.linkNamed(link);
        assert.deepEqual(defaultRoutes(router), [`0.0.0.0/0 via ${PEER} dev ${index} metric 460`]);
        assert.deepEqual(router.nameServers, PEER_DNS);
        assert.deepEqual([...router.network.openSockets], []);
        const [report] = readReport(router.files).devices;
        assert.deepEqual([report.name, report.ipInterface ?? device], [device, link]);
        assert.deepEqual(router.files.list(DIRECTORY), [`${device}.json`]);
        const seen = [router.files.readText(`${DIRECTORY}/${device}.json`), ...router.runs[0].args, ...router.said];
        assert.doesNotMatch(seen.join(), /secret/);
      });

      test('dials again after a drop or the death of pppd, and follows the new address', async () => {
        const { router, engine } = await started(mode, { pppoe });
        router.drop(15, 'No response to 3 echo-requests');
        await router.run(500);
        assert.deepEqual([router.nameServers, defaultRoutes(router)], [[], []]);
        assert.match(router.said.join('\n'), /PPPoE: the peer did not answer 3 LCP echo requests/);
        await router.run(2000);
        assert.deepEqual(router.addressesOf(link), ['203.0.113.101']);
        router.kill();
        await router.run(4000);
        assert.match(router.said.join('\n'), /PPPoE: pppd died of SIGKILL/);
        assert.deepEqual([router.addressesOf(link), router.nameServers], [['203.0.113.102'], PEER_DNS]);
        assert.deepEqual(
          [dslOf(engine).state, router.running.length, defaultRoutes(router).length],
          ['activated', 1, 1],
        );
      });

      test('backs off while sessions are short, and stops doing so after a long one', async () => {
        const { router } = await started(mode, { pppoe }, (each) => Object.assign(each, { sessionTime: 2000 }));
        await router.run(100_000);
        assert.deepEqual(gapsOf(router), [3, 4, 6, 10, 18, 32]);
        router.sessionTime = 100_000;
        await router.run(120_000);
        assert.equal(gapsOf(router).at(-1), 101);
      });

      test('reports a missing concentrator, and connects when it comes ten minutes late', async () => {
        const { router, engine } = await started(mode, { pppoe }, (each) => (each.concentratorIsUp = false));
        const { problems } = await verdictOf(router, engine);
        assert.match(problems[0], new RegExp(`^${device}: PPPoE: no access concentrator answered on eth0;`));
        await router.run(600_000);
        router.concentratorIsUp = true;
        await router.run(60_000);
        assert.deepEqual(router.addressesOf(link), ['203.0.113.100']);
      });

      test('reports a refused password at once, and tries it only now and then', async () => {
        const { router, engine } = await started(mode, { pppoe }, (each) => (each.password = 'other'));
        await verdictOf(router, engine);
        assert.ok(router.clock.now() < 15_000);
        const told = [...(await engine.verdict).problems, ...router.said].join('\n');
        assert.match(told, /PPPoE: the password of "alice" was refused \(Login incorrect\)/);
        await router.run(600_000);
        assert.ok(router.runs.length <= 12, `${router.runs.length} attempts`);
        router.password = 'secret';
        await router.run(310_000);
        assert.deepEqual(router.addressesOf(link), ['203.0.113.100']);
      });

      test('asks for a password that is not stored, again after a refusal, and not for a redial', async () => {
        const secrets = agent('wrong', 'secret');
        const { router } = await started(mode, { pppoe: { ...pppoe, 'password-flags': 2 } }, undefined, { secrets });
        router.drop(16, 'LCP terminated by peer');
        await router.run(3000);
        assert.deepEqual([secrets.retries, router.addressesOf(link)], [[false, true], ['203.0.113.101']]);
      });

      test('leaves the session to the daemon, which adopts it and later dials again', async () => {
        const { router, engine } = await started(mode, { pppoe });
        await Promise.all([engine.leave(), router.run(100)]);
        router.kernel.changes.length = 0;
        const daemon = router.startEngine('daemon');
        await router.run(10_000);
        assert.deepEqual([dslOf(daemon).state, router.runs.length, router.nameServers], ['activated', 1, PEER_DNS]);
        assert.deepEqual(router.kernel.changes, []);
        router.kill();
        await router.run(3000);
        assert.deepEqual(router.addressesOf(link), ['203.0.113.101']);
      });

      test('waits for the cable before it dials', async () => {
        const { router, engine } = await started(mode, { pppoe }, (each) => each.kernel.setCable(each.eth0, false));
        assert.match((await verdictOf(router, engine)).problems[0], /has no carrier after/);
        assert.equal(router.runs.length, 0);
        router.kernel.setCable(router.eth0, true);
        await router.run(1000);
        assert.deepEqual(router.addressesOf(link), ['203.0.113.100']);
      });
    });
  }

  describe(`a profile ${form}`, () => {
    test('is dialled again even if it does not autoconnect, until it is taken down', async () => {
      const { router, engine } = await started('daemon', { pppoe, connection: { autoconnect: false } });
      engine.activate(engine.catalog.entries[0].profile.connection.uuid);
      await router.run(1000);
      router.concentratorIsUp = false;
      router.drop(16, 'Modem hangup');
      await router.run(600_000);
      router.concentratorIsUp = true;
      await router.run(60_000);
      assert.deepEqual(router.addressesOf(link), ['203.0.113.101']);
      await Promise.all([engine.deactivate(dslOf(engine)), router.run(600_000)]);
      assert.deepEqual([router.running, router.nameServers, router.files.list(DIRECTORY)], [[], [], []]);
      assert.doesNotMatch(router.said.at(-1), /warning/);
    });

    test('dials anew when it is activated again', async () => {
      const { router, engine } = await started('daemon', { pppoe });
      engine.activate(dslOf(engine).uuid);
      await router.run(500);
      assert.deepEqual([router.addressesOf(link), router.running.length], [['203.0.113.101'], 1]);
      assert.doesNotMatch(router.said.join('\n'), /warning/);
    });

    test('is reapplied without a new session, unless that needs one', async () => {
      const { router, engine } = await started('daemon', { pppoe });
      const { profile, device: view } = dslOf(engine);
      const changed = withValues(profile, 'ipv4', { 'route-metric': 7, 'ignore-auto-dns': true });
      await Promise.all([engine.reapply(view, withValues(changed, 'pppoe', { password: 'new' })), router.run(500)]);
      assert.match(defaultRoutes(router).join(), /^[^,]* metric 7$/);
      assert.deepEqual([router.addressesOf(link), router.nameServers], [['203.0.113.100'], []]);
      for (const [setting, values] of [
        ['ppp', { mtu: 1400 }],
        ['ipv6', { method: 'auto' }],
      ])
        await assert.rejects(engine.reapply(view, withValues(profile, setting, values)), /cannot be reapplied/);
    });

    test('does SLAAC from the link-local address that IPV6CP gives later', async () => {
      const sections = { pppoe, ipv6: { method: 'auto', 'may-fail': false } };
      const { router, engine } = await started('true', sections, (each) => (each.offersIpv6 = true));
      assert.equal((await verdictOf(router, engine)).ready, true);
      assert.match(router.addressesOf(link).sort().join(), /^2001:db8:9:[^,]*,203.0.113.100,fe80::7$/);
    });

    test('says so if the peer has no IPv6 and the profile needs it', async () => {
      const { router, engine } = await started('true', { pppoe, ipv6: { method: 'auto', 'may-fail': false } });
      assert.match((await verdictOf(router, engine)).problems[0], /peer has not agreed to IPv6/);
    });

    test('does not go on with a session of other settings', async () => {
      const { router, engine } = await started('true', { pppoe });
      await Promise.all([engine.leave(), router.run(100)]);
      router.storeDsl({ pppoe: { ...pppoe, service: 'other' } });
      router.startEngine('true');
      await router.run(1000);
      assert.deepEqual([router.addressesOf(link), router.running.length], [['203.0.113.101'], 1]);
    });
  });
}

test('a boot gets its verdict although every session is dropped before it is ready', async () => {
  const sections = { ipv6: { method: 'auto', 'may-fail': false } };
  const { router, engine } = await started('true', sections, (each) => (each.sessionTime = 500));
  assert.match((await verdictOf(router, engine)).problems[0], /the peer ended the session/);
});

test('a missing pppd, user name or password fails at once', async () => {
  const cases = [
    [{}, (each) => (each.isInstalled = false), /PPPoE: pppd is not installed; install the package ppp/],
    [{ username: '' }, undefined, /pppoe.username: it is missing/],
    [{ password: '' }, undefined, /PPPoE: pppoe.password is missing/],
  ];
  for (const [pppoe, arrange, expected] of cases) {
    const { router, engine } = await started('true', { pppoe }, arrange);
    assert.match((await verdictOf(router, engine)).problems[0], expected);
    assert.ok(router.clock.now() < 3000);
  }
});

test("another program's link of the same name is left alone", async () => {
  const add = ({ kernel }) => kernel.addCard('wan', '02:00:00:00:00:08', true, 'ppp', { hardware: 'other' });
  const { router, engine } = await started('true', { pppoe: { parent: 'eth0' } }, add);
  assert.match((await verdictOf(router, engine)).problems[0], /wan exists already/);
  assert.deepEqual([router.runs, Boolean(router.kernel.linkNamed('wan'))], [[], true]);
});

test('a card loses the lease of its last profile, and gets room for an MTU of 1500', async () => {
  const sections = { connection: { autoconnect: false }, ppp: { mtu: 1500 } };
  const { router, engine } = await started('daemon', sections, (each) =>
    each.store('lan', { ipv4: { method: 'auto' } }),
  );
  await router.run(5000);
  assert.equal(router.addresses.length, 1);
  engine.activate(engine.catalog.entries.find(({ profile }) => profile.pppoe).profile.connection.uuid);
  await router.run(1000);
  assert.deepEqual([router.addresses, router.kernel.linkNamed('eth0').mtu], [[], 1508]);
  assert.equal(defaultRoutes(router).length, 1);
});

test('a PPP link that is not managed does not end the profile of its card', async () => {
  const configuration = '[keyfile]\nunmanaged-devices=*,except:interface-name:eth0\n';
  const { router } = await started('daemon', {}, ({ files }) =>
    files.put('/etc/NetworkManager/NetworkManager.conf', configuration),
  );
  await router.run(10_000);
  assert.deepEqual([router.runs.length, defaultRoutes(router).length], [1, 1]);
});

test('the hand-over ends our pppd, but not another program that has its process id', async () => {
  for (const isOurs of [true, false]) {
    const { router, engine } = await started('true');
    await Promise.all([engine.leave(), router.run(100)]);
    if (!isOurs) router.files.put('/proc/100/cmdline', 'sshd\0');
    await Promise.all([stopSessions(engine.context.platform), router.run(100)]);
    assert.deepEqual([router.running.length, router.files.list(DIRECTORY)], [isOurs ? 0 : 1, []]);
  }
});

test('a run is ready only once it has all the name servers that the peer gives', async () => {
  for (const peerDns of [[], PEER_DNS.slice(1), PEER_DNS]) {
    const router = Object.assign(new SimulatedRouter(), { peerDns });
    router.storeDsl();
    const { ready } = await verdictOf(router, router.startEngine('true'));
    assert.deepEqual([ready, router.nameServers], [true, peerDns]);
  }
});

test('a session satisfies rd.neednet, whose own profile gets no lease on the parent', async () => {
  const router = new SimulatedRouter();
  router.storeDsl({ pppoe: { parent: 'eth0' } });
  router.network.silentLinks.add(router.eth0);
  const connection = 'type=ethernet\nautoconnect-priority=-100\nautoconnect-retries=1\nmulti-connect=3';
  router.files.replace(
    '/run/NetworkManager/system-connections/default.nmconnection',
    `[connection]\n${connection}\n`,
    0o600,
  );
  const engine = router.startEngine('true');
  assert.equal((await verdictOf(router, engine)).ready, true);
  assert.deepEqual([engine.all.length, router.clock.now() < 15_000], [2, true]);
});
