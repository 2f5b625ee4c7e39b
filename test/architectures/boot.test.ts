// One boot for each architecture. The cases are those in which byte order, a structure's layout or a system call's
// number could go wrong.
import assert from 'node:assert/strict';
import { after, afterEach, before, describe, test } from 'node:test';
import type { Architecture } from '../../src/platform/system.ts';
import { eventually, Lab, PROFILES, type Process, STATE } from '../support/lab.ts';
import {
  addressed,
  assertFields,
  disturbances,
  type LinkProfile,
  linkKeyfile,
  portOf,
} from '../support/link-fixtures.ts';
import { type Machine, macOfCard, SLOW } from '../vm/harness/index.ts';
import { PLATFORMS } from './boards.ts';
import { bootGuest, buildOf } from './guest.ts';

const ROUTER = '198.51.100.1';
const LEASED = '198.51.100.50';
const RUN = 'nm-configure --configure-and-quit=initrd';
/** eth0 is on the switch, eth1 reaches it through VLAN 7, and eth2 is cabled to eth3. */
const CARDS = [{ lan: 'lan' }, { lan: 'lan', vlan: 7 }, { wire: 1 }, { wire: 1 }];
const OPEN_BUS = `<busconfig><type>system</type><listen>unix:path=/run/dbus/system_bus_socket</listen>
  <policy context="default"><allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/></policy>
</busconfig>`;

let lab: Lab;
let server: Process;
let machine: Machine;

/** Busybox would run its own `ip`. */
const sh = (script: string): Promise<string> => machine.sh(`ip() { /usr/bin/ip "$@"; }\n${script}`);
const json = async (query: string) => JSON.parse(await sh(`ip -json -details ${query}`));
const link = async (name: string) => (await json(`link show dev ${name}`))[0];
const addresses = async (name: string) => (await json(`address show dev ${name}`))[0].addr_info;
const ping = (target: string): Promise<string> => sh(`ping -c 1 -w 30 ${target}`);

const writing = (path: string, text: string): string =>
  `mkdir -p $(dirname ${path}); (umask 077; cat >${path}) <<'END'\n${text.trimEnd()}\nEND\n`;
const storing = (...profiles: LinkProfile[]): string =>
  profiles.map((profile) => writing(`${PROFILES}/${profile[0]}.nmconnection`, linkKeyfile(...profile))).join('');

async function configure(cmdline: string, ...profiles: LinkProfile[]): Promise<void> {
  assert.doesNotMatch(await sh(`${storing(...profiles)}${RUN} --cmdline='${cmdline}' 2>&1`), /warning/);
}

/** A run that misreads what the kernel reports makes it anew, or takes it away. */
async function assertAdopted(cmdline = ''): Promise<void> {
  const live = (await json('link')).filter(({ flags }) => flags.includes('LOWER_UP')).map(({ ifname }) => ifname);
  const events = await sh(`/usr/bin/ip -oneline monitor link address route rule >/run/events & monitor=$!
    mark() { until grep -q $1 /run/events; do ip route add $1 dev lo; ip route del $1 dev lo; done; }
    mark 127.99.0.1; ${RUN} --cmdline='${cmdline}' >&2; mark 127.99.0.2; kill $monitor; cat /run/events`);
  assert.deepEqual(disturbances(events, live), [], events);
}

async function boot(architecture: Architecture): Promise<void> {
  lab = await Lab.open();
  await lab.lan('lan', `${ROUTER}/24`, '2001:db8:1::1/64');
  server = await lab.dnsmasq(
    'lan',
    ...['--port=53', '--local=/example.org/', '--host-record=peer.example.org,198.51.100.77'],
    '--dhcp-range=198.51.100.100,198.51.100.199,1h',
    ...[`--dhcp-host=${macOfCard(0)},set:first,${LEASED}`, `--dhcp-host=${macOfCard(1)},198.51.100.51`],
    ...[
      '--dhcp-option=tag:first,option:mtu,1400',
      `--dhcp-option=option:classless-static-route,198.18.0.0/15,198.51.100.2,0.0.0.0/0,${ROUTER}`,
    ],
    ...['--enable-ra', '--dhcp-range=2001:db8:1::100,2001:db8:1::1ff,slaac,64,1h'],
  );
  machine = await bootGuest(lab, architecture, CARDS, 'ip=eth0:dhcp');
}

function addressCases(): void {
  test("the kernel's command line leads to a lease", async () => {
    await sh(`${RUN} --cmdline`);
    await server.waitFor(new RegExp(`DHCPACK\\(lan\\) ${LEASED} ${macOfCard(0)}`));
    const [address] = await addresses('eth0');
    assertFields(address, { local: LEASED, prefixlen: 24, broadcast: '198.51.100.255' });
    assert.ok(address.valid_life_time > 3000 && address.valid_life_time <= 3600, `${address.valid_life_time} s`);
    assert.equal((await link('eth0')).mtu, 1400);
    assert.match(await sh('ip route'), /^198\.18\.0\.0\/15 via 198\.51\.100\.2 dev eth0 proto dhcp .*metric 100/m);
    assert.match(await sh(`cat ${STATE}/resolv.conf`), /^nameserver 198\.51\.100\.1$/m);
    await ping(ROUTER);
  });

  test('SLAAC and DHCPv6', async () => {
    await configure('ip=eth0:dhcp6');
    const found = (await addresses('eth0')).map(({ local, prefixlen }) => `${local}/${prefixlen}`).join(' ');
    assert.match(found, /2001:db8:1::1[\da-f]{2}\/128/);
    assert.match(found, /2001:db8:1::ff:fe00:101\/64/);
    assert.match(await sh('ip -6 route'), /^default via fe80:\S+ dev eth0 proto ra/m);
    await ping('2001:db8:1::1');
  });

  test('ACD finds the host that has the address', async () => {
    const profile: LinkProfile = ['eth0', 'ethernet', addressed(`${ROUTER}/24`, { 'dad-timeout': 3000 })];
    const { status, stderr } = await machine.run(storing(profile) + RUN);
    assert.equal(status, 1);
    const [{ address }] = await lab.json('link show dev lan', { side: 'net' });
    assert.match(stderr, new RegExp(`${ROUTER} is a duplicate: the host ${address} already uses it`, 'i'));
  });

  test('routes with attributes, multipath and rules', async () => {
    const ipv4 = addressed('203.0.113.20/24', {
      route1: '198.18.1.0/24,203.0.113.1,70000',
      route1_options: 'table=70001,mtu=1300,lock-mtu=true,initcwnd=20,src=203.0.113.20,tos=16',
      route2: '198.18.2.0/24,203.0.113.1,5',
      route2_options: 'weight=3',
      route3: '198.18.2.0/24,203.0.113.2,5',
      route3_options: 'weight=7',
      'routing-rule1': 'priority 70002 from 203.0.113.0/24 fwmark 0x102/0xfff ipproto 6 sport 258-772 table 70001',
      'routing-rule2': 'priority 9 uidrange 1000-70000 table 12',
    });
    const ipv6 = { method: 'manual', address1: '2001:db8:2::20/64', route1: '2001:db8:9::/48,2001:db8:2::1,300' };
    await configure('', ['eth0', 'ethernet', { ...ipv4, ipv6 }]);
    assert.equal(
      (await sh('ip route show table 70001')).trim(),
      '198.18.1.0/24 tos 0x10 via 203.0.113.1 dev eth0 proto static src 203.0.113.20 metric 70000 mtu lock 1300 initcwnd 20',
    );
    const [{ nexthops }] = await json('route show 198.18.2.0/24');
    assert.deepEqual(nexthops.map(({ gateway, weight }) => `${gateway} ${weight}`).sort(), [
      '203.0.113.1 3',
      '203.0.113.2 7',
    ]);
    assert.match(await sh('ip -6 route'), /^2001:db8:9::\/48 via 2001:db8:2::1 dev eth0 proto static metric 300/m);
    const rules = await sh('ip -Numeric rule');
    assert.match(rules, /^70002:\tfrom 203.0.113.0\/24 fwmark 0x102\/0xfff ipproto \S*6 sport 258-772 lookup 70001/m);
    assert.match(rules, /^9:\tfrom all uidrange 1000-70000 lookup 12/m);
    await assertAdopted();
    await sh('nm-configure flush');
    assert.doesNotMatch(await sh('ip rule; ip route show table all'), /70001|198\.18\./);
  });
}

function linkCases(): void {
  test('a lease through a bridge on a VLAN on a bond', async () => {
    const cmdline = 'bond=bond0:eth1:mode=active-backup,miimon=300 vlan=bond0.7:bond0 bridge=br0:bond0.7 ip=br0:dhcp';
    await configure(cmdline);
    await ping(`-I 198.51.100.51 ${ROUTER}`);
    assertFields((await link('bond0')).linkinfo.info_data, { mode: 'active-backup', miimon: 300 });
    await assertAdopted(cmdline);
  });

  test("a VLAN's flags and priority map, and a bridge's VLANs", async () => {
    const vlan = { parent: 'eth2', id: 258, protocol: '802.1ad', flags: 5, 'egress-priority-map': '1:5;' };
    const bridge = { stp: false, priority: 258, 'vlan-filtering': true, 'multicast-query-interval': 70000 };
    await configure(
      '',
      ['eth2', 'ethernet'],
      ['outer', 'vlan', { vlan }],
      ['switch', 'bridge', { bridge }],
      ['eth3', 'ethernet', { ...portOf('switch', 'bridge'), 'bridge-port': { vlans: '10 pvid,300-301' } }],
    );
    assertFields((await link('outer')).linkinfo.info_data, {
      id: 258,
      protocol: '802.1ad',
      flags: ['REORDER_HDR', 'LOOSE_BINDING'],
      egress_qos: [{ from: 1, to: 5 }],
    });
    assertFields((await link('switch')).linkinfo.info_data, { priority: 258, mcast_query_intvl: 70000 });
    const [{ vlans }] = JSON.parse(await sh('bridge -json vlan show dev eth3'));
    assert.deepEqual(vlans.slice(1), [{ vlan: 10, flags: ['PVID'] }, { vlan: 300 }, { vlan: 301 }]);
    await assertAdopted();

    await configure('', ['outer', 'vlan', { vlan: { ...vlan, flags: 0 } }]);
    assert.deepEqual((await link('outer')).linkinfo.info_data.flags ?? [], []);
  });

  test('tap, veth, VXLAN and GRE links', async () => {
    const gre = { mode: 2, local: '203.0.113.20', remote: '203.0.113.1', 'input-key': 258, 'output-key': 259 };
    await configure(
      '',
      ['tap7', 'tun', { tun: { mode: 2, owner: 70000, 'vnet-hdr': true } }],
      ['near', 'veth', { veth: { peer: 'far' } }],
      ['vx', 'vxlan', { vxlan: { id: 70000, remote: '203.0.113.1', 'destination-port': 4789 } }],
      ['gre7', 'ip-tunnel', { 'ip-tunnel': gre }],
    );
    assertFields((await link('tap7')).linkinfo.info_data, { type: 'tap', user: 70000, vnet_hdr: true, persist: true });
    assert.equal((await link('near')).link, 'far');
    assertFields((await link('vx')).linkinfo.info_data, { id: 70000, port: 4789 });
    assertFields((await link('gre7')).linkinfo.info_data, { ikey: '0.0.1.2', okey: '0.0.1.3' });
    await assertAdopted();
  });

  test('WireGuard, through generic netlink, calls a peer whose name is looked up', async () => {
    const key = (byte: number): string => Buffer.alloc(32, byte).toString('base64');
    const listen = `require('dgram').createSocket('udp4').on('message', (data, { port }) => console.log(data.length, port))
      .bind(51820, () => console.log('listening'))`;
    await lab.netIp('address add 198.51.100.77/24 dev lan');
    const peer = await lab.spawn([process.execPath, '-e', listen], { side: 'net' });
    await peer.waitFor(/listening/);
    await sh(`echo nameserver ${ROUTER} >/etc/resolv.conf`);
    await configure('ip=eth0:dhcp', [
      'wg0',
      'wireguard',
      {
        wireguard: { 'private-key': key(8), 'listen-port': 5000 },
        [`wireguard-peer.${key(9)}`]: { endpoint: 'peer.example.org:51820', 'allowed-ips': '203.0.113.0/24;' },
        ...addressed('203.0.113.2/24'),
      },
    ]);
    await machine.run('ping -c 1 -W 1 203.0.113.1');
    // That is the size of a handshake's first message.
    await peer.waitFor(/^148 5000$/m);
  });

  test('ethtool features, speed and the driver', async () => {
    const settings = {
      ethernet: { speed: 2500, duplex: 'half' },
      ethtool: { 'feature-gro': false },
      match: { driver: 'virtio_net' },
    };
    await configure('', ['eth2', 'ethernet', settings]);
    assert.match(await sh('ethtool eth2'), /Speed: 2500Mb\/s\s+Duplex: Half/);
    assert.match(await sh('ethtool -k eth2'), /^generic-receive-offload: off/m);
  });

  // QEMU has no qeth, LCS or CTC device, so a directory stands in for the one that the kernel makes for such a card.
  test('rd.znet= finds the card with its subchannels, and sets its options', async () => {
    const device = '/sys/class/net/eth0/device';
    await sh(`mount -t tmpfs tmpfs /sys/class/net; mkdir -p ${device}; cd ${device}; echo 64 >buffer_count
      for at in 0 1 2; do ln -s ../../css0/0.0.000$at/0.0.0a1$at cdev$at; done`);
    try {
      await configure('net.ifnames=0 rd.znet=qeth,0.0.0a10,0.0.0a11,0.0.0a12,buffer_count=128 ip=eth0:dhcp');
      assert.equal((await addresses('eth0'))[0].local, LEASED);
      assert.equal((await sh(`cat ${device}/buffer_count`)).trim(), '128');
    } finally {
      await sh('umount /sys/class/net');
    }
  });
}

function processCases(): void {
  test('the process that stays configures a late link, and stops', async () => {
    await machine.unplug(0);
    const { status } = await machine.run(`${RUN} --stay --cmdline='ip=eth0:dhcp rd.net.timeout.carrier=1'`);
    await machine.plug(0);
    assert.equal(status, 1);
    await eventually(async () => assert.match(await sh('nm-configure status'), /198\.51\.100\.50/));
    const pid = Number.parseInt(await sh(`cat ${STATE}/nm-configure.lock`), 10);
    await sh(`kill -0 ${pid}; nm-configure stop`);
    await eventually(() => sh(`! grep -qs nm-configure /proc/${pid}/cmdline`));
    assert.equal((await addresses('eth0'))[0].local, LEASED);
  });

  test('a dispatcher script gets its arguments and environment, and its exit status is heard', async () => {
    const script = '/etc/NetworkManager/dispatcher.d/pre-up.d/record';
    const output = await sh(`${writing(script, '#!/bin/sh\necho "$* $IP4_ADDRESS_0" >/run/recorded; exit 3')}
      chmod 755 ${script}
      ${storing(['eth2', 'ethernet', addressed('203.0.113.20/24')])}
      ${writing('/etc/NetworkManager/NetworkManager.conf', '[main]\nno-auto-default=*')}
      nm-configure --configure-and-quit=true 2>&1`);
    assert.match(await sh('cat /run/recorded'), /^eth2 pre-up 203\.0\.113\.20\/24/);
    assert.match(output, /record.* 3\b/);
  });

  test('the daemon answers on D-Bus, and nm-online sees it', async () => {
    const get = (path: string, name: string, property: string): Promise<string> =>
      sh(`dbus-send --system --print-reply --dest=org.freedesktop.NetworkManager ${path} \
        org.freedesktop.DBus.Properties.Get string:org.freedesktop.NetworkManager${name} string:${property}`);
    await sh(`${writing('/run/dbus/open.conf', OPEN_BUS)}
      ${storing(['eth0', 'ethernet', { ipv4: { method: 'auto' } }])}
      ${writing('/etc/NetworkManager/NetworkManager.conf', '[main]\nno-auto-default=*')}
      dbus-daemon --config-file=/run/dbus/open.conf --fork --print-pid >/run/pids
      nm-daemon --no-daemon >/dev/console 2>&1 & echo $! >>/run/pids`);
    try {
      await sh('nm-online --timeout 60');
      const pathIn = (reply: string): string => /object path "(.*)"/.exec(reply)?.[1] ?? '';
      const active = pathIn(await get('/org/freedesktop/NetworkManager', '', 'PrimaryConnection'));
      const config = pathIn(await get(active, '.Connection.Active', 'Ip4Config'));
      assert.match(await get(config, '.IP4Config', 'AddressData'), /"198\.51\.100\.50"[\s\S]*uint32 24/);
      // The older property has the address in network order, read as one of the machine's integers.
      const octets = Buffer.from(LEASED.split('.').map(Number));
      const isBigEndian = (await sh('uname -m')).trim() === 's390x';
      const packed = isBigEndian ? octets.readUInt32BE() : octets.readUInt32LE();
      assert.match(await get(config, '.IP4Config', 'Addresses'), new RegExp(`uint32 ${packed}\\s+uint32 24`));
    } finally {
      await sh('kill $(tac /run/pids); while pidof nm-daemon; do sleep 0.1; done');
    }
  });
}

function comparisonCases(): void {
  test("the generator's output is that of this machine's build", async () => {
    const args = `--stdout -- bond=bond0:eth0,eth1:mode=802.3ad:9000 vlan=bond0.258:bond0 ip=bond0.258:dhcp,dhcp6
      ip=198.51.100.20::198.51.100.1:255.255.254.0:nöde:eth2:none ip=[2001:db8::20]::[2001:db8::1]:64::eth3:none
      rd.route=203.0.113.0/24:198.51.100.2:eth2 nameserver=203.0.113.53 BOOTIF=01-02-00-5e-10-00-07
      rd.znet=qeth,0.0.0a10,0.0.0a11,0.0.0a12,layer2=1 ip=enca10:dhcp`.replaceAll('\n', ' ');
    const expected = await lab.sh(`set -f; ${buildOf('host')}/nm-initrd-generator ${args}`);
    assert.match(expected, /^uuid=/m);
    assert.equal(await sh(`set -f; nm-initrd-generator ${args}`), expected);
  });

  test("hashed MAC and IPv6 addresses are those of this machine's build", async () => {
    const settings = {
      ethernet: { 'cloned-mac-address': 'stable' },
      ipv6: { method: 'link-local', 'addr-gen-mode': 'stable-privacy' },
    };
    const script = (program: string): string => `${storing(['eth0', 'ethernet', settings])}
      ${writing('/var/lib/NetworkManager/secret_key', `nm-v2:${'k'.repeat(44)}`)}
      ${program} --configure-and-quit=initrd >&2
      ip address show dev eth0 | awk '$1 == "link/ether" || $1 == "inet6" { print $2 }'`;
    await lab.lan('empty');
    await lab.nic('eth0', 'empty');
    const expected = await lab.sh(script(`${buildOf('host')}/nm-configure`));
    assert.match(expected, /^[\da-f:]{17}\nfe80:\S+\n$/);
    // A run would keep the link-local address that earlier cases have left.
    await sh('ip link set eth0 down; ip address flush dev eth0');
    assert.equal(await sh(script('nm-configure')), expected);
  });
}

for (const architecture of (process.env.ARCHITECTURES?.split(' ') ?? Object.keys(PLATFORMS)) as Architecture[]) {
  describe(architecture, { timeout: 2 * SLOW }, () => {
    before(async () => {
      await boot(architecture);
      assert.equal((await sh('uname -m')).trim(), PLATFORMS[architecture].machine);
    });
    afterEach(() => sh('nm-configure flush; rm -rf /etc/NetworkManager /var/lib/NetworkManager'));
    after(() => lab?.close());

    addressCases();
    linkCases();
    processCases();
    comparisonCases();
  });
}
