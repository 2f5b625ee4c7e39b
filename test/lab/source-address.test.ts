import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { bare, configure, EUI64, radvd, ready, routeLines, SERVERS, store } from '../support/ip-lab.ts';
import { CONCURRENT, eventually, type Lab, labTest } from '../support/lab.ts';
import { startDaemon } from './daemon/helpers.ts';

const [FIRST, SECOND, THIRD, FLOATING] = ['198.51.100.20', '198.51.100.21', '198.51.100.22', '198.51.100.200'];
const [NEIGHBOUR, FAR, FAR6] = ['198.51.100.9', '203.0.113.9', '2001:db8:9::9'];

/** A manual profile's section with these addresses. */
const manual = (gateway: string, ...addresses: string[]) => ({
  method: 'manual',
  gateway,
  ...Object.fromEntries(addresses.map((address, at) => [`address${at + 1}`, address])),
});
const manual4 = (...addresses: string[]) => manual('198.51.100.1', ...addresses.map((address) => `${address}/24`));
const manual6 = (...hosts: number[]) => manual('2001:db8:1::1', ...hosts.map((host) => `2001:db8:1::${host}/64`));

const sources = (lab: Lab, ...destinations: string[]): Promise<string[]> =>
  Promise.all(destinations.map(async (to) => (await lab.json(`route get ${to}`))[0].prefsrc));

describe('the source address', CONCURRENT, () => {
  labTest('follows a new order of the addresses, and the same order moves nothing', async (lab) => {
    await bare(lab);
    const route = { route1: '2001:db8:8::/48,2001:db8:1::1', route1_options: 'src=2001:db8:1::22' };
    store(lab, { ipv4: manual4(FIRST, SECOND, THIRD), ipv6: { ...manual6(20, 21, 22), ...route } });
    await ready(configure(lab));
    store(lab, { ipv4: manual4(THIRD, FIRST, SECOND), ipv6: { ...manual6(21, 22, 20), ...route } });
    await ready(configure(lab));
    assert.deepEqual(await lab.addresses('eth0', 4), [`${THIRD}/24`, `${FIRST}/24`, `${SECOND}/24`]);
    assert.deepEqual(await sources(lab, NEIGHBOUR, FAR, FAR6, '2001:db8:8::8'), [
      THIRD,
      THIRD,
      '2001:db8:1::21',
      '2001:db8:1::22',
    ]);
    assert.equal(
      await lab.sysctl('net/ipv4/conf/eth0/promote_secondaries'),
      await lab.sysctl('net/ipv4/conf/default/promote_secondaries'),
    );

    const removed = await lab.watchRemovals();
    await ready(configure(lab));
    assert.deepEqual(await removed(), []);
  });

  labTest('is the first of several /32 addresses, with none removed', async (lab) => {
    await bare(lab);
    store(lab, { ipv4: manual('198.51.100.1', '198.18.0.1/32', '198.18.0.2/32') });
    await ready(configure(lab));
    const removed = await lab.watchRemovals();
    store(lab, { ipv4: manual('198.51.100.1', '198.18.0.2/32', '198.18.0.1/32') });
    await ready(configure(lab));
    assert.deepEqual([await sources(lab, FAR), await removed()], [['198.18.0.2'], []]);
  });

  for (const networkRoot of [false, true]) {
    labTest(
      `is a static IPv6 address, not a later SLAAC one${networkRoot ? ', with no removal under a network root' : ''}`,
      async (lab) => {
        await bare(lab);
        lab.files.write('/run/NetworkManager/initrd/nm-configure.json', JSON.stringify({ networkRoot }));
        store(lab, { ipv6: { ...manual6(20), method: 'auto', 'addr-gen-mode': 'eui64', 'ip6-privacy': 0 } });
        await lab.daemon();
        await eventually(async () => (await lab.addresses('eth0', 6)).includes('2001:db8:1::20/64'));
        const removed = await lab.watchRemovals();
        await radvd(lab, 'prefix 2001:db8:1::/64 {};');
        await eventually(async () => (await lab.addresses('eth0', 6)).includes(`${EUI64}/64`));
        await eventually(async () =>
          assert.deepEqual(await sources(lab, FAR6, '2001:db8:1::9'), ['2001:db8:1::20', '2001:db8:1::20']),
        );
        assert.deepEqual(await removed(), networkRoot ? [] : ['2001:db8:1::20/64']);
      },
      SERVERS,
    );
  }

  labTest("is ours although another program's address is primary, and outlasts that one", async (lab) => {
    await bare(lab);
    await lab.sysctl('net/ipv4/conf/all/promote_secondaries', 0);
    await lab.sysctl('net/ipv4/conf/eth0/promote_secondaries', 0);
    await lab.sysctl('net/ipv6/conf/eth0/disable_ipv6', 1);
    await lab.ip('link set eth0 up', `address add ${FLOATING}/24 dev eth0`);
    lab.files.write('/etc/NetworkManager/conf.d/test.conf', '[device]\nkeep-configuration=false\n');
    store(lab, { ipv4: manual4(FIRST) });
    const removed = await lab.watchRemovals();
    await startDaemon(lab);
    assert.deepEqual([await sources(lab, NEIGHBOUR, FAR), await removed()], [[FIRST, FIRST], []]);

    await lab.ip(`address delete ${FLOATING}/24 dev eth0`);
    await eventually(async () =>
      assert.deepEqual(await routeLines(lab, 4), [
        'default via 198.51.100.1 dev eth0 proto static metric 100',
        `198.51.100.0/24 dev eth0 proto kernel scope link src ${FIRST} metric 100`,
      ]),
    );
  });

  labTest('stays primary beside a floating address through a loss of carrier', async (lab) => {
    await bare(lab);
    lab.files.write('/etc/NetworkManager/conf.d/test.conf', '[device]\ncarrier-wait-timeout=1000\n');
    store(lab, { ipv4: manual4(FIRST, SECOND) });
    await lab.daemon();
    await eventually(async () => (await lab.routes(4, 'default')).length === 1);
    await lab.ip(`address add ${FLOATING}/24 dev eth0`);
    await lab.unplug('eth0');
    await eventually(async () => assert.deepEqual(await routeLines(lab, 4), []));
    await lab.plug('eth0', 'lan');
    await eventually(async () => assert.deepEqual(await sources(lab, NEIGHBOUR, FAR), [FIRST, FIRST]));
    await eventually(async () =>
      assert.deepEqual(await lab.addresses('eth0', 4), [`${FIRST}/24`, `${FLOATING}/24`, `${SECOND}/24`]),
    );
  });
});
