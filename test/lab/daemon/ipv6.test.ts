import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { bare, radvd, routeLines, SERVERS, store } from '../../support/ip-lab.ts';
import { CONCURRENT, eventually, labTest, OFFICE } from '../../support/lab.ts';
import { configure, startDaemon } from './helpers.ts';

const PREFIX = 'prefix 2001:db8:1::/64 { };';
const FREE = '2001:db8:1::20/64';
const STATIC = { method: 'manual', address1: FREE };

const test = (name, body) => labTest(name, body, { packages: [...SERVERS.packages, 'network-manager'] });
const setting = (lab, name, value) => lab.sysctl(`net/ipv6/conf/eth0/${name}`, value);
const hasAddresses = (lab, ...expected) =>
  eventually(async () => assert.deepEqual((await lab.addresses('eth0', 6)).sort(), expected));

async function withBus(lab) {
  await lab.systemBus();
  const daemon = await startDaemon(lab);
  await daemon.waitFor(/serving/);
  return daemon;
}

describe('IPv6 under the daemon', CONCURRENT, () => {
  test('the preferred router gets a route, and the other one is its fallback', async (lab) => {
    await bare(lab);
    store(lab, { ipv6: { method: 'auto' } });
    const route = (preference) => `route 2001:db8:5::/48 { AdvRoutePreference ${preference}; };`;
    await radvd(lab, `${PREFIX} ${route('low')}`);
    await startDaemon(lab);
    await radvd(lab, `AdvDefaultLifetime 0; ${route('high')}`, 'lan', 'fe80::2');
    await eventually(async () =>
      assert.deepEqual(await routeLines(lab, 6, '2001:db8:5::/48'), [
        '2001:db8:5::/48 via fe80::2 dev eth0 proto ra metric 100 pref high',
        '2001:db8:5::/48 via fe80::1 dev eth0 proto ra metric 101 pref low',
      ]),
    );
  });

  test('a card that was up and has no profile loses the routes of the kernel, and hears no router', async (lab) => {
    await bare(lab);
    configure(lab, '[main]\nno-auto-default=*\n');
    await radvd(lab, '');
    await lab.ip('link set eth0 up');
    await eventually(async () => (await lab.routes(6, 'default')).length > 0);
    await startDaemon(lab);
    await eventually(async () => (await lab.routes(6, 'default')).length === 0);
    assert.equal(await setting(lab, 'accept_ra'), '0');
  });

  test('a card hears no router once its profile with method=ignore is down', async (lab) => {
    await bare(lab);
    store(lab, { ipv4: { method: 'manual', address1: '198.51.100.20/24' }, ipv6: { method: 'ignore' } });
    await radvd(lab, PREFIX);
    await withBus(lab);
    await eventually(async () => (await lab.routes(6, 'default')).length > 0);
    await lab.must('nmcli device disconnect eth0');
    await eventually(async () =>
      assert.deepEqual([await setting(lab, 'accept_ra'), await lab.routes(6, 'default')], ['0', []]),
    );
  });

  for (const hadCarrier of [false, true]) {
    test(`addresses are checked when the cable comes${hadCarrier ? ' back' : ''}`, async (lab) => {
      await bare(lab);
      if (hadCarrier) {
        await lab.ip('link set eth0 up');
        await eventually(async () => (await lab.must('ip address show eth0 -tentative')).includes('fe80:'));
      }
      await lab.unplug('eth0');
      if (hadCarrier) await eventually(async () => (await lab.link('eth0')).operstate !== 'UP');
      configure(lab, '[main]\nignore-carrier=*\n');
      store(lab, { ipv6: { method: 'manual', address1: `${OFFICE.router6}/64`, address2: FREE } });
      await (await lab.daemon()).waitFor(/is active/);
      if (hadCarrier) await hasAddresses(lab, `${OFFICE.router6}/64`, FREE);
      await lab.plug('eth0', 'lan');
      await hasAddresses(lab, FREE);
    });
  }

  test('an MTU below 1280 is raised for IPv6, with a warning', async (lab) => {
    await bare(lab);
    await lab.ip('link set eth0 mtu 1100');
    store(lab, { ethernet: { mtu: 1200 }, ipv6: STATIC });
    const daemon = await startDaemon(lab);
    await hasAddresses(lab, FREE);
    assert.deepEqual([(await lab.link('eth0')).mtu, await setting(lab, 'accept_ra')], [1280, '0']);
    assert.match(daemon.output, /eth0: gets an MTU of 1280.*ipv6.method=disabled to have 1200/);
  });

  test('an MTU below 1280 holds where the profile has no IPv6', async (lab) => {
    await bare(lab);
    store(lab, { ethernet: { mtu: 1200 }, ipv4: { method: 'manual', address1: '198.51.100.20/24' } });
    await startDaemon(lab);
    assert.equal((await lab.link('eth0')).mtu, 1200);
  });

  test('addresses that a small MTU took away are reported, and come back with a larger one', async (lab) => {
    await bare(lab);
    store(lab, { ipv4: { method: 'manual', address1: '198.51.100.20/24' }, ipv6: STATIC });
    const daemon = await startDaemon(lab);
    await hasAddresses(lab, FREE);
    await lab.ip('link set eth0 mtu 1200');
    await daemon.waitFor(/eth0: gets none of its IPv6 addresses.*MTU below 1280/);
    await lab.ip('link set eth0 mtu 1500');
    await hasAddresses(lab, FREE);
    assert.equal(await setting(lab, 'accept_ra'), '0');
  });

  test('privacy extensions and their lifetimes fall back to conf/default', async (lab) => {
    await bare(lab);
    await lab.sysctl('net/ipv6/conf/default/use_tempaddr', 2);
    await lab.sysctl('net/ipv6/conf/default/temp_prefered_lft', 4000);
    await setting(lab, 'use_tempaddr', 0);
    store(lab, { ipv6: { method: 'auto' } });
    await radvd(lab, PREFIX);
    await startDaemon(lab);
    await eventually(async () => {
      const temporary = (await lab.addressDetails('eth0', 6)).filter((address) => address.temporary);
      assert.deepEqual(
        temporary.map((address) => address.preferred_life_time <= 4000),
        [true],
      );
    });
  });

  test('ip token shows the token for as long as its profile is active', async (lab) => {
    await bare(lab);
    store(lab, { ipv6: { method: 'auto', 'addr-gen-mode': 'eui64', token: '::7' } });
    await radvd(lab, PREFIX);
    await withBus(lab);
    await hasAddresses(lab, '2001:db8:1::7/64');
    assert.match(await lab.must('ip token get dev eth0'), /^token ::7 /);
    assert.equal(await setting(lab, 'accept_ra'), '0');
    await lab.must('nmcli device disconnect eth0');
    await eventually(async () => assert.match(await lab.must('ip token get dev eth0'), /^token :: /));
  });
});
