import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { CONCURRENT, eventually, type Lab, labTest, OFFICE, SCRATCH } from '../support/lab.ts';
import { hasAddresses, startDaemon } from './daemon/helpers.ts';

const TOOLS = { packages: ['kea-dhcp6-server', 'busybox', 'network-manager'] };

const profile = (nic: string, ipv6: string) =>
  `[connection]\nid=${nic}\ntype=ethernet\ninterface-name=${nic}\n[ipv4]\nmethod=disabled\n[ipv6]\n${ipv6}\n`;

async function kea(lab: Lab, prefix: string) {
  const Dhcp6 = {
    'interfaces-config': { interfaces: ['lan'] },
    'server-id': { type: 'LL', persist: false },
    'lease-database': { type: 'memfile', persist: false },
    ...{ 'renew-timer': 2, 'rebind-timer': 4, 'preferred-lifetime': 600, 'valid-lifetime': 900 },
    'option-data': [{ name: 'dns-servers', data: '2001:db8:1::53' }],
    subnet6: [
      {
        ...{ id: 1, subnet: '2001:db8:1::/64', interface: 'lan' },
        pools: [{ pool: '2001:db8:1::50-2001:db8:1::50' }],
        'pd-pools': [{ prefix, 'prefix-len': 56, 'delegated-len': 56 }],
      },
    ],
  };
  lab.files.write(`${SCRATCH}/kea.json`, JSON.stringify({ Dhcp6 }));
  const env = { KEA_PIDFILE_DIR: '/run/kea', KEA_LOCKFILE_DIR: 'none' };
  lab.files.makeDirectory('/run/kea');
  const server = await lab.spawn(['kea-dhcp6', '-c', `${SCRATCH}/kea.json`], { side: 'net', env });
  await server.waitFor(/DHCP6_STARTED/);
  return server;
}

/** eth0 leads to a router, and eth1 to a host in the namespace `guest`. */
async function gateway(lab: Lab, uplink: string, inside = '', advertised = 'ra-only') {
  await lab.lan('lan', `${OFFICE.router6}/64`);
  await lab.nic('eth0', 'lan');
  await lab.dnsmasq(
    'lan',
    `--dhcp-range=2001:db8:1::,${advertised}`,
    '--dhcp-option=option6:ntp-server,[2001:db8:1::7b]',
  );
  await lab.sh(`touch ${SCRATCH}/guest; unshare --net=${SCRATCH}/guest true
    ip link add eth1 type veth peer name guest0 netns ${SCRATCH}/guest
    nsenter --net=${SCRATCH}/guest ip link set guest0 up`);
  lab.profile('eth0', profile('eth0', uplink));
  lab.profile('eth1', profile('eth1', `method=shared\n${inside}`));
}

const inGuest = (lab: Lab, command: string) => lab.must(`nsenter --net=${SCRATCH}/guest ${command}`);
/** The /64s in which the guest would choose a source address. */
const guestUses = (lab: Lab, ...expected: string[]) =>
  eventually(async () => {
    const listed = await inGuest(lab, 'ip -6 -o address show scope global -deprecated -tentative');
    assert.deepEqual(listed.match(/2001:db8:\w+:\w+/g) ?? [], expected);
  });

describe('ipv6.method=shared', CONCURRENT, () => {
  labTest(
    'advertises its own prefix where the uplink delegates none, and keeps the uplink as it was',
    async (lab) => {
      await gateway(lab, 'method=auto', 'address1=2001:db8:5::1/64', 'ra-stateless');
      await lab.systemBus();
      await startDaemon(lab);
      await guestUses(lab, '2001:db8:5:0');
      const uplink = () => lab.must('nmcli -t -f GENERAL.STATE,DHCP6 device show eth0');
      await eventually(async () => assert.match(await uplink(), /STATE:100.*ntp_servers = 2001:db8:1::7b/s));
    },
    TOOLS,
  );

  labTest(
    'routes a subnet of the delegated prefix, renumbers, and withdraws it at the end',
    async (lab) => {
      await gateway(lab, 'method=auto', '[prefix-delegation]\nsubnet-id=5');
      const server = await kea(lab, '2001:db8:7:100::');
      await lab.systemBus();
      await startDaemon(lab);
      await guestUses(lab, '2001:db8:7:105');
      await hasAddresses(lab, 'eth1', '2001:db8:7:105::1/64');
      assert.match(await lab.must('ip -6 route'), /^unreachable 2001:db8:7:100::\/56/m);
      await lab.netIp('route add 2001:db8:7:100::/56 via 2001:db8:1::50');
      await eventually(() => inGuest(lab, `busybox ping -c 1 -W 1 ${OFFICE.router6}`));

      await server.stop();
      await kea(lab, '2001:db8:8:100::');
      await guestUses(lab, '2001:db8:8:105');
      await hasAddresses(lab, 'eth1', '2001:db8:8:105::1/64');

      await lab.must('nmcli device disconnect eth1');
      await guestUses(lab);
      assert.equal(await inGuest(lab, 'ip -6 route show default'), '');
      await eventually(async () => assert.equal(await lab.sysctl('net/ipv6/conf/all/forwarding'), '0'));
    },
    TOOLS,
  );

  labTest(
    'the runner stays, keeps its leased address, and gives each link a subnet of its own',
    async (lab) => {
      await gateway(lab, 'method=dhcp');
      await lab.lan('other');
      await lab.nic('eth2', 'other');
      lab.profile('eth2', profile('eth2', 'method=shared\n[prefix-delegation]\nsubnet-id=0'));
      await kea(lab, '2001:db8:7:100::');
      const removals = await lab.watchRemovals();
      assert.equal((await lab.configure(['--configure-and-quit=true'])).status, 0);
      await guestUses(lab, '2001:db8:7:101');
      await hasAddresses(lab, 'eth2', '2001:db8:7:100::1/64');
      await lab.configure(['stop']);
      await startDaemon(lab);
      await eventually(async () => assert.match(await lab.deviceState('eth0'), /2001:db8:7:100::\/56/));
      await hasAddresses(lab, 'eth1', '2001:db8:7:101::1/64');
      assert.deepEqual(await removals(), []);
    },
    TOOLS,
  );
});
