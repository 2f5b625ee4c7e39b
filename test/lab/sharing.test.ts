import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { CONCURRENT, eventually, type Lab, labTest, OFFICE, SCRATCH } from '../support/lab.ts';
import { configure, fixed, startDaemon, uplink, wired } from './daemon/helpers.ts';

const TOOLS = { packages: ['busybox', 'iptables', 'network-manager'], writableUsr: true };
const SHARED = 'method=shared\naddress1=203.0.113.1/24';
const ONCE = ['--configure-and-quit=initrd'];

/** eth0 leads to the office, and eth1 to a host in the namespace `guest`. */
async function gateway(lab: Lab, ipv4 = SHARED) {
  await uplink(lab, '--port=53', '--host-record=printer.example.org,198.51.100.9', `--dhcp-option=6,${OFFICE.router}`);
  await lab.sh(`touch ${SCRATCH}/guest; unshare --net=${SCRATCH}/guest true
    ip link add eth1 type veth peer name guest0 netns ${SCRATCH}/guest
    nsenter --net=${SCRATCH}/guest ip link set guest0 up`);
  await lab.sysctl('net/ipv4/ip_forward', 0);
  lab.profile('inside', wired('inside', 'eth1', ipv4));
  const bound = 'ip address flush guest0; ip address add "$ip/$mask" dev guest0; ip route add default via "$router"';
  lab.files.write(`${SCRATCH}/bound`, `#!/bin/sh\n[ "$1" != bound ] || { ${bound}; echo "$ip $lease $dns"; }\n`, 0o755);
  // The server's own check of an address takes three seconds.
  lab.files.write('/etc/NetworkManager/dnsmasq-shared.d/quick.conf', 'no-ping\n');
}

const inGuest = (lab: Lab, command: string) => lab.must(`nsenter --net=${SCRATCH}/guest busybox ${command}`);
const lease = async (lab: Lab) => (await inGuest(lab, `udhcpc -i guest0 -fqn -t 15 -T 1 -s ${SCRATCH}/bound`)).trim();
/** The office has no route to the guest, so only a translated packet is answered. */
const reachOffice = (lab: Lab) => inGuest(lab, `ping -c 1 -W 5 ${OFFICE.router}`);
const servers = (lab: Lab) =>
  lab.strays().flatMap(({ pid, command }) => (command.includes('--interface=eth1') ? pid : []));
const forwarding = (lab: Lab) =>
  Promise.all(['eth0', 'eth1'].map((nic) => lab.sysctl(`net/ipv4/conf/${nic}/forwarding`)));

async function assertNothingLeft(lab: Lab) {
  assert.deepEqual(servers(lab), []);
  assert.doesNotMatch(await lab.must('nft list ruleset'), /nm-configure|nmc-/);
  assert.deepEqual(await forwarding(lab), ['0', '0']);
  assert.equal(lab.files.exists('/run/NetworkManager/nm-configure-sharing'), false);
}

describe('ipv4.method=shared', CONCURRENT, () => {
  labTest(
    'serves a guest, follows a reapply, restarts dnsmasq, and leaves nothing behind',
    async (lab) => {
      await gateway(lab);
      await lab.systemBus();
      await startDaemon(lab);
      assert.match(await lease(lab), /^203\.0\.113\.\d+ 3600 203\.0\.113\.1$/);
      await reachOffice(lab);
      await eventually(async () =>
        assert.match(await inGuest(lab, 'nslookup -type=a printer.example.org 203.0.113.1'), /198\.51\.100\.9/),
      );

      const range = 'shared-dhcp-range=203.0.113.77,203.0.113.77';
      lab.profile('inside', wired('inside', 'eth1', `${SHARED}\n${range}\nshared-dhcp-lease-time=600`));
      await lab.must('nmcli connection reload');
      await lab.must('nmcli device reapply eth1');
      assert.equal(await lease(lab), '203.0.113.77 600 203.0.113.1');

      await lab.netIp(`route add 203.0.113.0/24 via ${OFFICE.address}`);
      assert.equal((await lab.run('busybox ping -c 1 -W 1 203.0.113.77', { side: 'net' })).status, 1);
      await reachOffice(lab);

      const [first] = servers(lab);
      await lab.sh(`kill -KILL ${first}`);
      await eventually(() => servers(lab).length === 1 && servers(lab)[0] !== first);
      await lab.must('nmcli device disconnect eth1');
      await eventually(() => assertNothingLeft(lab));
    },
    TOOLS,
  );

  labTest(
    'outlasts the runner, is adopted by the next, and ends with a changed profile',
    async (lab) => {
      await gateway(lab);
      assert.equal((await lab.configure(ONCE)).status, 0);
      const before = servers(lab);
      assert.equal(before.length, 1);
      assert.equal((await lab.configure(ONCE)).status, 0);
      assert.deepEqual(servers(lab), before);
      await lease(lab);
      await reachOffice(lab);
      lab.profile('inside', wired('inside', 'eth1', fixed('203.0.113.1/24')));
      assert.equal((await lab.configure(ONCE)).status, 0);
      await assertNothingLeft(lab);
    },
    TOOLS,
  );

  labTest(
    'gets through a closed iptables firewall, and flush removes its chains',
    async (lab) => {
      await gateway(lab);
      configure(lab, '[main]\nfirewall-backend=iptables\n');
      await lab.sh('ln -sf xtables-nft-multi /usr/sbin/iptables; /usr/sbin/iptables -P FORWARD DROP');
      assert.equal((await lab.configure(ONCE)).status, 0);
      await lease(lab);
      await reachOffice(lab);
      assert.equal((await lab.configure(['flush'])).status, 0);
      await assertNothingLeft(lab);
    },
    TOOLS,
  );

  labTest(
    'fails that profile alone without dnsmasq, and check says so first',
    async (lab) => {
      await gateway(lab);
      await lab.sh('rm /usr/sbin/dnsmasq');
      assert.match((await lab.configure(['check'])).output, /sharing needs dnsmasq.*install the package dnsmasq/s);
      const { output } = await lab.configure(ONCE);
      assert.match(output, /eth1: ipv4\.method=shared needs dnsmasq; install the package dnsmasq/);
      assert.deepEqual(await lab.addresses('eth0', 4), [`${OFFICE.address}/24`]);
      assert.deepEqual(await lab.addresses('eth1', 4), []);
    },
    TOOLS,
  );
});
