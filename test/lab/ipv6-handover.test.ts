// What becomes of advertised addresses, routes and name servers when another process takes the link.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { describe } from 'node:test';
import { bare, configure, EUI64, radvd, ready, routeLines, SERVERS, store } from '../support/ip-lab.ts';
import { CONCURRENT, eventually, labTest, STATE } from '../support/lab.ts';
import { PROJECT } from '../support/project.ts';
import { startDaemon } from './daemon/helpers.ts';

const PREFIX = 'prefix 2001:db8:1::/64 { };';
const ROUTE = 'route 2001:db8:5::/48 { };';
const DNS = 'RDNSS 2001:db8:1::53 { }; DNSSL a.test { };';
const ALL_ROUTES = ['2001:db8:1::/64', '2001:db8:5::/48', 'default'];
const REPORT = `${STATE}/nm-configure-report.json`;

const test = (name, body, packages = []) => labTest(name, body, { packages: [...SERVERS.packages, ...packages] });
const runner = (lab) => ready(configure(lab));
const stayingRunner = (lab) => ready(lab.configure(['--configure-and-quit=true']));
const forward = (lab) => lab.sysctl('net/ipv6/conf/all/forwarding', 1);
const destinations = async (lab) =>
  (await lab.routes(6, 'proto ra')).filter(({ metric }) => metric === 100).map(({ dst }) => dst);

async function slaac(lab, ipv6 = {}, statements = `${PREFIX} ${ROUTE} ${DNS}`) {
  await bare(lab);
  store(lab, { ipv6: { method: 'auto', 'addr-gen-mode': 'eui64', ...ipv6 } });
  return radvd(lab, statements);
}

/** NetworkManager's own routes have no expiry. */
async function assertNetworkManagerOwns(lab, expected) {
  await lab.systemBus();
  await lab.spawn('NetworkManager --no-daemon');
  await eventually(async () => {
    const lasting = (await lab.routes(6, 'proto ra')).filter(({ expires }) => expires === undefined);
    assert.deepEqual(
      lasting.map(({ dst }) => dst),
      expected,
    );
  });
}

describe('after a hand-over to NetworkManager, no route is left to expire', CONCURRENT, () => {
  const predecessors = {
    'a runner': runner,
    'a runner that stayed': (lab) => stayingRunner(lab).then(() => ready(lab.configure(['stop']))),
    'the daemon': async (lab) => (await startDaemon(lab)).stop(),
  };
  for (const [name, run] of Object.entries(predecessors)) {
    const body = async (lab) => {
      await slaac(lab);
      await run(lab);
      await assertNetworkManagerOwns(lab, ALL_ROUTES);
    };
    test(`from ${name}`, body, ['network-manager']);
  }

  const lateRouter = async (lab) => {
    await lab.office();
    await ready(lab.boot('ip=dhcp'));
    assert.match(await lab.must('ip token get dev eth0'), /^token :: /);
    await radvd(lab, `${PREFIX} ${ROUTE}`);
    await eventually(async () => (await lab.routes(6, 'default')).length > 0);
    await assertNetworkManagerOwns(lab, ALL_ROUTES);
  };
  test('from a runner that left before the router spoke', lateRouter, ['network-manager']);
});

describe('switching forwarding on costs no route', CONCURRENT, () => {
  const predecessors = {
    'after a runner has left': runner,
    'under a runner that stays': stayingRunner,
    'under the daemon, after a runner': (lab) => runner(lab).then(() => startDaemon(lab)),
  };
  for (const [name, run] of Object.entries(predecessors)) {
    test(name, async (lab) => {
      const router = await slaac(lab);
      await run(lab);
      await router.stop('SIGKILL');
      await forward(lab);
      assert.deepEqual(await destinations(lab), ALL_ROUTES);
    });
  }

  test('under the daemon, where the kernel had added the route with our metric', async (lab) => {
    const router = await slaac(lab, {}, PREFIX);
    await lab.sysctl('net/ipv6/conf/eth0/ra_defrtr_metric', 100);
    await lab.ip('link set eth0 up');
    await eventually(async () => (await lab.addresses('eth0', 6)).length > 0);
    await (await startDaemon(lab)).waitFor(/is active/);
    await router.stop('SIGKILL');
    await forward(lab);
    assert.deepEqual(await destinations(lab), ['2001:db8:1::/64', 'default']);
  });
});

describe('a new process', CONCURRENT, () => {
  const useOldReport = async (lab) => {
    const report = readFileSync(`${PROJECT}/test/fixtures/format-1/slaac-report.json`, 'utf8');
    lab.files.write(REPORT, report.replace(/"index": ?\d+/g, `"index":${(await lab.link('eth0')).ifindex}`));
  };
  for (const [name, alter] of [
    ['', () => {}],
    [', after a report of the first release', useOldReport],
  ]) {
    test(`keeps name servers and routes while the router is silent${name}`, async (lab) => {
      const router = await slaac(lab);
      await runner(lab);
      await router.stop('SIGKILL');
      await alter(lab);
      lab.files.remove(`${STATE}/resolv.conf`);
      const removed = await lab.watchRemovals();
      await (await lab.daemon()).waitFor(/is active/);
      await eventually(() =>
        assert.match(lab.files.read(`${STATE}/resolv.conf`), /^search a.test\nnameserver 2001:db8:1::53$/m),
      );
      await forward(lab);
      assert.deepEqual([await destinations(lab), await removed()], [ALL_ROUTES, []]);
    });
  }

  test('drops the name servers and routes that the router no longer has', async (lab) => {
    const router = await slaac(lab);
    await stayingRunner(lab);
    await ready(lab.configure(['stop']));
    await router.stop('SIGKILL');
    await radvd(lab, `${PREFIX} RDNSS 2001:db8:1::54 { };`);
    await stayingRunner(lab);
    assert.deepEqual(lab.files.read(`${STATE}/resolv.conf`).match(/^[ns].*/gm), ['nameserver 2001:db8:1::54']);
    assert.deepEqual(await destinations(lab), ['2001:db8:1::/64', 'default']);
  });

  for (const mode of ['eui64', 'stable-privacy']) {
    test(`deprecates the address in a withdrawn prefix, with addr-gen-mode=${mode}`, async (lab) => {
      const router = await slaac(lab, {}, PREFIX);
      await runner(lab);
      await router.stop('SIGKILL');
      store(lab, { ipv6: { method: 'auto', 'addr-gen-mode': mode } });
      await lab.daemon();
      await eventually(async () => (await lab.sysctl('net/ipv6/conf/eth0/accept_ra')) === '0');
      const withdrawn = 'prefix 2001:db8:1::/64 { AdvValidLifetime 0; AdvPreferredLifetime 0; };';
      await radvd(lab, `${withdrawn} prefix 2001:db8:2::/64 { };`);
      await eventually(async () => {
        const old = (await lab.addressDetails('eth0', 6)).filter(({ local }) => local.startsWith('2001:db8:1:'));
        const lifetimes = old.map((own) => [own.local, own.preferred_life_time, own.valid_life_time <= 7200]);
        assert.deepEqual(lifetimes, [[EUI64, 0, true]]);
      });
    });
  }

  for (const [name, ipv6] of [
    ['never-default', { 'never-default': true }],
    ['method=manual', { method: 'manual', address1: '2001:db8:1::20/64' }],
  ]) {
    test(`removes the default route that the kernel had learnt, with ${name}`, async (lab) => {
      await slaac(lab, ipv6);
      await lab.ip('link set eth0 up');
      await eventually(async () => (await lab.addresses('eth0', 6)).length > 0);
      await runner(lab);
      assert.deepEqual(await routeLines(lab, 6, 'default'), []);
    });
  }
});

test('no advertised route keeps a larger MTU than the one that a lease gives the link', async (lab) => {
  await lab.office('--dhcp-option=option:mtu,1400');
  await radvd(lab, `${PREFIX} ${ROUTE}`);
  await ready(lab.boot('ip=dhcp,auto6'));
  const mtus = (await lab.must('ip -6 route show proto ra')).match(/mtu \d+/g);
  assert.deepEqual(mtus, ['mtu 1400', 'mtu 1400', 'mtu 1400']);
});
