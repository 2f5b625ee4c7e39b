// The real tool configures one machine from its files. We configure another from the import, and the kernels must agree.
import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { CONCURRENT, eventually, Lab, labTest, PROFILES } from '../support/lab.ts';
import { hasAddresses, nmcli, serve, WITH_NMCLI } from './dbus/setup.ts';

const INTERFACES = '/etc/network/interfaces';
const SCRIPTS = '/etc/sysconfig/network-scripts';

async function wire(lab: Lab): Promise<void> {
  await lab.lan('lan', '198.51.100.1/24');
  for (const name of ['eth0', 'eth1']) await lab.nic(name, name === 'eth0' ? 'lan' : undefined);
  await lab.netIp('link set to-eth1 up');
}

/**
 * What decides where packets go. It leaves out who made a route, the metric of a subnet's own IPv6 route, and `onlink`:
 * ifupdown puts that on every gateway, where we add a route to a gateway that is outside the subnet.
 */
async function kernelState(lab: Lab) {
  const lines = async (query: string): Promise<string[]> =>
    (await lab.must(`ip ${query}`))
      .split('\n')
      .filter((line) => line !== '' && !/fe80::\/64|table local/.test(line))
      .map((line) =>
        line
          .replace(/(?<=proto kernel )metric \d+|\bproto \w+|onlink/g, '')
          .replace(/\s+/g, ' ')
          .trim(),
      )
      .sort();
  const links = (await lab.json('link')).map(({ ifname, mtu, master, linkinfo }) => [
    ifname,
    mtu,
    master,
    linkinfo?.info_kind,
    linkinfo?.info_data?.stp_state,
  ]);
  const addresses = (await lab.json('address')).flatMap(({ ifname, addr_info }) =>
    addr_info
      .filter(({ scope }) => scope === 'global')
      .map(({ local, prefixlen }) => `${ifname} ${local}/${prefixlen}`),
  );
  return {
    links: links.sort(),
    addresses: addresses.sort(),
    routes4: await lines('-4 route show table all'),
    routes6: await lines('-6 route show table all'),
    rules: await lines('rule'),
  };
}

/** Carries the profiles that `import` stores to a machine that has nothing else, and gives its kernel's state. */
async function stateAfterImport(lab: Lab, ...args: string[]) {
  const imported = await lab.configure(['import', '--write', ...args]);
  assert.deepEqual([imported.status, imported.stderr], [0, '']);
  const fresh = await Lab.open();
  try {
    await wire(fresh);
    for (const name of lab.files.list(PROFILES))
      fresh.files.write(`${PROFILES}/${name}`, lab.files.read(`${PROFILES}/${name}`), 0o600);
    const run = await fresh.configure(['--configure-and-quit=initrd', '--wait=all']);
    assert.equal(run.status, 0, run.output);
    return await kernelState(fresh);
  } finally {
    await fresh.close();
  }
}

describe('import', CONCURRENT, () => {
  labTest(
    'gives the network that ifupdown makes of the same file',
    async (lab) => {
      await wire(lab);
      lab.files.write(
        INTERFACES,
        `auto br0 eth1
iface br0 inet static
  address 198.51.100.20
  netmask 255.255.255.0
  gateway 198.51.100.1
  bridge_ports eth0
  bridge_stp off
  bridge_fd 0
  up ip route add 203.0.113.0/24 via 198.51.100.2 metric 7
  up ip route add default via 198.51.100.3 table 9
  up ip rule add from 198.51.100.20 table 9
iface br0 inet6 static
  address 2001:db8:1::20/64
  gateway 2001:db8:1::1
iface eth1 inet static
  address 198.18.0.2/24
  mtu 1400
  up ip address add 198.18.1.2/24 dev eth1
`,
      );
      await lab.sh('mkdir -p /run/network; ifup -a');
      const expected = await kernelState(lab);
      assert.ok(expected.routes4.includes('203.0.113.0/24 via 198.51.100.2 dev br0 metric 7'));
      assert.deepEqual(await stateAfterImport(lab, INTERFACES), expected);
    },
    { packages: ['ifupdown', 'bridge-utils'] },
  );

  labTest(
    'gives the network that systemd-networkd makes of the same files',
    async (lab) => {
      await wire(lab);
      const units = {
        'br0.netdev': '[NetDev]\nName=br0\nKind=bridge\n',
        'eth0.network': '[Match]\nName=eth0\n[Network]\nBridge=br0\n',
        'eth1.network':
          '[Match]\nName=eth1\n[Link]\nMTUBytes=1400\n[Network]\nAddress=198.18.0.2/24\nLinkLocalAddressing=no\n',
        'br0.network': `[Match]\nName=br0
[Network]\nAddress=198.51.100.20/24\nGateway=198.51.100.1\nAddress=2001:db8:1::20/64\nGateway=2001:db8:1::1\nIPv6AcceptRA=no
[Route]\nDestination=203.0.113.0/24\nGateway=198.51.100.2\nMetric=7\nTable=9
[RoutingPolicyRule]\nFrom=198.51.100.20\nTable=9\nPriority=50\n`,
      };
      for (const [name, text] of Object.entries(units)) lab.files.write(`/run/systemd/network/${name}`, text);
      lab.files.write('/etc/passwd', 'root:x:0:0::/:/bin/sh\nsystemd-network:x:0:0::/:/bin/false\n');
      await lab.spawn(['/lib/systemd/systemd-networkd']);
      await lab.must('/lib/systemd/systemd-networkd-wait-online --interface=br0:routable --interface=eth1:routable');
      const expected = await kernelState(lab);
      assert.ok(expected.rules.includes('50: from 198.51.100.20 lookup 9'));
      assert.deepEqual(await stateAfterImport(lab, '/run/systemd/network'), expected);
    },
    { packages: ['systemd'] },
  );

  labTest('gives the network that the kernel has now', async (lab) => {
    await wire(lab);
    await lab.ip(
      'link add br0 up type bridge',
      'link set eth0 master br0 up',
      'link set eth1 mtu 1400 up',
      'address add 198.51.100.20/24 dev br0',
      'address add 2001:db8:1::20/64 dev br0 nodad',
      'address add 198.18.0.2/24 dev eth1',
      'route add default via 198.51.100.1',
      'route add default via 2001:db8:1::1',
      'route add 203.0.113.0/24 via 198.18.0.1 metric 7 table 9 mtu 1300',
      'route add blackhole 198.19.0.0/16',
      'rule add from 198.18.0.2 fwmark 5 ipproto tcp dport 80-90 table 9 priority 50',
    );
    lab.files.write('/etc/resolv.conf', 'nameserver 203.0.113.53\nsearch example.org\n');
    const expected = await kernelState(lab);
    assert.deepEqual(await stateAfterImport(lab, '--running'), expected);
    assert.match(lab.files.read(`${PROFILES}/br0.nmconnection`), /^dns=203\.0\.113\.53;\ndns-search=example\.org;$/m);
  });

  labTest('stores nothing unasked, overwrites nothing, and says what it cannot take', async (lab) => {
    lab.files.write(INTERFACES, 'auto eth0\niface eth0 inet dhcp\n  post-up /usr/local/bin/tune\n');
    const printed = await lab.configure(['import', '--json', '/etc/network']);
    const { profiles, findings } = JSON.parse(printed.stdout);
    assert.deepEqual(
      [printed.status, profiles[0].stored, findings[0].line, findings[0].subject],
      [0, null, 3, 'post-up'],
    );
    lab.profile('eth0', '[connection]\ntype=ethernet\n');
    await lab.configure(['import', '--write', INTERFACES]);
    assert.match(
      (await lab.configure(['import', '--write', INTERFACES])).stderr,
      /'eth0' is not stored, as .* has its UUID/,
    );
    assert.equal(lab.files.list(PROFILES).length, 2);
    assert.equal(lab.files.read(`${PROFILES}/eth0.nmconnection`), '[connection]\ntype=ethernet\n');
    for (const [args, message] of [
      [[], /nothing to import/],
      [['/etc/none'], /does not exist/],
      [['/etc/passwd'], /in no format/],
    ]) {
      const { status, stderr } = await lab.configure(['import', ...args]);
      assert.equal(status, 2);
      assert.match(stderr, message);
    }
  });

  labTest(
    'the daemon saves a changed or migrated ifcfg profile as a keyfile, which then takes precedence',
    async (lab) => {
      for (const name of ['eth1', 'eth2']) await lab.nic(name);
      const originals = {
        eth0: 'NAME=first\nDEVICE=eth0\nIPADDR=198.51.100.20\nPREFIX=24\n',
        eth1: 'NAME=second\nDEVICE=eth1\nIPADDR=198.18.0.2\nPREFIX=24\n',
        eth2: 'DEVICE=eth2\nNM_CONTROLLED=no\n',
      };
      for (const [name, text] of Object.entries(originals)) lab.files.write(`${SCRIPTS}/ifcfg-${name}`, text);
      await serve(lab, { main: 'plugins=ifcfg-rh' });
      await hasAddresses(lab, 'eth0', '198.51.100.20/24');
      assert.match(await nmcli(lab, '-t -f DEVICE,STATE device'), /eth2:unmanaged/);
      await nmcli(lab, 'connection modify first ipv4.addresses 198.51.100.21/24');
      await nmcli(lab, 'connection migrate second');
      await nmcli(lab, 'connection reload');
      await eventually(async () => {
        const shown = (await nmcli(lab, '-t -f NAME,FILENAME connection')).split('\n');
        for (const id of ['first', 'second'])
          assert.ok(shown.includes(`${id}:${PROFILES}/${id}.nmconnection`), `${shown}`);
      });
      await nmcli(lab, 'connection up first');
      await hasAddresses(lab, 'eth0', '198.51.100.21/24');
      await nmcli(lab, 'connection delete second');
      await nmcli(lab, 'connection reload');
      assert.doesNotMatch(await nmcli(lab, '-t -f NAME connection'), /second/);
      for (const [name, text] of Object.entries(originals))
        assert.equal(lab.files.read(`${SCRIPTS}/ifcfg-${name}`), text);
    },
    WITH_NMCLI,
  );
});
