import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { notReady, ready, routeLines } from '../support/ip-lab.ts';
import { CONCURRENT, eventually, IS_ROOT, type Lab, labTest, OFFICE, PROFILES, RUNNER } from '../support/lab.ts';
import { advertise, ipv6OnlyNetwork, NAT64, pref64, SERVER, startNat64, subnet } from '../support/nat64.ts';
import { PROJECT } from '../support/project.ts';
import { confinedAs } from '../support/units.ts';
import { configure, DISPATCHER, noted, script, startDaemon } from './daemon/helpers.ts';
import { nmcli } from './dbus/setup.ts';

const TOOLS = { packages: ['tayga', 'python3', 'network-manager'] };
const PEER = ['python3', `${PROJECT}/test/lab/clat-peer.py`];
const FORCED = 'method=manual\nclat=2\nmay-fail=false';
const DHCP_RANGE = `--dhcp-range=${OFFICE.address},${OFFICE.address}`;

const store = (lab: Lab, ipv4: string, more = '', nic = 'eth0') =>
  lab.profile(
    nic,
    `[connection]\nid=${nic}\ntype=ethernet\ninterface-name=${nic}\n[ipv4]\n${ipv4}\n[ipv6]\nmethod=auto\n${more}`,
  );
/** The kernel checks an eBPF program more strictly when it comes from a process with so few capabilities. */
const run = (lab: Lab) =>
  lab.run([...confinedAs('nm-configure.service').split(' '), RUNNER, '--configure-and-quit=initrd', '--cmdline=']);
const send = async (lab: Lab, words: string) => (await lab.must([...PEER, ...words.split(' ')])).trim();
/** The server sees an address from the pool of the NAT64 that the packet went through. */
const isSeenAs = (lab: Lab, address: RegExp) =>
  eventually(async () => assert.match(await send(lab, `udp ${SERVER} 7 who`), address));
const translatedAs = async (lab: Lab) => (await lab.addresses('eth0', 6)).filter((own) => own.endsWith('/128'));

async function network(lab: Lab, ipv4: string, fields = {}) {
  await ipv6OnlyNetwork(lab, fields);
  store(lab, ipv4);
  await (await lab.spawn([...PEER, 'serve', SERVER], { side: 'net' })).waitFor(/serving/);
}

const hasNoClat = (lab: Lab) =>
  eventually(async () => {
    assert.doesNotMatch(await lab.sh('ip address; ip route; tc qdisc'), /192\.0\.0\.|clsact/);
    assert.deepEqual(await translatedAs(lab), []);
  });

const skip = !IS_ROOT && 'a user namespace cannot load eBPF programs, so these need real root';

describe('ipv4.clat', { ...CONCURRENT, skip }, () => {
  labTest(
    'carries TCP, UDP, fragments, pings and errors through a NAT64 after the runner has gone',
    async (lab) => {
      await network(lab, FORCED);
      await ready(run(lab));
      assert.deepEqual(await lab.addresses('eth0', 4), ['192.0.0.5/32']);
      const [route, ...others] = await routeLines(lab, 4);
      assert.match(route, /^default via inet6 fe80:\S+ dev eth0 proto static src 192.0.0.5 metric 100 mtu 1472$/);
      assert.deepEqual(others, []);
      await isSeenAs(lab, /^198\.18\.0\./);
      // The first round leaves checksums and segments to the NIC, and the second has the kernel make and check them.
      for (const offload of ['on', 'off']) {
        await lab.must(`ethtool -K eth0 tx ${offload} rx ${offload}`);
        assert.equal(await send(lab, `tcp ${SERVER} 500000`), 'echoed');
        for (const size of [1, 1444, 5000]) assert.equal(await send(lab, `udp ${SERVER} 7 ${size}`), 'echoed');
      }
      assert.equal(await send(lab, `ping ${SERVER} 64`), `${SERVER} 0`);
      assert.equal(await send(lab, `ping ${SERVER} 1`), '192.0.0.8 11');
      assert.equal(await send(lab, `udp ${SERVER} 9 x`), 'ECONNREFUSED');
      assert.equal(await send(lab, `udp ${SERVER} 7 knock`), 'ECONNREFUSED');
      const [address6] = await translatedAs(lab);
      assert.ok(!(await lab.must(`ip route get ${OFFICE.router6}`)).includes(address6.replace('/128', ' ')));

      await lab.netIp(`route change ${NAT64} dev nat64-0 mtu lock 1300`);
      for (const size of [5000, 1400]) {
        await lab.ip('route flush cache');
        assert.equal(await send(lab, `udp ${SERVER} 7 ${size}`), 'EMSGSIZE');
        assert.match(await lab.must(`ip route get ${SERVER}`), /mtu 1272/);
        assert.equal(await send(lab, `udp ${SERVER} 7 ${size}`), 'echoed');
      }

      const removals = await lab.watchRemovals();
      const { devices } = JSON.parse((await lab.configure(['plan', '--json'])).stdout);
      const { changes, learns } = devices.find(({ name }) => name === 'eth0');
      assert.deepEqual({ changes, learns }, { changes: [], learns: ['nat64', 'router'] });
      await ready(run(lab));
      assert.deepEqual(await removals(), []);
      assert.deepEqual(await translatedAs(lab), [address6]);
      await ready(lab.configure(['flush']));
      await hasNoClat(lab);
    },
    TOOLS,
  );

  labTest(
    'follows prefixes of other lengths, renumbering, the MTU and expiry',
    async (lab) => {
      await network(lab, 'clat=1');
      const daemon = await startDaemon(lab);
      await isSeenAs(lab, /^198\.18\.0\./);
      const prefixes = ['2001:db8:65::/64', '2001:db8:6800::/40'];
      let withdrawn = [pref64(NAT64, 0)];
      for (const [at, prefix] of prefixes.entries()) {
        await startNat64(lab, prefix, at + 1);
        advertise(lab, { nat64Prefixes: [pref64(prefix), ...withdrawn] });
        await daemon.waitFor(new RegExp(`translates .* to ${prefix}`));
        await isSeenAs(lab, new RegExp(`^198\\.18\\.${at + 1}\\.`));
        withdrawn = [pref64(prefix, 0)];
      }

      const renumbered = { mtu: 1400, prefixes: [subnet('2001:db8:1::/64', 0), subnet('2001:db8:2::/64')] };
      advertise(lab, { ...renumbered, nat64Prefixes: [pref64(NAT64, 8), ...withdrawn] });
      await eventually(async () => assert.match((await translatedAs(lab)).join(), /^2001:db8:2:[^,]*$/));
      advertise(lab, { ...renumbered, nat64Prefixes: [] });
      await isSeenAs(lab, /^198\.18\.0\./);
      assert.match((await routeLines(lab, 4)).join(), /src 192.0.0.5 .* mtu 1372$/);
      await hasNoClat(lab);
    },
    TOOLS,
  );

  labTest(
    'takes the place of a lease where DHCP prefers IPv6 only, and gives way to one otherwise',
    async (lab) => {
      await network(lab, 'clat=1\nmay-fail=false');
      const server = await lab.dnsmasq('lan', DHCP_RANGE, '--dhcp-option=108,00:00:07:08');
      await ready(run(lab));
      assert.deepEqual(await lab.addresses('eth0', 4), ['192.0.0.5/32']);
      assert.doesNotMatch(server.output, /DHCPREQUEST/);
      await isSeenAs(lab, /^198\.18\.0\./);

      store(lab, 'clat=1\nmay-fail=false\ndhcp-ipv6-only-preferred=0');
      await ready(run(lab));
      await hasNoClat(lab);
      await isSeenAs(lab, /^198\.51\.100\.50$/);

      store(lab, 'clat=2\nmay-fail=false\ndhcp-ipv6-only-preferred=0', 'may-fail=false');
      await ready(run(lab));
      assert.deepEqual(
        (await lab.routes(4, 'default')).map(({ prefsrc, metric }) => `${prefsrc} ${metric}`),
        [`${OFFICE.address} 100`, '192.0.0.5 101'],
      );
      store(lab, 'may-fail=false');
      await ready(run(lab));
      await hasNoClat(lab);
    },
    TOOLS,
  );

  labTest(
    'shows on D-Bus, is changed by a reapply, and gives each link an address of its own',
    async (lab) => {
      await network(lab, FORCED);
      await lab.nic('eth1', 'lan');
      script(lab, `${DISPATCHER}/note`, '[ "$1 $2" != "eth0 up" ] || note "$IP4_ADDRESS_0"');
      store(lab, 'method=disabled', '', 'eth1');
      await lab.systemBus();
      await startDaemon(lab);
      await noted(lab, '192.0.0.5/32 0.0.0.0');
      const shown = await nmcli(lab, '-t -f IP4 device show eth0');
      assert.match(shown, /192.0.0.5\/32\n.*\n.*dst = 0.0.0.0\/0, nh = 0.0.0.0, mt = 10\d/);

      // This nmcli is too old to know the property, so the daemon is told to reapply what it has stored.
      const reapply = async (nic: string, ipv4: string, more = '') => {
        store(lab, ipv4, more, nic);
        await lab.sh(`nmcli connection reload; nmcli device reapply ${nic}`);
      };
      await reapply('eth1', FORCED);
      await eventually(async () => assert.deepEqual(await lab.addresses('eth1', 4), ['192.0.0.6/32']));
      await reapply('eth1', 'method=disabled');
      await eventually(async () =>
        assert.doesNotMatch(await lab.sh('ip address; tc qdisc show dev eth1'), /192.0.0.6|clsact/),
      );
      await reapply('eth0', FORCED, '[tc]\nqdisc.root=pfifo');
      await isSeenAs(lab, /^198\.18\.0\./);
      await lab.must('nmcli connection down eth0');
      await hasNoClat(lab);
    },
    TOOLS,
  );

  labTest(
    'as a default, serves ip=dhcp where no DHCP server answers, and outlasts the prefix under a network root',
    async (lab) => {
      await network(lab, '');
      lab.files.remove(`${PROFILES}/eth0.nmconnection`);
      configure(lab, '[connection]\nipv4.clat=1\n');
      await ready(lab.boot(`ip=dhcp root=nbd:${SERVER}:7`));
      await isSeenAs(lab, /^198\.18\.0\./);
      const removals = await lab.watchRemovals();
      await startDaemon(lab);
      advertise(lab, { mtu: 1400, nat64Prefixes: [pref64(NAT64, 0)] });
      await eventually(async () => assert.match((await routeLines(lab, 4)).join(), /mtu 1372$/));
      await isSeenAs(lab, /^198\.18\.0\./);
      assert.deepEqual(await removals(), []);
    },
    TOOLS,
  );

  labTest(
    'says what is missing',
    async (lab) => {
      await network(lab, FORCED, { nat64Prefixes: [] });
      store(lab, FORCED, 'ra-timeout=1');
      await notReady(run(lab), /eth0: has no IPv4 through ipv4.clat: no router advertises a NAT64 prefix/);
      advertise(lab);
      store(lab, FORCED, '[tc]\nqdisc.ffff:fff1=ingress');
      assert.match((await lab.configure(['check'])).output, /the translator needs a clsact queue/);
      await notReady(run(lab), /replace its ingress queue with a clsact queue/);
    },
    TOOLS,
  );
});
