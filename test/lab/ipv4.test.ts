import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { dhcp4TypeOf } from '../../src/protocol/dhcp4/index.ts';
import { ascii, be16, be32, hex, ips, labels } from '../support/dhcp-peers.ts';
import {
  assertReaches,
  bare,
  configure,
  dhcpd,
  EUI64,
  notReady,
  radvd,
  ready,
  routeLines,
  SERVERS,
  scriptedServer,
  squat,
  store,
} from '../support/ip-lab.ts';
import { CONCURRENT, eventually, labTest, OFFICE, PROFILES, STATE } from '../support/lab.ts';

const LEASED = `${OFFICE.address}/24`;
const DHCP = `dev eth0 proto dhcp src ${OFFICE.address} metric 100`;

async function scripted(lab, options = {}, ipv4 = {}) {
  await bare(lab);
  store(lab, { ipv4: { method: 'auto', ...ipv4 } });
  return scriptedServer(lab, { options });
}

describe('DHCPv4', CONCURRENT, () => {
  labTest(
    'ISC dhcpd gives both families through a relay',
    async (lab) => {
      await bare(lab);
      await lab.lan('core', '203.0.113.1/24', '2001:db8:2::1/64');
      // The relay and the server both need port 67, so the server gets a namespace of its own.
      await lab.sh('ip netns add far');
      await lab.netIp('link add uplink up master core type veth peer name far0 netns far');
      await lab.sh(`ip netns exec far sh -c 'echo 0 >/proc/sys/net/ipv6/conf/far0/accept_dad'
      ip -n far link set far0 up
      ip -n far address add 203.0.113.2/24 dev far0; ip -n far address add 2001:db8:2::2/64 dev far0
      ip -n far route add default via 203.0.113.1; ip -n far route add default via 2001:db8:2::1`);
      await lab.sysctl('net/ipv4/ip_forward', 1, { side: 'net' });
      await dhcpd(
        lab,
        4,
        'subnet 203.0.113.0 netmask 255.255.255.0 { } subnet 198.51.100.0 netmask 255.255.255.0 { range 198.51.100.50; option routers 198.51.100.1; }',
        'far',
      );
      await dhcpd(
        lab,
        6,
        'subnet6 2001:db8:2::/64 { } subnet6 2001:db8:1::/64 { range6 2001:db8:1::500 2001:db8:1::500; }',
        'far',
      );
      await radvd(lab, 'AdvManagedFlag on; prefix 2001:db8:1::/64 { AdvAutonomous off; };');
      for (const relay of ['-4 -id lan -iu core 203.0.113.2', '-6 -l lan -u 2001:db8:2::2%core']) {
        await (await lab.spawn(`dhcrelay -d --no-pid ${relay}`, { side: 'net' })).waitFor(/Sending on/);
      }
      await ready(lab.boot('ip=eth0:dhcp,dhcp6'));
      assert.deepEqual(await lab.addresses('eth0'), [LEASED, '2001:db8:1::500/128']);
      assert.match(await lab.deviceState('eth0'), /^dhcp4.dhcp_server_identifier=203.0.113.2$/m);
      await assertReaches(lab, '2001:db8:2::2');
    },
    SERVERS,
  );

  labTest(
    'does without IPv4 where the server prefers IPv6 only, unless there is no IPv6 to use',
    async (lab) => {
      const willing = { method: 'auto', 'dhcp-ipv6-only-preferred': 1 };
      await bare(lab);
      await radvd(lab, 'prefix 2001:db8:1::/64 { };');
      await lab.dnsmasq('lan', `--dhcp-range=${OFFICE.address},${OFFICE.address}`, '--dhcp-option=108,00:00:07:08');
      const ipv6 = { method: 'auto', 'addr-gen-mode': 'eui64' };
      store(lab, { ipv4: willing, ipv6 });
      await ready(configure(lab));
      assert.deepEqual(await lab.addresses('eth0'), [`${EUI64}/64`]);

      store(lab, { ipv4: { ...willing, 'may-fail': false }, ipv6 });
      await notReady(configure(lab), /eth0: the DHCP server wants it to use IPv6 only; set ipv4.dhcp-ipv6-only/);

      store(lab, { ipv4: willing });
      await ready(configure(lab));
      assert.deepEqual(await lab.addresses('eth0'), [LEASED]);
    },
    SERVERS,
  );

  labTest('applies routes, the MTU, names and time servers, from split options', async (lab) => {
    const server = await scripted(lab, {
      12: ascii('node7\0'),
      26: be16(1400),
      42: ips('198.51.100.123'),
      119: [...labels('a.example.org'), 1, 98, 0xc0, 2],
      121: [25, ...ips('203.0.113.0', '198.51.100.2'), 15, 198, 18, 0, 0, 0, 0, 0, ...ips('198.51.100.3')],
    });
    server.reply = { ...server.reply, split: 7 };
    await ready(configure(lab));
    assert.deepEqual(await routeLines(lab, 4, 'proto dhcp'), [
      'default via 198.51.100.3 dev eth0 src 198.51.100.50 metric 100',
      '198.18.0.0/15 dev eth0 scope link src 198.51.100.50 metric 100',
      '203.0.113.0/25 via 198.51.100.2 dev eth0 src 198.51.100.50 metric 100',
    ]);
    assert.deepEqual([(await lab.link('eth0')).mtu, await lab.sysctl('kernel/hostname')], [1400, 'node7']);
    assert.match(lab.files.read(`${STATE}/resolv.conf`), /^search a.example.org b.example.org$/m);
    assert.match(await lab.deviceState('eth0'), /^ntp-servers=198.51.100.123$/m);
  });

  labTest('a /32 for ever, with two routers outside it', async (lab) => {
    await scripted(lab, {
      1: hex('ffffffff'),
      3: ips(OFFICE.router, '198.51.100.2'),
      51: hex('ffffffff'),
      54: undefined,
    });
    await ready(configure(lab));
    const defaults = await lab.routes(4, 'default');
    assert.deepEqual(
      defaults.map(({ gateway, metric }) => `${gateway} ${metric}`),
      ['198.51.100.1 100', '198.51.100.2 101'],
    );
    assert.equal((await lab.addressDetails('eth0', 4))[0].valid_life_time, 0xffffffff);
    await assertReaches(lab, OFFICE.router);
  });

  labTest('a /31 reaches its other half', async (lab) => {
    await scripted(lab, { 1: hex('fffffffe'), 3: ips('198.51.100.51') });
    await lab.netIp('address add 198.51.100.51/32 dev lan');
    await ready(configure(lab));
    await assertReaches(lab, '198.51.100.51');
  });

  labTest('an MTU and a route that the kernel refuses cost only themselves', async (lab) => {
    await bare(lab);
    await lab.ip('link set eth0 up', 'link add link eth0 name narrow type macvlan');
    store(
      lab,
      { connection: { type: 'macvlan' }, macvlan: { parent: 'eth0', mode: 2 }, ipv4: { method: 'auto' } },
      'narrow',
    );
    await scriptedServer(lab, {
      options: { 26: be16(9000), 121: [32, ...ips('203.0.113.9', '198.51.100.0'), 0, ...ips(OFFICE.router)] },
    });
    await ready(configure(lab));
    assert.equal((await lab.routes(4, 'default'))[0].gateway, OFFICE.router);
  });

  labTest("sends the profile's identity, and marks its packets", async (lab) => {
    const ipv4 = {
      'dhcp-client-id': 'ab:cd:ef',
      'dhcp-vendor-class-identifier': 'rack7',
      'dhcp-fqdn': 'a.test',
      'dhcp-dscp': 'CS4',
    };
    const server = await scripted(lab, {}, ipv4);
    const filter =
      'table ip t { chain c { type filter hook prerouting priority 0; udp dport 67 ip dscp != cs4 drop; }; }';
    await lab.must('nft -f -', { side: 'net', input: filter });
    await ready(configure(lab));
    const sent = [61, 60, 81].map((code) => [...server.heard[0].options.get(code)]);
    assert.deepEqual(sent, [hex('abcdef'), ascii('rack7'), [5, 0, 0, ...labels('a.test')]]);
  });

  labTest('says so when the only server is a rejected one', async (lab) => {
    await lab.office();
    store(lab, { ipv4: { method: 'auto', 'dhcp-reject-servers': '198.51.100.0/28', 'dhcp-timeout': 3 } });
    await notReady(configure(lab), /dhcp-reject-servers/);
    assert.deepEqual(await lab.addresses('eth0'), []);
  });

  labTest("ignore-auto-* drop the server's routes and name servers, and keep the profile's", async (lab) => {
    const own = { address1: '198.18.0.7/24', route1: '203.0.113.0/24,198.51.100.2', dns: '198.18.0.53' };
    await scripted(lab, { 15: ascii('a.test') }, { 'ignore-auto-routes': true, 'ignore-auto-dns': true, ...own });
    await ready(configure(lab));
    assert.deepEqual(
      (await lab.routes()).map(({ dst }) => dst),
      ['198.18.0.0/24', '198.51.100.0/24', '203.0.113.0/24'],
    );
    assert.match(lab.files.read(`${STATE}/resolv.conf`), /^#.*\nnameserver 198.18.0.53\n$/);
  });

  labTest('a renewal changes the router and the mask, and a refusal the address', async (lab) => {
    const soon = { 58: be32(1) };
    const server = await scripted(lab, soon);
    await ready(configure(lab, '--stay'));
    const removed = await lab.watchRemovals();
    server.reply = { options: { ...soon, 3: ips('198.51.100.2') } };
    await eventually(async () =>
      assert.deepEqual(await routeLines(lab, 4, 'default'), [`default via 198.51.100.2 ${DHCP}`]),
    );
    assert.deepEqual(await removed(), []);

    server.reply = { options: { ...soon, 1: ips('255.255.255.128') } };
    await eventually(async () => assert.deepEqual(await lab.addresses('eth0'), [`${OFFICE.address}/25`]));

    server.refuses = true;
    await eventually(async () => assert.deepEqual(await lab.addresses('eth0'), []));
    Object.assign(server, { refuses: false, reply: { address: '198.51.100.60' } });
    await eventually(async () => assert.equal((await lab.routes(4, 'default'))[0].prefsrc, '198.51.100.60'));
  });

  labTest('a renewal that names another address in the same subnet replaces the first', async (lab) => {
    const server = await scripted(lab, { 58: be32(1) });
    await ready(configure(lab, '--stay'));
    server.reply = { address: '198.51.100.60' };
    await eventually(async () => {
      assert.deepEqual(await lab.addresses('eth0'), ['198.51.100.60/24']);
      assert.equal((await lab.routes(4, 'default'))[0].prefsrc, '198.51.100.60');
    });
  });

  labTest('dhcp-send-release gives the lease back when the daemon loses the profile', async (lab) => {
    const server = await scripted(lab, {}, { 'dhcp-send-release': 1 });
    lab.files.write('/etc/NetworkManager/NetworkManager.conf', '[main]\nno-auto-default=*\n');
    await lab.systemBus();
    await lab.daemon();
    await eventually(async () => assert.deepEqual(await lab.addresses('eth0'), [LEASED]));
    lab.files.remove(`${PROFILES}/eth0.nmconnection`);
    const settings =
      '/org/freedesktop/NetworkManager/Settings org.freedesktop.NetworkManager.Settings.ReloadConnections';
    await eventually(() =>
      lab.must(`dbus-send --system --print-reply --dest=org.freedesktop.NetworkManager ${settings}`),
    );
    await eventually(() => server.heard.map(dhcp4TypeOf).includes(7));
  });
});

describe('IPv4 conflicts and link-local addresses', CONCURRENT, () => {
  const STATIC = { method: 'manual', address1: '198.51.100.20/24' };

  labTest('a leased address that is taken is declined, and never used', async (lab) => {
    const server = await lab.office();
    await squat(lab, `${OFFICE.address}/32`);
    const removed = await lab.watchRemovals();
    await ready(lab.boot('ip=dhcp'));
    await server.waitFor(/DHCPDECLINE.*198.51.100.50/);
    assert.match((await lab.addresses('eth0', 4)).join(), /^198.51.100.1\d\d\/24$/);
    assert.ok(!(await removed()).includes(LEASED));
  });

  labTest(
    'a static address that is taken is a failure that names the other host, unless dad-timeout=0',
    async (lab) => {
      await bare(lab);
      await lab.sysctl('net/ipv4/conf/all/arp_ignore', 1, { side: 'net' });
      await squat(lab, '198.51.100.20/32');
      store(lab, { ipv4: STATIC });
      await notReady(configure(lab), /198.51.100.20.*02:00:00:00:00:bb/i);
      assert.deepEqual(await lab.addresses('eth0'), []);
      store(lab, { ipv4: { ...STATIC, 'dad-timeout': 0 } });
      await ready(configure(lab));
      assert.deepEqual(await lab.addresses('eth0'), [STATIC.address1]);
    },
  );

  labTest('link-local avoids an address that is taken', async (lab) => {
    await bare(lab);
    store(lab, { ipv4: { method: 'link-local' } });
    await ready(configure(lab));
    const [first] = await lab.addressDetails('eth0', 4);
    assert.deepEqual([first.local.startsWith('169.254.'), first.prefixlen, first.scope], [true, 16, 'link']);
    await ready(lab.configure(['flush']));
    await squat(lab, `${first.local}/16`);
    await ready(configure(lab));
    assert.notEqual((await lab.addressDetails('eth0', 4))[0].local, first.local);
    await assertReaches(lab, first.local);
  });

  labTest('link-local=enabled adds to a lease', async (lab) => {
    await scripted(lab, {}, { 'link-local': 3 });
    await ready(configure(lab));
    assert.match((await lab.addresses('eth0')).sort().join(), /^169\.254\.[\d.]+\/16,198.51.100.50\/24$/);
  });

  labTest('link-local=fallback lasts until there is a lease', async (lab) => {
    const server = await scripted(lab, {}, { 'link-local': 4, 'dhcp-timeout': 1 });
    server.silent = true;
    await ready(configure(lab, '--stay'));
    assert.match((await lab.addresses('eth0')).join(), /^169\.254\./);
    server.silent = false;
    await eventually(async () => assert.deepEqual(await lab.addresses('eth0'), [LEASED]));
  });
});
