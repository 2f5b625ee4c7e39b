import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { REPORT_PATH } from '../../src/state/paths.ts';
import { CONCURRENT, eventually, type Lab, labTest, OFFICE, PROFILES } from '../support/lab.ts';
import {
  addressed,
  assertFields,
  disturbances,
  LEASED,
  type LinkProfile,
  linkKeyfile,
  portOf,
} from '../support/link-fixtures.ts';

const OTHER_MAC = '02:00:00:00:01:02';
const NO_STP = { bridge: { stp: false } };

function store(lab: Lab, ...profiles: LinkProfile[]): void {
  for (const profile of profiles) lab.profile(profile[0], linkKeyfile(...profile));
}

/** A run that has to end ready. Gives its messages. */
async function configure(lab: Lab, cmdline = '', ...flags: string[]): Promise<string> {
  const { status, output } = await lab.boot(`rd.net.timeout.carrier=60 ${cmdline}`, ...flags);
  assert.equal(status, 0, output);
  return output;
}

const dataOf = async (lab: Lab, name: string) => (await lab.link(name)).linkinfo.info_data;
const names = async (lab: Lab) => (await lab.json('link')).map(({ ifname }) => ifname);

/** Another run must make nothing anew, and take nothing down or away even for an instant. */
async function assertAdopted(lab: Lab, cmdline = ''): Promise<void> {
  const identities = (links) =>
    links.map(({ ifname, ifindex, address, mtu, master }) => [ifname, ifindex, address, mtu, master]);
  const before = await lab.json('link');
  const monitor = await lab.spawn('ip -oneline monitor link address route');
  const catchUp = (mark: string) =>
    eventually(async () => {
      await lab.ip(`route add ${mark} dev lo`, `route del ${mark} dev lo`);
      return monitor.stdout.includes(mark);
    });
  await catchUp('127.99.0.1');
  await configure(lab, cmdline);
  await catchUp('127.99.0.2');
  const live = before.filter(({ flags }) => flags.includes('LOWER_UP')).map(({ ifname }) => ifname);
  assert.deepEqual(disturbances(monitor.stdout, live), []);
  assert.deepEqual(identities(await lab.json('link')), identities(before));
}

describe('bridges', CONCURRENT, () => {
  labTest('DHCP waits until spanning tree lets the port forward', async (lab) => {
    await lab.office();
    const bridge = {
      'forward-delay': 2,
      'hello-time': 1,
      'max-age': 6,
      priority: 4096,
      'multicast-snooping': false,
    };
    store(
      lab,
      ['br0', 'bridge', { bridge, ipv4: { method: 'auto', 'dhcp-timeout': 3600 } }],
      [
        'eth0',
        'ethernet',
        { ...portOf('br0', 'bridge'), 'bridge-port': { priority: 7, 'path-cost': 9, 'hairpin-mode': true } },
      ],
    );
    await configure(lab);
    const { devices } = JSON.parse(lab.files.read(REPORT_PATH));
    const { took } = devices.find(({ name }) => name === 'br0').steps.find(({ step }) => step === 'carrier');
    assert.ok(took > 3500, `listening and learning take 4 s, and DHCP started after ${took} ms`);
    assertFields((await lab.link('eth0')).linkinfo.info_slave_data, {
      state: 'forwarding',
      priority: 7,
      cost: 9,
      hairpin: true,
    });
    assertFields(await dataOf(lab, 'br0'), {
      stp_state: 1,
      forward_delay: 200,
      hello_time: 100,
      max_age: 600,
      priority: 4096,
      mcast_snooping: 0,
    });
    assert.deepEqual(await lab.addresses('br0', 4), [`${OFFICE.address}/24`]);
    await assertAdopted(lab);
  });

  labTest('the first listed port that is present lends its address, even with no cable', async (lab) => {
    await lab.office(`--dhcp-host=${OTHER_MAC},198.51.100.52`);
    await lab.nic('eth1', undefined, OTHER_MAC);
    await configure(lab, 'bridge=br0:eth7,eth1,eth0 ip=br0:dhcp');
    assert.deepEqual(await lab.addresses('br0', 4), ['198.51.100.52/24']);
    assert.match(await lab.deviceState('br0'), /^nm-owned=true$/m);
    assert.doesNotMatch(await lab.deviceState('eth1'), /^nm-owned=true$/m);
  });

  labTest('a card that another profile has won, or whose port profile is off, lends no address', async (lab) => {
    await lab.office();
    await lab.nic('em1', 'lan');
    await lab.nic('em2', 'lan');
    store(
      lab,
      ['br0', 'bridge', { ...NO_STP, ...LEASED }],
      ['em1', 'ethernet', { connection: { master: 'br0', 'slave-type': 'bridge', autoconnect: false } }],
      ['em2', 'ethernet', portOf('br0', 'bridge')],
      ['alone', 'ethernet', { connection: { 'interface-name': 'em2', 'autoconnect-priority': 9 } }],
      ['eth0', 'ethernet', portOf('br0', 'bridge')],
    );
    await configure(lab);
    assert.equal((await lab.link('br0')).address, OFFICE.mac);
  });

  labTest('a port that comes late joins while we stay, and the address holds', async (lab) => {
    await lab.office();
    await configure(lab, 'bridge=br0:late0,eth0 ip=198.51.100.20:::24::br0:none', '--stay');
    await lab.nic('late0', undefined, '02:00:00:00:00:01');
    await eventually(async () => (await lab.link('late0')).master === 'br0');
    assert.equal((await lab.link('br0')).address, OFFICE.mac);
  });

  labTest("a bridge's MTU raises its ports', and is kept beside a port with a larger one", async (lab) => {
    await lab.lan('lan');
    for (const name of ['eth0', 'eth1']) await lab.nic(name, 'lan');
    store(
      lab,
      ['br0', 'bridge', { ...NO_STP, ethernet: { mtu: 9000 } }],
      ['eth0', 'ethernet', portOf('br0', 'bridge')],
      ['br1', 'bridge', { ...NO_STP, ethernet: { mtu: 1500 } }],
      ['eth1', 'ethernet', { ...portOf('br1', 'bridge'), ethernet: { mtu: 4000 } }],
    );
    await configure(lab);
    const mtus = async () => Object.fromEntries((await lab.json('link')).map(({ ifname, mtu }) => [ifname, mtu]));
    assertFields(await mtus(), { br0: 9000, eth0: 9000, br1: 1500, eth1: 4000 });
    await lab.configure(['flush']);
    assertFields(await mtus(), { br0: undefined, eth0: 1500, br1: undefined, eth1: 1500 });
  });

  labTest("someone else's bridge takes a port, and outlives a flush", async (lab) => {
    await lab.office();
    await lab.ip('link add virbr0 up type bridge');
    store(lab, ['eth0', 'ethernet', portOf('virbr0', 'bridge')]);
    await configure(lab);
    assert.equal((await lab.link('eth0')).master, 'virbr0');
    await lab.configure(['flush']);
    assert.equal((await lab.link('eth0')).master, undefined);
    assert.ok((await lab.link('virbr0')).flags.includes('UP'));
  });
});

describe('other links', CONCURRENT, () => {
  labTest('a stack is made as asked, adopted by a second run and undone by a flush', async (lab) => {
    await lab.lan('lan', `${OFFICE.router}/24`);
    await lab.nic('eth0', 'lan');
    const vxlan = {
      id: 7,
      local: '198.51.100.2',
      remote: OFFICE.router,
      'destination-port': 4789,
      ttl: 5,
      parent: 'mv0',
    };
    await lab.netIp(
      `link add vx up type vxlan id 7 remote ${vxlan.local} dstport 4789`,
      'address add 203.0.113.1/24 dev vx',
    );
    await lab.dnsmasq('vx', '--dhcp-range=203.0.113.9,203.0.113.9,1h');
    const before = await names(lab);
    store(
      lab,
      [
        'mv0',
        'macvlan',
        { macvlan: { parent: 'eth0', mode: 2 }, ethernet: { mtu: 1600 }, ...addressed('198.51.100.2/24') },
      ],
      ['vx0', 'vxlan', { vxlan, ...portOf('br0', 'bridge') }],
      ['br0', 'bridge', { ...NO_STP, ...LEASED }],
      ['left', 'veth', { veth: { peer: 'right' }, ...addressed('198.18.0.1/24') }],
      ['right', 'veth', { veth: { peer: 'left' }, ...portOf('br1', 'bridge') }],
      ['br1', 'bridge', { bridge: { stp: false, 'ageing-time': 77 } }],
      ['lonely', 'veth', { veth: { peer: 'bare' }, ...addressed('198.18.1.1/24') }],
      ['tun0', 'tun', { tun: { mode: 1, pi: true }, ...addressed('198.18.2.1/24') }],
      ['lo', 'loopback', { loopback: { mtu: 16000 }, ...addressed('198.18.3.1/32'), ipv6: { method: 'auto' } }],
    );
    assert.doesNotMatch(await configure(lab), /warning/);
    assert.deepEqual(await lab.addresses('br0', 4), ['203.0.113.9/24']);
    assertFields(await dataOf(lab, 'vx0'), {
      id: 7,
      local: vxlan.local,
      remote: vxlan.remote,
      port: 4789,
      ttl: 5,
      link: 'mv0',
    });
    assertFields(await dataOf(lab, 'br1'), { stp_state: 0, ageing_time: 7700 });
    assertFields(await dataOf(lab, 'mv0'), { mode: 'bridge' });
    assertFields(await dataOf(lab, 'tun0'), { type: 'tun', pi: true });
    assertFields(await lab.link('right'), { link: 'left', master: 'br1' });
    assertFields(await lab.link('lonely'), { link: 'bare', operstate: 'UP' });
    assert.deepEqual([(await lab.link('eth0')).mtu, (await lab.link('lo')).mtu], [1600, 16000]);
    assert.deepEqual(await lab.addresses('lo'), ['127.0.0.1/8', '198.18.3.1/32', '::1/128']);
    await assertAdopted(lab);

    assert.equal((await lab.configure(['flush'])).status, 0);
    assert.deepEqual(await names(lab), before);
    assertFields(await lab.link('eth0'), { mtu: 1500, operstate: 'DOWN' });
    assertFields(await lab.link('lo'), { mtu: 65536, flags: ['LOOPBACK', 'UP', 'LOWER_UP'] });
    assert.deepEqual(await lab.addresses('lo'), ['127.0.0.1/8', '::1/128']);
  });

  labTest("a link of ours is made anew where it has to be, and someone else's is only reported", async (lab) => {
    const vxlan = (name: string, id: number): LinkProfile => [name, 'vxlan', { vxlan: { id, remote: OFFICE.router } }];
    store(lab, vxlan('ours', 1));
    await configure(lab);
    await lab.ip('link add theirs type vxlan id 3 dstport 8472', 'link add other type bridge');
    store(lab, vxlan('ours', 2), vxlan('theirs', 4), vxlan('other', 5));
    const { status, output } = await lab.boot('');
    assert.equal(status, 1);
    assert.match(output, /theirs exists already and has another vxlan.id.*run "ip link delete theirs"/);
    assert.match(output, /other exists already and is of kind bridge, not vxlan/);
    assert.deepEqual([(await dataOf(lab, 'ours')).id, (await dataOf(lab, 'theirs')).id], [2, 3]);
  });

  labTest('links that wait for each other, or for nothing, are named', async (lab) => {
    store(
      lab,
      ['br0', 'bridge', { ...NO_STP, ...portOf('br1', 'bridge') }],
      ['br1', 'bridge', { ...NO_STP, ...portOf('br0', 'bridge') }],
      ['mv0', 'macvlan', { macvlan: { parent: 'eht0', mode: 2 } }],
      ['eth0', 'ethernet', portOf('br7', 'bridge')],
    );
    await lab.nic('eth0');
    const { status, output } = await lab.boot('rd.net.timeout.carrier=1');
    assert.equal(status, 1);
    assert.match(output, /mv0: cannot be created, as its parent eht0 is missing .*did you mean eth0/);
    assert.match(output, /br0: is a port of br1, which/);
    assert.match(output, /eth0: is a port of br7, which/);
  });

  labTest('cloned addresses last through a second run, and a flush puts the old ones back', async (lab) => {
    await lab.office();
    for (const name of ['stable', 'random']) await lab.nic(name, 'lan');
    const addresses = () =>
      Promise.all(['eth0', 'stable', 'random'].map(async (name) => (await lab.link(name)).address));
    const before = await addresses();
    const mask = { 'generate-mac-address-mask': 'ff:ff:ff:00:00:00 02:12:34:00:00:00' };
    store(
      lab,
      ['eth0', 'ethernet', { ethernet: { 'cloned-mac-address': OTHER_MAC } }],
      ['stable', 'ethernet', { ethernet: { 'cloned-mac-address': 'stable', ...mask } }],
      ['random', 'ethernet', { ethernet: { 'cloned-mac-address': 'random', ...mask } }],
    );
    await configure(lab);
    const [literal, ...made] = await addresses();
    assert.equal(literal, OTHER_MAC);
    for (const address of made) assert.match(address, /^02:12:34:/);
    await assertAdopted(lab);
    lab.files.remove(`${PROFILES}/eth0.nmconnection`);
    await lab.configure(['flush']);
    assert.deepEqual(await addresses(), before);
  });

  labTest("a card that loses carrier over the lease's MTU keeps that lease", async (lab) => {
    const server = await lab.office('--dhcp-option=option:mtu,1400');
    await configure(lab, 'ip=eth0:dhcp', '--stay');
    assert.equal((await lab.link('eth0')).mtu, 1400);
    const removals = await lab.watchRemovals();
    const monitor = await lab.spawn('ip -oneline monitor link');
    const count = (pattern: RegExp): number => server.output.match(pattern)?.length ?? 0;
    const [discovers, acks] = [count(/DHCPDISCOVER/g), count(/DHCPACK/g)];
    await lab.unplug('eth0');
    await eventually(async () => (await lab.configure(['status'])).output.includes('no carrier'));
    await lab.plug('eth0', 'lan');
    await eventually(() => count(/DHCPACK/g) > acks);
    assert.equal(count(/DHCPDISCOVER/g), discovers);
    assert.doesNotMatch(monitor.stdout, /eth0.* mtu 1500/);
    assert.deepEqual(
      (await removals()).filter((address) => !address.includes(':')),
      [],
    );
  });
});
