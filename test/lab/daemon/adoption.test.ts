// Links that another program made.
import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { CONCURRENT, eventually, type Lab, labTest, PROFILES } from '../../support/lab.ts';
import { nmcli, serve, shows, uplink, WITH_NMCLI } from '../dbus/setup.ts';
import { hasAddresses } from './helpers.ts';

const test = (name, body) => labTest(name, body, WITH_NMCLI);
const stateOf = (name: string): string => `-g GENERAL.STATE device show ${name}`;
const [UNMANAGED, EXTERNAL, OURS] = ['10 (unmanaged)', '100 (connected (externally))', '100 (connected)'];

/** All that the kernel says of how the link was made, less its running timers. */
async function makeOf(lab: Lab, name: string): Promise<string> {
  const { ifindex, address, master, mtu, linkinfo } = await lab.link(name);
  return JSON.stringify({ ifindex, address, master, mtu, linkinfo }, (key, value) => (/timer/.test(key) ? 0 : value));
}

const LINKS = {
  bridge: 'link add made0 type bridge priority 4096 ageing_time 6000 mcast_snooping 0 forward_delay 400',
  vxlan: 'link add made0 type vxlan id 42 remote 203.0.113.9 dstport 4789 ttl 9 nolearning dev eth0',
  macvlan: 'link add made0 link eth0 type macvlan mode private',
  tun: 'tuntap add made0 mode tap user 1000',
};

describe("another program's link", CONCURRENT, () => {
  for (const [type, command] of Object.entries(LINKS)) {
    test(`of type ${type} is taken over as it is by a change to its profile`, async (lab) => {
      await serve(lab);
      await lab.ip(command, 'link set made0 up', 'address add 198.18.0.5/24 dev made0');
      await lab.ip('route add 198.18.7.0/24 dev made0');
      await shows(lab, stateOf('made0'), EXTERNAL);
      const [before, removals] = [await makeOf(lab, 'made0'), await lab.watchRemovals()];
      await nmcli(lab, 'connection modify made0 +ipv4.addresses 198.18.0.6/24 && nmcli device reapply made0');
      await shows(lab, stateOf('made0'), OURS);
      assert.deepEqual(await lab.addresses('made0', 4), ['198.18.0.5/24', '198.18.0.6/24']);
      assert.equal(await makeOf(lab, 'made0'), before);
      assert.equal((await lab.routes(4, '198.18.7.0/24')).length, 1);
      assert.ok(!(await removals()).includes('198.18.0.5/24'));
      assert.match(lab.files.read(`${PROFILES}/made0.nmconnection`), new RegExp(`^type=${type}$`, 'm'));
    });
  }

  test('is unmanaged while it is down or unused, and its port stays attached when both are taken over', async (lab) => {
    await serve(lab);
    await lab.ip('link add br0 up type bridge');
    await shows(lab, stateOf('br0'), UNMANAGED);
    await lab.ip('link set eth0 master br0 up', 'link set eth0 type bridge_slave cost 7 hairpin on');
    await lab.ip('address add 198.51.100.20/24 dev br0');
    await shows(lab, stateOf('br0'), EXTERNAL);
    await lab.ip('link set br0 down');
    await shows(lab, stateOf('br0'), UNMANAGED);
    await lab.ip('link set br0 up');
    await shows(lab, stateOf('br0'), EXTERNAL);

    await nmcli(lab, 'connection modify eth0 autoconnect yes && nmcli connection modify br0 autoconnect yes');
    for (const name of ['br0', 'eth0']) await shows(lab, stateOf(name), OURS);
    const { master, linkinfo } = await lab.link('eth0');
    assert.deepEqual([master, linkinfo.info_slave_data.cost, linkinfo.info_slave_data.hairpin], ['br0', 7, true]);
  });

  test('still reaches the far end of a point-to-point address', async (lab) => {
    await serve(lab);
    await lab.ip(LINKS.vxlan, 'link set made0 up', 'address add 198.18.0.5 peer 198.18.1.1 dev made0');
    await lab.ip('route add 198.18.7.0/24 via 198.18.1.1');
    await shows(lab, stateOf('made0'), EXTERNAL);
    await nmcli(lab, 'connection modify made0 autoconnect yes');
    await shows(lab, stateOf('made0'), OURS);
    for (const host of ['198.18.1.1', '198.18.7.1'])
      await eventually(async () => assert.match(await lab.must(`ip route get ${host}`), /dev made0 src 198.18.0.5/));
  });

  test('is taken over by a reapply, which stores nothing on disk', async (lab) => {
    await serve(lab);
    await nmcli(lab, 'device modify lo ipv4.addresses 198.18.0.80/32');
    await hasAddresses(lab, 'lo', '127.0.0.1/8', '198.18.0.80/32', '::1/128');
    assert.deepEqual(lab.files.list(PROFILES), []);
  });

  test('may be a card that we have let go', async (lab) => {
    lab.profile('uplink', uplink());
    await serve(lab);
    await nmcli(lab, 'connection down uplink');
    await lab.ip('address add 198.18.0.5/24 dev eth0');
    await eventually(async () => (await nmcli(lab, stateOf('eth0'))) === EXTERNAL);
    await nmcli(lab, 'connection up uplink');
    await hasAddresses(lab, 'eth0', '198.51.100.20/24');
  });
});
