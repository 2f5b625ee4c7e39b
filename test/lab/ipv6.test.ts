import assert from 'node:assert/strict';
import { describe } from 'node:test';
import {
  assertReaches,
  bare,
  configure,
  dhcpd,
  EUI64,
  LINK_LOCAL,
  notReady,
  radvd,
  ready,
  routeLines,
  SERVERS,
  squat,
  store,
} from '../support/ip-lab.ts';
import { CONCURRENT, eventually, labTest, OFFICE, STATE } from '../support/lab.ts';

const PREFIX = 'prefix 2001:db8:1::/64 { };';
const DHCP6 = `option dhcp6.bootfile-url code 59 = string;
  subnet6 2001:db8:1::/64 {
    range6 2001:db8:1::500 2001:db8:1::501;
    option dhcp6.name-servers 2001:db8:1::54;
    option dhcp6.domain-search "six.example.org";
    option dhcp6.bootfile-url "tftp://[2001:db8:1::9]/boot.efi";
  }`;
const LEASED = /^2001:db8:1::50[01]\/128$/;

const test = (name, body, packages = []) => labTest(name, body, { packages: [...SERVERS.packages, ...packages] });
const all = async (lab) => (await lab.addressDetails('eth0', 6)).map(({ local }) => local).sort();
const resolvConf = (lab) => lab.files.read(`${STATE}/resolv.conf`);

async function slaac(lab, ipv6 = {}, statements = PREFIX) {
  await bare(lab);
  store(lab, { ipv6: { method: 'auto', ...ipv6 } });
  return radvd(lab, statements);
}

/** A restarted router advertises at once. This one adds a route, which shows when the kernel has heard it. */
async function advertiseAgain(lab, router, statements = PREFIX) {
  await router.stop('SIGKILL');
  await radvd(lab, `${statements} prefix 2001:db8:f::/64 { AdvAutonomous off; };`);
  await eventually(async () => (await lab.routes(6, 'table all root 2001:db8:f::/64')).length > 0);
}

describe('router advertisements', CONCURRENT, () => {
  test('give an address, routes, name servers, a search list and an MTU', async (lab) => {
    const options =
      'route 2001:db8:5::/48 { AdvRoutePreference high; }; RDNSS 2001:db8:1::53 fe80::53 { }; DNSSL a.test b.test { };';
    await slaac(lab, {}, `AdvLinkMTU 1400; ${PREFIX} ${options}`);
    await ready(configure(lab));
    await assertReaches(lab, OFFICE.router6);
    assert.deepEqual(await all(lab), [EUI64, LINK_LOCAL]);
    assert.deepEqual(await routeLines(lab, 6), [
      '2001:db8:1::/64 dev eth0 proto ra metric 100 mtu 1400',
      '2001:db8:5::/48 via fe80::1 dev eth0 proto ra metric 100 mtu 1400 pref high',
      'default via fe80::1 dev eth0 proto ra metric 100 mtu 1400 hoplimit 64',
    ]);
    assert.match(resolvConf(lab), /^search a.test b.test\nnameserver 2001:db8:1::53\nnameserver fe80::53%eth0$/m);
    assert.equal(await lab.sysctl('net/ipv6/conf/eth0/mtu'), '1400');
    assert.equal((await lab.link('eth0')).mtu, 1500);
    assert.equal(JSON.parse(lab.files.read(`${STATE}/nm-configure-report.json`)).devices[0].problem, undefined);
  });

  test('settings changed for speed are put back', async (lab) => {
    await slaac(lab);
    const timers = () =>
      lab.sh('cd /proc/sys/net/ipv6; grep . conf/eth0/*dad* conf/eth0/router_sol* neigh/eth0/retrans_time_ms');
    await lab.sysctl('net/ipv6/neigh/eth0/retrans_time_ms', 700);
    const before = await timers();
    await ready(configure(lab));
    assert.equal(await timers(), before);
  });

  for (const [name, ipv6, address] of [
    ['an EUI-64 address', {}, EUI64],
    ['a token', { token: '::7' }, '2001:db8:1::7'],
    ['a stable-privacy address', { 'addr-gen-mode': 'stable-privacy' }],
  ]) {
    test(`the kernel keeps ${name} and the default route fresh, and adds no second one`, async (lab) => {
      const router = await slaac(lab, ipv6);
      await ready(configure(lab));
      const before = await all(lab);
      assert.equal(before.length, 2);
      if (address) assert.equal(before[0], address);
      else assert.doesNotMatch(before.join(), /ff:fe00/);
      const removed = await lab.watchRemovals();
      await advertiseAgain(
        lab,
        router,
        'AdvDefaultLifetime 9000; prefix 2001:db8:1::/64 { AdvValidLifetime 900000; };',
      );
      assert.deepEqual([await all(lab), await removed()], [before, []]);
      assert.ok((await lab.addressDetails('eth0', 6))[0].valid_life_time > 800_000);
      const defaults = await lab.routes(6, 'default');
      assert.deepEqual(
        defaults.map(({ metric, expires }) => [metric, expires > 8000]),
        [[100, true]],
      );
    });
  }

  test('never-default and ignore-auto-dns hold, also after we have gone', async (lab) => {
    const statements = `${PREFIX} RDNSS 2001:db8:1::53 { };`;
    const router = await slaac(
      lab,
      { 'never-default': true, 'ignore-auto-dns': true, dns: '2001:db8:1::55' },
      statements,
    );
    await ready(configure(lab));
    await advertiseAgain(lab, router);
    assert.deepEqual(await lab.routes(6, 'default'), []);
    assert.deepEqual(resolvConf(lab).match(/^nameserver.*/gm), ['nameserver 2001:db8:1::55']);
  });

  test('privacy extensions add a temporary address, which is preferred', async (lab) => {
    await slaac(lab, { 'ip6-privacy': 2, 'temp-valid-lifetime': 5000, 'temp-preferred-lifetime': 4000 });
    await ready(configure(lab));
    const temporary = (await lab.addressDetails('eth0', 6)).filter((address) => address.temporary);
    assert.deepEqual(
      temporary.map(({ tentative, valid_life_time }) => [tentative, valid_life_time <= 5000]),
      [[undefined, true]],
    );
    assert.equal((await lab.json(`route get ${OFFICE.router6}`))[0].prefsrc, temporary[0].local);
  });

  test(
    'NetworkManager derives the same stable-privacy addresses from our key',
    async (lab) => {
      await slaac(lab, { 'addr-gen-mode': 'stable-privacy' });
      await ready(lab.configure(['--configure-and-quit=true']));
      const ours = await all(lab);
      await ready(lab.configure(['flush']));
      await lab.sh(`ip link set eth0 down; ip address flush eth0; rm -r ${STATE}`);
      await lab.systemBus();
      await lab.spawn('NetworkManager --debug');
      await eventually(async () => assert.deepEqual(await all(lab), ours));
    },
    ['network-manager'],
  );

  test('a stable-privacy address that is taken is replaced by the next', async (lab) => {
    await slaac(lab, { 'addr-gen-mode': 'stable-privacy' });
    await ready(lab.configure(['--configure-and-quit=true']));
    const taken = await all(lab);
    await ready(lab.configure(['flush']));
    await lab.sh('ip link set eth0 down; ip address flush eth0');
    await squat(lab, ...taken.map((address) => `${address}/128`));
    await ready(lab.configure(['--configure-and-quit=true']));
    const others = await all(lab);
    assert.deepEqual([others.length, others.filter((address) => taken.includes(address))], [2, []]);
  });

  test('an EUI-64 address that is taken is a failure that names it', async (lab) => {
    await slaac(lab);
    await squat(lab, `${EUI64}/128`);
    await notReady(configure(lab), new RegExp(`${EUI64} is a duplicate`));
  });

  test('a process that stays follows renumbering, and hands over when it is stopped', async (lab) => {
    const router = await slaac(lab);
    await ready(configure(lab, '--stay'));
    await advertiseAgain(lab, router, 'AdvDefaultLifetime 0; prefix 2001:db8:2::/64 { };');
    await eventually(async () => (await lab.addresses('eth0', 6)).includes('2001:db8:2::ff:fe00:101/64'));
    assert.deepEqual(await lab.routes(6, 'default'), []);
    await ready(lab.configure(['stop']));
    assert.equal(await lab.sysctl('net/ipv6/conf/eth0/autoconf'), '1');
    assert.equal((await lab.addresses('eth0', 6)).length, 2);
  });

  test('a second run removes nothing and doubles nothing', async (lab) => {
    const router = await slaac(lab, { 'addr-gen-mode': 'stable-privacy', 'ip6-privacy': 2 });
    await ready(configure(lab));
    await advertiseAgain(lab, router);
    const [before, removed] = [await all(lab), await lab.watchRemovals()];
    await ready(configure(lab));
    assert.deepEqual([await all(lab), await removed()], [before, []]);
    assert.deepEqual(
      (await lab.routes(6, 'default')).map(({ gateway }) => gateway),
      ['fe80::1'],
    );
  });

  test('a link-local address that is taken does not cost IPv4', async (lab) => {
    await lab.office();
    await squat(lab, `${LINK_LOCAL}/64`);
    store(lab, { ipv4: { method: 'auto', 'dad-timeout': 2000 }, ipv6: { method: 'auto' } });
    assert.match(await ready(configure(lab)), new RegExp(`another host uses ${LINK_LOCAL}`));
  });

  test('a link-local address that turns out to be taken fails a run that has already asked from it', async (lab) => {
    await slaac(lab);
    await squat(lab, `${LINK_LOCAL}/64`);
    await notReady(configure(lab), new RegExp(`${LINK_LOCAL} is a duplicate`));
  });

  test('a run that waits for IPv6 asks routers while its link-local address is being checked', async (lab) => {
    await slaac(lab, {}, `UnicastOnly on; ${PREFIX}`);
    // With this many probes, a check lasts for over 12 s.
    await lab.sysctl('net/ipv6/conf/eth0/dad_transmits', 250);
    await lab.daemon();
    await eventually(async () => {
      const states = (await lab.addressDetails('eth0', 6)).map(({ local, tentative, optimistic }) => [
        local,
        tentative,
        optimistic,
      ]);
      assert.deepEqual(states, [
        [EUI64, true, undefined],
        [LINK_LOCAL, true, true],
      ]);
    });
  });

  test('where IPv4 was enough, the kernel goes on asking for a router', async (lab) => {
    await lab.office();
    await lab.sysctl('net/ipv6/conf/eth0/router_solicitation_interval', 1);
    await ready(lab.boot('ip=dhcp'));
    await radvd(lab, `UnicastOnly on; ${PREFIX}`);
    await eventually(async () => assert.deepEqual(await all(lab), [EUI64, LINK_LOCAL]));
  });

  test('a token does not outlive the profile that had it', async (lab) => {
    const router = await slaac(lab, { token: '::7' });
    await ready(configure(lab));
    store(lab, { ipv6: { method: 'auto' } });
    await ready(configure(lab));
    await advertiseAgain(lab, router, 'prefix 2001:db8:2::/64 { };');
    await eventually(async () => (await all(lab)).includes('2001:db8:2::ff:fe00:101'));
  });

  test("a lease's MTU does not override the router's", async (lab) => {
    await lab.office('--dhcp-option=26,1450');
    await radvd(lab, `AdvLinkMTU 1400; ${PREFIX}`);
    store(lab, {
      ipv4: { method: 'auto', 'dad-timeout': 2000, 'may-fail': false },
      ipv6: { method: 'auto', 'may-fail': false },
    });
    await ready(configure(lab));
    assert.deepEqual([(await lab.link('eth0')).mtu, await lab.sysctl('net/ipv6/conf/eth0/mtu')], [1450, '1400']);
  });

  test('silence is a failure that says so', async (lab) => {
    await bare(lab);
    store(lab, { ipv6: { method: 'auto', 'ra-timeout': 1 } });
    await notReady(configure(lab), /eth0.*router/);
  });
});

describe('DHCPv6', CONCURRENT, () => {
  test('the M flag brings an address, name servers and the boot file', async (lab) => {
    await slaac(
      lab,
      { 'dhcp-duid': 'll', 'dhcp-iaid': '7' },
      'AdvManagedFlag on; prefix 2001:db8:1::/64 { AdvAutonomous off; };',
    );
    await dhcpd(lab, 6, DHCP6);
    await ready(configure(lab));
    await assertReaches(lab, OFFICE.router6);
    assert.match((await lab.addresses('eth0', 6)).join(), LEASED);
    assert.match(resolvConf(lab), /^search six.example.org\nnameserver 2001:db8:1::54$/m);
    const state = await lab.deviceState('eth0');
    assert.match(state, /^dhcp6.dhcp6_bootfile_url=tftp:\/\/\[2001:db8:1::9\]\/boot.efi$/m);
    assert.match(state, /^dhcp6.dhcp6_client_id=00:03:00:01:02:00:00:00:01:01$/m);
    assert.match(state, /^dhcp6.iaid=00:00:00:07$/m);

    const removed = await lab.watchRemovals();
    await ready(configure(lab));
    assert.deepEqual(await removed(), []);
  });

  test('the O flag brings name servers only', async (lab) => {
    await slaac(lab, {}, `AdvOtherConfigFlag on; ${PREFIX}`);
    await dhcpd(lab, 6, DHCP6);
    await ready(configure(lab));
    assert.deepEqual(await lab.addresses('eth0', 6), [`${EUI64}/64`]);
    assert.match(resolvConf(lab), /^nameserver 2001:db8:1::54$/m);
  });

  test('a flag with no server behind it does not cost the advertised address', async (lab) => {
    await slaac(lab, {}, `AdvManagedFlag on; AdvOtherConfigFlag on; ${PREFIX}`);
    await ready(configure(lab, '--timeout=30'));
    assert.deepEqual(await lab.addresses('eth0', 6), [`${EUI64}/64`]);
  });

  test('method=dhcp needs no router, and takes a rapid commit', async (lab) => {
    await bare(lab);
    const server = await dhcpd(lab, 6, `option dhcp6.rapid-commit; ${DHCP6}`);
    store(lab, { ipv6: { method: 'dhcp' } });
    await ready(configure(lab));
    assert.match((await lab.addresses('eth0', 6)).join(), LEASED);
    await server.waitFor(/Sending Reply/);
    assert.doesNotMatch(server.output, /Request message/);
  });

  test('an address that is taken is declined', async (lab) => {
    const server = await lab.office(
      '--enable-ra',
      '--dhcp-range=2001:db8:1::500,2001:db8:1::5ff,64,1h',
      '--dhcp-host=id:00:03:00:01:02:00:00:00:01:01,[2001:db8:1::77]',
    );
    await squat(lab, '2001:db8:1::77/128');
    store(lab, { ipv6: { method: 'auto', 'dhcp-duid': 'll' } });
    await ready(configure(lab));
    await server.waitFor(/DHCPDECLINE/);
    assert.match((await all(lab)).join(), /^2001:db8:1::5\w\w,fe80:[^,]+$/);
  });

  test('a process that stays renews the lease', async (lab) => {
    await bare(lab);
    const server = await dhcpd(lab, 6, `option dhcp-renewal-time 1; option dhcp-rebinding-time 600; ${DHCP6}`);
    store(lab, { ipv6: { method: 'dhcp' } });
    const removed = await lab.watchRemovals();
    await ready(configure(lab, '--stay'));
    await server.waitFor(/Renew message[\s\S]*Renew message/);
    assert.deepEqual(await removed(), []);
  });

  test('with no machine id, the DUID comes from the MAC address', async (lab) => {
    await lab.office('--enable-ra', '--dhcp-range=2001:db8:1::500,2001:db8:1::5ff,64,1h');
    lab.files.remove('/etc/machine-id');
    await ready(lab.boot('ip=eth0:dhcp6'));
    assert.match(await lab.deviceState('eth0'), /^dhcp6.dhcp6_client_id=00:03:00:01:02:00:00:00:01:01$/m);
  });
});

describe('the other IPv6 methods', CONCURRENT, () => {
  const IPV4 = { method: 'manual', address1: '198.51.100.20/24' };

  test('manual takes nothing from routers, and is usable at exit', async (lab) => {
    await slaac(lab, { method: 'manual', address1: '2001:db8:1::20/64', gateway: '2001:db8:9::1', mtu: 1300 });
    await ready(configure(lab));
    await assertReaches(lab, OFFICE.router6);
    assert.deepEqual(await all(lab), ['2001:db8:1::20', LINK_LOCAL]);
    assert.match(
      (await routeLines(lab, 6, 'default')).join(),
      /^default via 2001:db8:9::1 dev eth0 proto static metric 100/,
    );
    assert.deepEqual(
      [await lab.sysctl('net/ipv6/conf/eth0/accept_ra'), await lab.sysctl('net/ipv6/conf/eth0/mtu')],
      ['0', '1300'],
    );
  });

  test('a static address that is taken is a failure that names it', async (lab) => {
    await bare(lab);
    await squat(lab, '2001:db8:1::20/128');
    await notReady(lab.boot('ip=[2001:db8:1::20]:::64::eth0:none'), /2001:db8:1::20/);
  });

  test('link-local gives only that, and disabled nothing', async (lab) => {
    await slaac(lab, { method: 'link-local' });
    await lab.nic('eth1', 'lan');
    store(lab, { ipv4: IPV4 }, 'eth1');
    await ready(configure(lab));
    await assertReaches(lab, 'fe80::1%eth0');
    assert.deepEqual([await all(lab), await lab.addressDetails('eth1', 6)], [[LINK_LOCAL], []]);
    assert.equal(await lab.sysctl('net/ipv6/conf/eth0/accept_ra'), '0');
  });

  test('ignore leaves IPv6 to the kernel', async (lab) => {
    await slaac(lab);
    store(lab, { ipv4: IPV4, ipv6: { method: 'ignore' } });
    const settings = () => lab.sh('cd /proc/sys/net/ipv6/conf/eth0; grep -s . * || true');
    await lab.sysctl('net/ipv6/conf/eth0/accept_ra', 2);
    const before = await settings();
    await ready(configure(lab));
    assert.equal(await settings(), before);
    await eventually(async () => assert.deepEqual(await all(lab), [EUI64, LINK_LOCAL]));
  });

  test('where the kernel has no IPv6 for a card, IPv4 still works and IPv6 says why not', async (lab) => {
    await lab.office();
    // Below 1280 the kernel drops the card's IPv6 settings altogether, as ipv6.disable=1 does for every card.
    await lab.ip('link set eth0 mtu 1200');
    await ready(lab.boot('ip=dhcp'));
    assert.deepEqual(await lab.addresses('eth0'), [`${OFFICE.address}/24`]);
    await notReady(lab.boot('ip=eth0:auto6'), /eth0.*IPv6/);
  });
});
