import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { bare, configure, ready, routeLines, store } from '../support/ip-lab.ts';
import { CONCURRENT, labTest, OFFICE, STATE } from '../support/lab.ts';

const V4 = { method: 'manual', address1: '198.51.100.20/24', gateway: OFFICE.router };
const V6 = { method: 'manual', address1: '2001:db8:1::20/64', gateway: OFFICE.router6 };
const SECOND = { method: 'manual', address1: '203.0.113.20/24', gateway: '203.0.113.1' };

const numbered = (routes) =>
  Object.fromEntries(
    routes.flatMap(([route, options], at) => [
      [`route${at + 1}`, route],
      ...(options ? [[`route${at + 1}_options`, options]] : []),
    ]),
  );
const rules = async (lab, family) =>
  (await lab.must(`ip -${family} rule`))
    .trim()
    .replaceAll('\t', ' ')
    .replace(/ +(proto static)?$/gm, '')
    .split('\n');
const configuration = (lab, text) => lab.files.write('/etc/NetworkManager/NetworkManager.conf', text);

async function twoCards(lab, first, second) {
  await bare(lab);
  await lab.nic('eth1', 'lan');
  store(lab, { ipv4: { ...V4, ...first } });
  store(lab, { ipv4: { ...SECOND, ...second } }, 'eth1');
}

describe('routes and rules', CONCURRENT, () => {
  labTest('every attribute reaches the kernel, and a second run changes nothing', async (lab) => {
    await bare(lab);
    const ipv4 = numbered([
      [
        '198.18.1.0/24,198.51.100.2,7',
        'mtu=1300,lock-mtu=true,window=9000,advmss=1200,initcwnd=20,initrwnd=30,quickack=true',
      ],
      ['198.18.2.0/24,203.0.113.1', 'onlink=true,src=198.51.100.20,tos=16'],
      ['198.18.3.0/24', 'type=blackhole'],
      ['198.18.4.0/24', 'type=local'],
      ['198.18.5.0/24,198.51.100.2', 'weight=1'],
      ['198.18.5.0/24,198.51.100.3', 'weight=3'],
      ['198.18.6.0/24,198.18.7.1'],
      ['198.18.7.0/24'],
    ]);
    const ipv6 = numbered([
      ['2001:db8:5::/48,2001:db8:1::2,7', 'src=2001:db8:1::20,mtu=1300'],
      ['2001:db8:6::/48', 'type=unreachable'],
    ]);
    store(lab, { ipv4: { ...V4, ...ipv4 }, ipv6: { ...V6, ...ipv6 } });
    const routes = async () => [
      ...(await routeLines(lab, 4, 'table all root 198.18.0.0/15')),
      ...(await routeLines(lab, 6, 'root 2001:db8:4::/46')),
    ];
    await ready(configure(lab));
    const applied = await routes();
    assert.deepEqual(
      applied.map((line) => line.replace(/ dev eth0| proto static| metric 100| \\/g, '')),
      [
        '198.18.1.0/24 via 198.51.100.2 metric 7 mtu lock 1300 window 9000 advmss 1200 initcwnd 20 initrwnd 30 quickack 1',
        '198.18.2.0/24 tos 0x10 via 203.0.113.1 src 198.51.100.20 onlink',
        'blackhole 198.18.3.0/24 scope link',
        'local 198.18.4.0/24 scope host',
        '198.18.5.0/24 nexthop via 198.51.100.2 weight 1 nexthop via 198.51.100.3 weight 3',
        '198.18.6.0/24 via 198.18.7.1',
        '198.18.7.0/24 scope link',
        '2001:db8:5::/48 via 2001:db8:1::2 src 2001:db8:1::20 metric 7 mtu 1300',
        'unreachable 2001:db8:6::/48 dev lo',
      ],
    );
    await ready(configure(lab));
    assert.deepEqual(await routes(), applied);
  });

  labTest('route-table takes every route, and rules lead there', async (lab) => {
    await lab.office();
    const rule = (from) => ({ 'route-table': 42, 'routing-rule1': `priority 500 from ${from} table 42` });
    const more = {
      'routing-rule2':
        'priority 600 not to 203.0.113.0/24 fwmark 0x7/0xff ipproto 6 dport 80-81 type prohibit iif eth0',
    };
    store(lab, {
      ipv4: { method: 'auto', ...rule('198.51.100.0/24'), ...more },
      ipv6: { ...V6, ...rule('2001:db8:1::/64') },
    });
    for (const _ of ['first run', 'second run']) await ready(configure(lab));
    const destinations = async (family, table) =>
      (await routeLines(lab, family, `table ${table}`)).map((line) => line.split(' ')[0]);
    assert.deepEqual([await destinations(4, 42), await destinations(4, 'main')], [['default', '198.51.100.0/24'], []]);
    assert.deepEqual([await destinations(6, 42), await destinations(6, 'main')], [['2001:db8:1::/64', 'default'], []]);
    assert.deepEqual((await rules(lab, 4)).slice(1, -2), [
      '500: from 198.51.100.0/24 lookup 42',
      '600: not from all to 203.0.113.0/24 fwmark 0x7/0xff iif eth0 ipproto tcp dport 80-81 prohibit',
    ]);
    assert.deepEqual((await rules(lab, 6)).slice(1, -1), ['500: from 2001:db8:1::/64 lookup 42']);
  });

  labTest('replace-local-rule moves the local table, and forwarding is set', async (lab) => {
    await bare(lab);
    store(lab, {
      ipv4: { ...V4, 'replace-local-rule': 1, 'routing-rule1': 'priority 900 from 0.0.0.0/0 table 255', forwarding: 1 },
    });
    await ready(configure(lab));
    assert.equal((await rules(lab, 4))[0], '900: from all lookup local');
    assert.equal(await lab.sysctl('net/ipv4/conf/eth0/forwarding'), '1');
    await ready(lab.configure(['flush']));
    assert.deepEqual((await rules(lab, 4)).slice(0, -2), ['0: from all lookup local']);

    await ready(configure(lab));
    store(lab, { ipv4: V4 });
    await ready(configure(lab));
    assert.deepEqual((await rules(lab, 4)).slice(0, -2), ['0: from all lookup local']);
  });

  labTest('the first address is the source, and removing it spares the rest of its subnet', async (lab) => {
    await bare(lab);
    await lab.sysctl('net/ipv4/conf/all/promote_secondaries', 0);
    await lab.sysctl('net/ipv4/conf/eth0/promote_secondaries', 0);
    store(lab, { ipv4: { ...V4, address2: '198.51.100.21/24' }, ipv6: { ...V6, address2: '2001:db8:1::21/64' } });
    const sources = () =>
      Promise.all(['203.0.113.9', '2001:db8:9::9'].map(async (to) => (await lab.json(`route get ${to}`))[0].prefsrc));
    await ready(configure(lab));
    assert.deepEqual(await sources(), ['198.51.100.20', '2001:db8:1::20']);

    const removed = await lab.watchRemovals();
    store(lab, { ipv4: { ...V4, address1: '198.51.100.21/24' }, ipv6: { ...V6, address1: '2001:db8:1::21/64' } });
    await ready(configure(lab));
    assert.deepEqual((await removed()).sort(), ['198.51.100.20/24', '2001:db8:1::20/64']);
    assert.deepEqual(await sources(), ['198.51.100.21', '2001:db8:1::21']);
    assert.equal(await lab.sysctl('net/ipv4/conf/eth0/promote_secondaries'), '0');
  });

  for (const [name, second, expected] of [
    ['each card gets a metric of its own', {}, ['eth0 100', 'eth1 101']],
    ['route-metric decides which default route wins', { 'route-metric': 50 }, ['eth1 50', 'eth0 100']],
  ]) {
    labTest(name, async (lab) => {
      await twoCards(lab, {}, second);
      await ready(configure(lab));
      assert.deepEqual(
        (await lab.routes(4, 'default')).map(({ dev, metric }) => `${dev} ${metric}`),
        expected,
      );
    });
  }

  labTest("never-default drops a lease's router, and what others configured stays", async (lab) => {
    await lab.office();
    await lab.ip('link set eth0 up', 'address add 198.18.0.7/24 dev eth0', 'route add 203.0.113.0/24 via 198.18.0.1');
    await ready(lab.boot('ip=eth0:dhcp'));
    await lab.sh(`sed -i 's/^\\[ipv4\\]/&\\nnever-default=true/' ${STATE}/system-connections/*`);
    await ready(configure(lab));
    assert.deepEqual(
      (await lab.routes()).map(({ dst }) => dst),
      ['198.18.0.0/24', '198.51.100.0/24', '203.0.113.0/24'],
    );
  });
});

describe('resolv.conf', CONCURRENT, () => {
  const FIRST = { dns: '198.51.100.53', 'dns-search': 'a.test', 'dns-options': 'ndots:2' };
  const OTHER = { dns: '203.0.113.53', 'dns-search': 'b.test' };
  const lines = (lab, path) => lab.files.read(path).trim().split('\n').slice(1);

  for (const [name, priority, global, expected] of [
    [
      'is merged by dns-priority',
      10,
      '',
      ['search b.test a.test', 'nameserver 203.0.113.53', 'nameserver 198.51.100.53', 'options ndots:2'],
    ],
    ['holds only a negative priority', -1, '', ['search b.test', 'nameserver 203.0.113.53']],
    [
      'follows [global-dns]',
      10,
      '[global-dns]\nsearches=c.test\noptions=rotate\n[global-dns-domain-*]\nservers=198.18.0.53\n',
      ['search c.test', 'nameserver 198.18.0.53', 'options rotate'],
    ],
  ]) {
    labTest(name, async (lab) => {
      await twoCards(lab, FIRST, { ...OTHER, 'dns-priority': priority });
      configuration(lab, global);
      await ready(configure(lab));
      assert.deepEqual([lines(lab, `${STATE}/resolv.conf`), lines(lab, '/etc/resolv.conf')], [expected, expected]);
    });
  }

  labTest("in /etc is left alone where it is another program's link", async (lab) => {
    await lab.office();
    lab.files.write('/run/other.conf', 'nameserver 198.18.0.53\n');
    await lab.must('ln -s /run/other.conf /etc/resolv.conf');
    await ready(lab.boot('ip=dhcp'));
    assert.equal(lab.files.read('/etc/resolv.conf'), 'nameserver 198.18.0.53\n');
    assert.deepEqual(lines(lab, `${STATE}/resolv.conf`), [`nameserver ${OFFICE.dns}`]);
  });
});

describe('the host name', CONCURRENT, () => {
  for (const [name, { offered = 'leased', prepare = () => {}, hostname = {} }, expected] of [
    ['comes from DHCP', {}, 'leased'],
    ['of /etc/hostname wins', { prepare: (lab) => lab.files.write('/etc/hostname', 'fixed\n') }, 'fixed'],
    [
      'stays with hostname-mode=none',
      { prepare: (lab) => configuration(lab, '[main]\nhostname-mode=none\n') },
      'localhost',
    ],
    ['stays with hostname.from-dhcp=false', { hostname: { 'from-dhcp': 0, 'from-dns-lookup': 0 } }, 'localhost'],
    [
      'is cut at the first dot where the offered one is too long',
      { offered: `${'a'.repeat(60)}.example.org`, hostname: { 'from-dns-lookup': 0 } },
      'a'.repeat(60),
    ],
  ]) {
    labTest(name, async (lab) => {
      await lab.office(`--dhcp-option-force=12,${offered}`);
      store(lab, { ipv4: { method: 'auto', 'dhcp-send-hostname': false }, hostname });
      prepare(lab);
      await ready(configure(lab));
      assert.equal(await lab.sysctl('kernel/hostname'), expected);
    });
  }
});
