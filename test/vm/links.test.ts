// The link types that need kernel modules. One boot runs them all, each in a network namespace of the guest.
import assert from 'node:assert/strict';
import { after, afterEach, before, describe, test } from 'node:test';
import { Lab, PROFILES } from '../support/lab.ts';
import {
  addressed,
  assertFields,
  disturbances,
  type LinkProfile,
  linkKeyfile,
  portOf,
} from '../support/link-fixtures.ts';
import { bootShell, type Machine, macOfCard, SLOW } from './harness/index.ts';

const ROUTER = '198.51.100.1';
const LEASED = '198.51.100.50';
const RUN = 'nm-configure --configure-and-quit=initrd';
const LAN = { lan: 'lan' };
/** eth0 and eth1 are on the switch. eth2 and eth3 are cabled to eth4 and eth5, which play a switch that speaks LACP. */
const CARDS = [LAN, LAN, { wire: 1 }, { wire: 2 }, { wire: 1 }, { wire: 2 }];

let lab: Lab;
let machine: Machine;

async function configure(cmdline: string, ...profiles: LinkProfile[]): Promise<string> {
  const files = profiles.map(
    (profile) => `cat >${PROFILES}/${profile[0]}.nmconnection <<'END'\n${linkKeyfile(...profile)}END\n`,
  );
  const script = `umask 077; mkdir -p ${PROFILES}\n${files.join('')}${RUN} --cmdline='rd.net.timeout.carrier=60 ${cmdline}' 2>&1`;
  const output = await machine.sh(script);
  assert.doesNotMatch(output, /warning/);
  return output;
}

async function links(): Promise<Record<string, ReturnType<typeof JSON.parse>>> {
  return Object.fromEntries(JSON.parse(await machine.sh('ip -json -details link')).map((link) => [link.ifname, link]));
}

const ping = (target: string): Promise<string> => machine.sh(`ping -c 1 -w 30 ${target}`);
/** Runs commands in `far`, the namespace of whatever is at the other end of the wires. */
const far = (script: string): Promise<string> => machine.sh(`ip netns exec far sh -e <<'FAR'\n${script}\nFAR`);

/** Another run must make nothing anew, and take nothing down or away even for an instant. */
async function assertAdopted(cmdline = ''): Promise<void> {
  const identities = (all) =>
    Object.values(all).map(({ ifname, ifindex, address, mtu, master }) => [ifname, ifindex, address, mtu, master]);
  const earlier = await links();
  const events = await machine.sh(`ip -oneline monitor link address route >/run/events & monitor=$!
    mark() { until grep -q $1 /run/events; do ip route add $1 dev lo; ip route del $1 dev lo; done; }
    mark 127.99.0.1; ${RUN} --cmdline='${cmdline}' >&2; mark 127.99.0.2; kill $monitor; cat /run/events`);
  const live = Object.keys(earlier).filter((name) => earlier[name].flags.includes('LOWER_UP'));
  assert.deepEqual(disturbances(events, live), []);
  assert.deepEqual(identities(await links()), identities(earlier));
}

before(async () => {
  lab = await Lab.open();
  await lab.lan('lan', `${ROUTER}/24`);
  await lab.dnsmasq('lan', '--dhcp-range=198.51.100.100,198.51.100.199,1h', `--dhcp-host=${macOfCard(0)},${LEASED}`);
  machine = await bootShell(lab, CARDS);
  await machine.sh('ip netns add far; for card in eth4 eth5; do ip link set $card netns far; done');
});

/** A flush has to undo all that a test's runs did, or the next test fails. */
afterEach(async () => {
  await machine.sh(`nm-configure flush; rm -rf ${PROFILES}`);
  await far(`ip netns pids far | grep -vx $$ | xargs -r kill 2>/dev/null || true
    for link in $(ls /sys/class/net); do ip link del $link 2>/dev/null || true; done
    for card in eth4 eth5; do ip address flush $card; ip link set $card down; done`);
});

after(() => lab?.close());

describe('traffic crosses', { timeout: SLOW }, () => {
  test('an active-backup bond with one cable out, and loading its module leaves no bond0', async () => {
    const cmdline = 'bond=uplink:eth0,eth1:mode=active-backup,miimon=100,primary=eth0 ip=uplink:dhcp';
    await machine.unplug(0);
    await configure(cmdline);
    const { uplink, bond0 } = await links();
    assert.equal(bond0, undefined);
    assert.equal(uplink.address, macOfCard(0));
    assertFields(uplink.linkinfo.info_data, { mode: 'active-backup', active_slave: 'eth1', primary: 'eth0' });
    await ping(`-I ${LEASED} ${ROUTER}`);
    assert.match(await machine.sh(`cat /run/NetworkManager/devices/${uplink.ifindex}`), /^nm-owned=true$/m);

    await machine.plug(0);
    await machine.unplug(1);
    await ping(ROUTER);
    await machine.plug(1);
    await assertAdopted(cmdline);
  });

  test('a VLAN on an 802.3ad bond, with DHCP and a jumbo MTU that raises the bond and its ports', async () => {
    await far(`ip link add lacp mtu 9000 type bond mode 802.3ad lacp_rate fast miimon 100
      for card in eth4 eth5; do ip link set $card master lacp; done
      ip link set lacp up
      ip link add lacp.7 link lacp up type vlan id 7
      ip address add 203.0.113.1/24 dev lacp.7
      printf 'interface lacp.7\\nstart 203.0.113.70\\nend 203.0.113.70\\nmax_leases 1\\nlease_file /dev/null\\noption subnet 255.255.255.0\\n' >/run/udhcpd.conf
      busybox udhcpd /run/udhcpd.conf`);
    const cmdline =
      'bond=bond0:eth2,eth3:mode=802.3ad,lacp_rate=fast,miimon=100 vlan=bond0.7:bond0 ip=bond0.7:dhcp:9000';
    await configure(cmdline);
    await ping('-I 203.0.113.70 -M do -s 8000 203.0.113.1');
    const all = await links();
    assert.deepEqual(
      ['bond0.7', 'bond0', 'eth2', 'eth3'].map((name) => all[name].mtu),
      [9000, 9000, 9000, 9000],
    );
    assert.equal(all.bond0.linkinfo.info_data.ad_info.num_ports, 2);
    await assertAdopted(cmdline);
  });

  test('a bridge on a VLAN', async () => {
    await far('ip link set eth4 up; ip link add v9 link eth4 up type vlan id 9; ip address add 203.0.113.1/24 dev v9');
    const cmdline = 'vlan=eth2.9:eth2 bridge=br0:eth2.9 ip=203.0.113.20:::24::br0:none';
    await configure(cmdline);
    await ping('203.0.113.1');
    const all = await links();
    assert.deepEqual([all['eth2.9'].master, all.br0.address], ['br0', macOfCard(2)]);
    await assertAdopted(cmdline);
  });

  test('a WireGuard tunnel, a GRE tunnel and a VRF', async () => {
    const keys = await machine.sh(
      'for side in near far; do wg genkey | tee /run/$side.key; wg pubkey </run/$side.key; done; wg genpsk | tee /run/shared.key',
    );
    const [privateKey, nearKey, , farKey, sharedKey] = keys.split('\n');
    await far(`ip link set eth4 up; ip address add 203.0.113.1/24 dev eth4
      ip link set eth5 up; ip address add 198.18.3.1/24 dev eth5; ip address add 198.19.3.1/32 dev eth5
      ip link add wg up type wireguard; ip address add 198.18.1.1/24 dev wg; ip address add 198.19.1.1/32 dev wg
      wg set wg listen-port 51820 private-key /run/far.key peer ${nearKey} preshared-key /run/shared.key allowed-ips 198.18.1.2
      ip link add tunnel up type gre local 203.0.113.1 remote 203.0.113.20 key 7; ip address add 198.18.2.1/24 dev tunnel`);
    const peer = {
      endpoint: '203.0.113.1:51820',
      'preshared-key': sharedKey,
      'preshared-key-flags': 0,
      'allowed-ips': '198.18.1.0/24;198.19.1.0/24;',
    };
    const gre = { mode: 2, local: '203.0.113.20', remote: '203.0.113.1', 'input-key': 7, 'output-key': 7 };
    const output = await configure(
      '',
      ['eth2', 'ethernet', addressed('203.0.113.20/24')],
      [
        'wg0',
        'wireguard',
        { wireguard: { 'private-key': privateKey }, [`wireguard-peer.${farKey}`]: peer, ...addressed('198.18.1.2/24') },
      ],
      ['gre7', 'ip-tunnel', { 'ip-tunnel': gre, ...addressed('198.18.2.2/24') }],
      ['blue', 'vrf', { vrf: { table: 1007 } }],
      ['eth3', 'ethernet', { ...portOf('blue', 'vrf'), ...addressed('198.18.3.2/24,198.18.3.1') }],
    );
    assert.ok(!output.includes(privateKey));
    for (const target of ['198.19.1.1', '198.18.2.1', '-I blue 198.19.3.1']) await ping(target);
    assert.equal(await machine.sh('ip route show default'), '');
    assert.match(await machine.sh('ip route show table 1007'), /^default via 198\.18\.3\.1 dev eth3/m);
    await assertAdopted();
    assert.doesNotMatch(await machine.sh('wg show wg0 latest-handshakes'), /\t0$/m);
  });

  test('a GENEVE tunnel, whose TTL and far end change in place', async () => {
    await far(`ip link set eth4 up; ip address add 203.0.113.1/24 dev eth4
      ip link add overlay up type geneve id 7 remote 203.0.113.20 dstport 6082; ip address add 198.18.1.1/24 dev overlay`);
    const tunnelWith = async (values: object) => {
      const geneve = { id: 7, remote: '203.0.113.1', 'destination-port': 6082, ...values };
      await configure(
        '',
        ['eth2', 'ethernet', addressed('203.0.113.20/24')],
        ['gnv7', 'geneve', { geneve, ...addressed('198.18.1.2/24') }],
      );
      const { ifindex, linkinfo } = (await links()).gnv7;
      return { ifindex, ...linkinfo.info_data };
    };
    const first = await tunnelWith({ remote: '203.0.113.9', ttl: -1, tos: 16, df: 1 });
    assertFields(first, { id: 7, remote: '203.0.113.9', port: 6082, tos: '0x10', df: 'set' });
    // ip leaves an inherited TTL out of its JSON.
    assert.match(await machine.sh('ip -details link show gnv7'), / ttl inherit /);
    assertFields(await tunnelWith({ ttl: 9 }), { ifindex: first.ifindex, remote: '203.0.113.1', ttl: 9, df: 'unset' });
    await ping('198.18.1.1');
    assert.match(await machine.sh('ip route show dev gnv7'), /metric 525/);
    await assertAdopted();
    assertFields(await tunnelWith({ remote: '2001:db8::1' }), { remote6: '2001:db8::1' });
  });

  test('a team, through teamd', async () => {
    const team = { config: '{"runner": {"name": "activebackup"}}' };
    await configure(
      '',
      ['team0', 'team', { team, ipv4: { method: 'auto' } }],
      ['eth0', 'ethernet', portOf('team0', 'team')],
      ['eth1', 'ethernet', portOf('team0', 'team')],
    );
    await ping(`-I ${LEASED} ${ROUTER}`);
    assert.match(await machine.sh('teamdctl team0 state'), /runner: activebackup[\s\S]*eth0[\s\S]*eth1/);
    await assertAdopted();
  });
});

describe('ip -d reads back', { timeout: SLOW }, () => {
  /** Makes all the links in one run, and compares what each reports. */
  async function assertMade(cases: [...LinkProfile, object][], ...others: LinkProfile[]): Promise<void> {
    await configure('', ...others, ...cases.map((row) => row.slice(0, 3) as LinkProfile));
    const all = await links();
    for (const [name, , , expected] of cases) {
      assertFields({ kind: all[name]?.linkinfo.info_kind, ...all[name]?.linkinfo.info_data }, expected, name);
    }
    await assertAdopted();
  }

  test('every bond mode and option', async () => {
    const bond = (name: string, options: object, reported: object = options): [...LinkProfile, object] => [
      name,
      'bond',
      { bond: options },
      reported,
    ];
    const arp = { arp_interval: 250, arp_validate: 'all', arp_all_targets: 'all', arp_missed_max: 4 };
    const backup = { mode: 'active-backup', primary_reselect: 'better', fail_over_mac: 'follow', ...arp };
    const lacp = {
      mode: '802.3ad',
      ad_select: 'count',
      ad_actor_sys_prio: 9,
      ad_user_port_key: 5,
      ad_actor_system: '02:00:00:00:09:09',
      min_links: 1,
    };
    await assertMade(
      [
        bond('rr', {
          mode: 'balance-rr',
          packets_per_slave: 3,
          miimon: 50,
          updelay: 200,
          downdelay: 100,
          resend_igmp: 4,
        }),
        bond(
          'backup',
          { ...backup, arp_ip_target: '203.0.113.1,203.0.113.2', num_grat_arp: 3 },
          { ...backup, miimon: 0, arp_ip_target: ['203.0.113.1', '203.0.113.2'], num_peer_notif: 3 },
        ),
        bond('xor', { mode: 'balance-xor', xmit_hash_policy: 'layer3+4', use_carrier: 0 }),
        bond(
          'every',
          { mode: 'broadcast', all_slaves_active: 1, peer_notif_delay: 300 },
          { mode: 'broadcast', all_slaves_active: 1, peer_notify_delay: 300 },
        ),
        bond(
          'lacp',
          { ...lacp, lacp_rate: 'fast', lacp_active: 'off' },
          { ...lacp, ad_lacp_rate: 'fast', ad_lacp_active: 'off' },
        ),
        bond('tlb', { mode: 'balance-tlb', tlb_dynamic_lb: 0 }),
        bond('alb', { mode: 6, lp_interval: 7 }, { mode: 'balance-alb', lp_interval: 7 }),
      ],
      ['eth2', 'ethernet', { ...portOf('tlb', 'bond'), 'bond-port': { 'queue-id': 2, prio: 5 } }],
    );
    assertFields((await links()).eth2.linkinfo.info_slave_data, { queue_id: 2, prio: 5 });

    await configure('', ['tlb', 'bond', { bond: { mode: 'active-backup' } }]);
    const { tlb, eth2 } = await links();
    assert.deepEqual([tlb.linkinfo.info_data.mode, eth2.master], ['active-backup', 'tlb']);
  });

  test('VLAN flags, protocols and priority maps, bridge VLANs and a dummy', async () => {
    const outer = {
      parent: 'eth2',
      id: 30,
      protocol: '802.1ad',
      flags: 5,
      'egress-priority-map': '1:5;2:6;',
      'ingress-priority-map': '3:4;',
    };
    const maps = {
      egress_qos: [
        { from: 1, to: 5 },
        { from: 2, to: 6 },
      ],
      ingress_qos: [{ from: 3, to: 4 }],
    };
    const filtering = { stp: false, 'vlan-filtering': true, 'vlan-default-pvid': 0, vlans: '10 pvid untagged' };
    await assertMade(
      [
        [
          'outer',
          'vlan',
          { vlan: outer },
          { id: 30, protocol: '802.1ad', flags: ['REORDER_HDR', 'LOOSE_BINDING'], ...maps },
        ],
        ['inner', 'vlan', { vlan: { parent: 'outer', id: 31 } }, { id: 31, protocol: '802.1Q' }],
        ['switch', 'bridge', { bridge: filtering }, { vlan_filtering: 1, vlan_default_pvid: 0 }],
        ['anchor', 'dummy', addressed('198.18.9.1/32'), { kind: 'dummy' }],
      ],
      ['eth3', 'ethernet', { ...portOf('switch', 'bridge'), 'bridge-port': { vlans: '10 pvid,20-21' } }],
    );
    const vlans = Object.fromEntries(
      JSON.parse(await machine.sh('bridge -json vlan')).map(({ ifname, vlans }) => [ifname, vlans]),
    );
    assert.deepEqual(vlans.eth3, [{ vlan: 10, flags: ['PVID'] }, { vlan: 20 }, { vlan: 21 }]);
    assert.deepEqual(vlans.switch, [{ vlan: 10, flags: ['PVID', 'Egress Untagged'] }]);
    assert.equal((await links()).dummy0, undefined);
  });

  test('every IP tunnel mode', async () => {
    const tunnel = (mode: number, family: 4 | 6, settings: object, reported: object): [...LinkProfile, object] => {
      const prefix = family === 4 ? '203.0.113.' : '2001:db8::';
      const ends = { local: `${prefix}20`, remote: `${prefix}${mode}` };
      return [`t${mode}`, 'ip-tunnel', { 'ip-tunnel': { mode, ...ends, ...settings } }, { ...ends, ...reported }];
    };
    const [keys, reportedKeys] = [
      { 'input-key': 1, 'output-key': 2 },
      { ikey: '0.0.0.1', okey: '0.0.0.2' },
    ];
    await assertMade([
      tunnel(1, 4, { ttl: 9, tos: 16 }, { kind: 'ipip', ttl: 9, tos: '0x10' }),
      tunnel(2, 4, { ...keys, 'path-mtu-discovery': false }, { kind: 'gre', ...reportedKeys, pmtudisc: false }),
      tunnel(3, 4, { ttl: 7 }, { kind: 'sit', ttl: 7 }),
      tunnel(4, 4, {}, { kind: 'sit', isatap: true }),
      tunnel(5, 4, { ...keys, fwmark: 3 }, { kind: 'vti', ...reportedKeys, fwmark: '0x3' }),
      tunnel(
        6,
        6,
        { 'encapsulation-limit': 3, 'flow-label': 77 },
        { kind: 'ip6tnl', proto: 'ip6ip6', encap_limit: 3, flowlabel: '0x0004d' },
      ),
      tunnel(7, 6, { ttl: 5 }, { kind: 'ip6tnl', proto: 'ipip6', ttl: 5 }),
      tunnel(8, 6, keys, { kind: 'ip6gre', ...reportedKeys }),
      tunnel(9, 6, keys, { kind: 'vti6', ...reportedKeys }),
      tunnel(10, 4, keys, { kind: 'gretap', ...reportedKeys }),
      tunnel(11, 6, {}, { kind: 'ip6gretap' }),
    ]);
  });

  test('a missing kernel module is named', async () => {
    await machine.sh('rm "$(modinfo -n macvlan)"');
    const profile: LinkProfile = ['mv0', 'macvlan', { macvlan: { parent: 'eth2', mode: 2 } }];
    await assert.rejects(
      configure('', profile),
      /ended with 1[\s\S]*mv0: .*the kernel module macvlan is not available/,
    );
  });
});
