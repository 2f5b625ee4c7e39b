// What the daemon does to a link on an explicit request, and what it leaves alone otherwise.
import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { routeLines, squat } from '../../support/ip-lab.ts';
import { CONCURRENT, eventually, type Lab, labTest } from '../../support/lab.ts';
import { hasAddresses, nmcli, serve, WITH_NMCLI } from '../dbus/setup.ts';

const OWN = '198.51.100.20/24';
const STATIC = `ipv4.method manual ipv4.addresses ${OWN} ipv6.method manual ipv6.addresses 2001:db8:1::20/64`;
const PRESERVE_EXTERNAL_IP = 1;

const add = (lab: Lab, name: string, properties: string, nic = 'eth0') =>
  nmcli(lab, `connection add type ethernet con-name ${name} ifname ${nic} autoconnect no ${properties}`);

const addByHand = (lab: Lab) =>
  lab.ip(
    'address replace 203.0.113.77/24 dev eth0',
    'address replace 2001:db8:7::77/64 dev eth0 nodad',
    'route replace default via 203.0.113.1',
    'route replace 2001:db8:8::/48 dev eth0',
    'route replace 198.18.0.0/24 dev eth0 table 300',
  );

/** Which of the things that `addByHand` added are there. */
async function byHand(lab: Lab): Promise<string[]> {
  const text = await lab.sh('ip address show eth0; ip route show table all');
  const marks = ['inet 203.0.113.77', 'inet6 2001:db8:7::77', 'via 203.0.113.1', '2001:db8:8::/48', 'table 300'];
  return marks.filter((mark) => text.includes(mark));
}

describe('explicit requests', CONCURRENT, () => {
  labTest(
    'up, reapply and down remove what was added by hand, and nothing of the profile',
    async (lab) => {
      const { client, eth0 } = await serve(lab);
      await add(lab, 'uplink', `${STATIC} ipv4.gateway 198.51.100.1 mtu 1400`);
      await addByHand(lab);
      await nmcli(lab, 'connection up uplink');
      assert.deepEqual(await byHand(lab), []);

      const removed = await lab.watchRemovals();
      await addByHand(lab);
      await lab.ip('link set eth0 mtu 1300');
      await eventually(async () => (await client.get(eth0, 'Mtu')) === 1300);
      await client.call(eth0, 'Device.Reapply', 'a{sa{sv}}tu', {}, 0, PRESERVE_EXTERNAL_IP);
      assert.equal((await byHand(lab)).length, 5);
      assert.equal((await lab.link('eth0')).mtu, 1400);
      await nmcli(lab, 'device reapply eth0');
      assert.deepEqual(await byHand(lab), ['table 300']);
      assert.deepEqual((await removed()).sort(), ['2001:db8:7::77/64', '203.0.113.77/24']);
      assert.deepEqual(await routeLines(lab, 4, 'default'), [
        'default via 198.51.100.1 dev eth0 proto static metric 100',
      ]);

      await addByHand(lab);
      await nmcli(lab, 'connection down uplink');
      await eventually(async () => assert.deepEqual(await byHand(lab), []));
    },
    WITH_NMCLI,
  );

  labTest(
    'under a network root, they remove nothing and move nothing',
    async (lab) => {
      lab.files.write('/run/NetworkManager/initrd/nm-configure.json', '{"networkRoot": true}');
      await serve(lab);
      await add(lab, 'uplink', `${STATIC} +ipv4.addresses 198.51.100.21/24 +ipv6.addresses 2001:db8:1::21/64`);
      await nmcli(lab, 'connection up uplink');
      await addByHand(lab);
      const removed = await lab.watchRemovals();
      const reversed = `ipv4.addresses 198.51.100.21/24,${OWN} ipv6.addresses 2001:db8:1::21/64,2001:db8:1::20/64`;
      await nmcli(lab, `connection modify uplink ${reversed}`);
      await nmcli(lab, 'device reapply eth0');
      await nmcli(lab, 'connection up uplink');
      assert.equal((await byHand(lab)).length, 5);
      assert.deepEqual(await removed(), []);
    },
    WITH_NMCLI,
  );

  labTest(
    'activating again finds a conflict that has arisen since',
    async (lab) => {
      await serve(lab);
      await add(lab, 'uplink', `ipv4.method manual ipv4.addresses ${OWN} ipv4.dad-timeout 600 ipv6.method disabled`);
      await nmcli(lab, 'connection up uplink');
      const removed = await lab.watchRemovals();
      await nmcli(lab, 'connection up uplink');
      assert.deepEqual(await removed(), []);
      await squat(lab, OWN);
      assert.equal((await lab.run('nmcli connection up uplink')).status, 4);
      await hasAddresses(lab, 'eth0');
    },
    WITH_NMCLI,
  );

  labTest(
    "the kernel's local rule stays away for as long as any profile replaces it",
    async (lab) => {
      await serve(lab);
      await lab.nic('eth1', 'lan');
      const rule = "ipv4.routing-rules 'priority 900 from 0.0.0.0/0 table 255'";
      const replaces = 'ipv4.method manual ipv6.method disabled ipv4.replace-local-rule yes';
      await add(lab, 'first', `${replaces} ip4 ${OWN} ${rule}`);
      await add(lab, 'second', `${replaces} ip4 203.0.113.20/24`, 'eth1');
      const hasKernelRule = async () => (await lab.must('ip rule')).startsWith('0:');
      await nmcli(lab, 'connection up second');
      assert.equal(await hasKernelRule(), false);
      await nmcli(lab, 'connection up first');
      await nmcli(lab, 'connection down second');
      await hasAddresses(lab, 'eth1');
      assert.equal(await hasKernelRule(), false);
      await nmcli(lab, 'connection modify first ipv4.replace-local-rule default');
      await nmcli(lab, 'connection up first');
      assert.equal(await hasKernelRule(), true);
    },
    WITH_NMCLI,
  );

  labTest(
    "a route through the host's own address is installed once, and goes with its profile",
    async (lab) => {
      await serve(lab);
      await add(lab, 'uplink', 'ipv4.never-default yes ipv6.method disabled');
      await nmcli(lab, 'connection up uplink');
      // The lease lets the route in while the address is still being probed.
      await nmcli(lab, 'device modify eth0 ipv4.addresses 198.18.1.4/24 ipv4.gateway 198.18.1.4 ipv4.dad-timeout 600');
      assert.deepEqual(await routeLines(lab, 4, 'default'), [
        'default via 198.18.1.4 dev eth0 proto static metric 100',
      ]);
      await nmcli(lab, 'device modify eth0 ipv4.never-default yes');
      assert.deepEqual(await routeLines(lab, 4, 'default'), []);
    },
    WITH_NMCLI,
  );
});
