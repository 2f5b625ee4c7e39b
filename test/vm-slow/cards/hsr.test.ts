// eth0 and eth1 are cabled to eth2 and eth3 in `far`, where iproute2 makes the other node.

import assert from 'node:assert/strict';
import { after, afterEach, before, test } from 'node:test';
import { MANAGER, NM } from '../../lab/dbus/setup.ts';
import { eventually, Lab } from '../../support/lab.ts';
import { addressed, type LinkProfile } from '../../support/link-fixtures.ts';
import { bootBackports } from '../../vm/harness/backports.ts';
import { macOfCard, SLOW } from '../../vm/harness/index.ts';
import { Guest } from './guest.ts';

const SLOWLY = { timeout: SLOW };

let lab: Lab;
let guest: Guest;

const node = (hsr = {}): LinkProfile => [
  'hsr0',
  'hsr',
  { hsr: { port1: 'eth0', port2: 'eth1', ...hsr }, ...addressed('203.0.113.1/24') },
];

/** A PRP node has the same MAC address on both ports. */
const startPeer = (options: string) =>
  guest.far(`ip link delete peer 2>/dev/null || true
    ip link set eth3 address ${macOfCard(options.includes('proto 1') ? 2 : 3)}
    ip link add peer up type hsr slave1 eth2 slave2 eth3 ${options}
    ip address add 203.0.113.2/24 dev peer`);

async function assertEachAnsweredOnce(): Promise<void> {
  await guest.sh('ping -c 1 -w 60 203.0.113.2');
  assert.match(await guest.sh('ping -c 5 -i 0.2 -W 30 203.0.113.2'), /5 received, 0% packet loss/);
}

before(async () => {
  lab = await Lab.open();
  guest = new Guest(await bootBackports(lab, [{ wire: 1 }, { wire: 2 }, { wire: 1 }, { wire: 2 }]));
  await guest.sh('ip netns add far; for card in eth2 eth3; do ip link set $card netns far up; done');
  await guest.reset();
}, SLOWLY);

afterEach(() => guest.reset());
after(() => lab.close());

test('a kernel without the module is named', SLOWLY, async () => {
  await guest.machine.write('/etc/modprobe.d/no-hsr.conf', 'install hsr /bin/false\n');
  await guest.store(node());
  const { status, stdout } = await guest.boot();
  await guest.sh('rm /etc/modprobe.d/no-hsr.conf');
  assert.equal(status, 1);
  assert.match(stdout, /the kernel module hsr is not available/);
});

for (const [name, hsr, peer] of [
  ['HSR', { 'protocol-version': 1, 'multicast-spec': 45 }, 'version 1 supervision 45'],
  ['PRP', { prp: true }, 'proto 1'],
] as const) {
  test(`${name} loses no packet when either path is cut`, SLOWLY, async () => {
    await startPeer(peer);
    await guest.store(node(hsr));
    assert.match((await guest.runner('check')).stdout, /no problems/);
    assert.deepEqual((await guest.planned()).slice(0, 3), ['eth0: set-up', 'eth1: set-up', 'hsr0: create hsr']);
    await guest.configure();
    const made = await guest.link('hsr0');
    await assertEachAnsweredOnce();
    for (const cut of [0, 1]) {
      await guest.sh('ping -c 30 -i 0.2 -W 30 203.0.113.2 >/run/pings &');
      await eventually(() => guest.sh('grep icmp_seq /run/pings'), SLOW);
      await guest.machine.unplug(cut);
      await eventually(() => guest.sh('grep transmitted /run/pings'), SLOW);
      assert.match(await guest.sh('cat /run/pings; rm /run/pings'), /30 received, 0% packet loss/);
      await guest.configure();
      await assertEachAnsweredOnce();
      await guest.machine.plug(cut);
    }
    assert.equal((await guest.link('hsr0')).ifindex, made.ifindex);
    assert.equal((await guest.link('eth1')).address, macOfCard(name === 'PRP' ? 0 : 1));
    await guest.sh('nm-configure flush; ! ip link show hsr0');
    assert.equal((await guest.link('eth1')).address, macOfCard(1));
  });
}

test('the Node.js build makes the link anew for another version, and adds an interlink', SLOWLY, async () => {
  await startPeer('version 1');
  await guest.configure(node());
  const { ifindex } = await guest.link('hsr0');
  const veth: LinkProfile = ['inter0', 'veth', { veth: { peer: 'inter1' } }];
  await guest.onNode.configure(node({ 'protocol-version': 1 }));
  assert.notEqual((await guest.link('hsr0')).ifindex, ifindex);
  await assertEachAnsweredOnce();

  await guest.configure(node({ 'protocol-version': 1, interlink: 'inter0' }), veth);
  await guest.sh(`ip netns add plain; ip link set inter1 netns plain up
    ip -n plain address add 203.0.113.3/24 dev inter1
    ip netns exec plain ping -c 1 -w 60 203.0.113.2`);
});

test('the daemon waits for both ports, gives them no automatic profile, and shows the device', SLOWLY, async () => {
  await startPeer('version 0 supervision 7');
  await guest.setConfiguration('');
  await guest.sh('ip link set eth1 netns far');
  await guest.withDaemon(async () => {
    await guest.store(node({ 'multicast-spec': 7 }));
    await guest.sh(`nmcli connection delete 'Wired connection 1'; nmcli connection reload; ! ip link show hsr0`);
    await guest.far('ip link set eth1 netns 1');
    await eventually(() => guest.sh(`grep "'hsr0' is active" /run/daemon.log`), 120_000);
    await assertEachAnsweredOnce();
    assert.doesNotMatch(await guest.sh('nmcli connection'), /Wired/);
    // Debian 12's nmcli is older than this type of device, and leaves it out.
    const call = (path: string, method: string) => guest.sh(`busctl call ${NM} ${path} ${method}`);
    const [own, first, second] = await Promise.all(
      ['hsr0', 'eth0', 'eth1'].map(
        async (name) => (await call(MANAGER, `${NM} GetDeviceByIpIface s ${name}`)).split('"')[1],
      ),
    );
    assert.equal(
      await guest.sh(
        `busctl get-property ${NM} ${own} ${NM}.Device.Hsr Port1 Port2 SupervisionAddress MulticastSpec Prp`,
      ),
      `o "${first}"\no "${second}"\ns "01:15:4E:00:01:07"\ny 7\nb false\n`,
    );
    await call(own, `${NM}.Device Disconnect`);
    await eventually(() => guest.sh('! ip link show hsr0'), 120_000);
  });
});
