import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { CONCURRENT, eventually, type Lab, labTest, PROFILES, RUNNER } from '../support/lab.ts';
import { addressed, type LinkProfile, linkKeyfile } from '../support/link-fixtures.ts';
import { CONFIGURATION, connect, WITH_NMCLI } from './dbus/setup.ts';

const STATIC = addressed('198.51.100.7/24', { gateway: '198.51.100.1', 'dad-timeout': 0 });
const DISPATCHER = '/etc/NetworkManager/dispatcher.d';

const store = (lab: Lab, ...profile: LinkProfile) => lab.profile(profile[0], linkKeyfile(...profile));

async function wire(lab: Lab, sections: object): Promise<void> {
  await lab.lan('lan', '198.51.100.1/24', '2001:db8:1::1/64');
  await lab.nic('eth0', 'lan');
  store(lab, 'eth0', 'ethernet', { ...STATIC, ...sections });
}

async function configure(lab: Lab): Promise<string> {
  const { status, output } = await lab.boot('');
  assert.equal(status, 0, output);
  return output;
}

async function startDaemon(lab: Lab) {
  lab.files.write(CONFIGURATION, '[main]\nno-auto-default=*\n');
  await lab.systemBus();
  const daemon = await lab.daemon();
  await connect(lab);
  return daemon;
}

async function script(lab: Lab, path: string, body: string): Promise<void> {
  lab.files.write(path, `#!/bin/sh\n${body}\n`);
  await lab.must(['chmod', '755', path]);
}

const queues = async (lab: Lab) => JSON.parse(await lab.must('tc -json -statistics qdisc show dev eth0'));
/** Sends datagrams of 1000 bytes to the router's discard port. */
const send = (lab: Lab, count: number) =>
  lab.must(['bash', '-c', `for i in $(seq ${count}); do printf %1000s >/dev/udp/198.51.100.1/9; done; true`]);

describe('traffic control', CONCURRENT, () => {
  labTest('a token bucket shapes, replaces foreign queues, and outlasts a second run', async (lab) => {
    const tc = { 'qdisc.1:1': 'handle 2: pfifo', 'qdisc.root': 'handle 1: tbf rate 1000 burst 4000 latency 2000000' };
    await wire(lab, { tc });
    await lab.must('tc qdisc add dev eth0 ingress');
    assert.doesNotMatch(await configure(lab), /warning/);
    await send(lab, 30);
    const shaped = await queues(lab);
    assert.deepEqual(
      shaped.map(({ kind, handle }) => `${kind} ${handle}`),
      ['tbf 1:', 'pfifo 2:'],
    );
    assert.equal(shaped[0].options.rate, 1000);
    assert.ok(shaped[0].overlimits > 0 && shaped[0].bytes > 0, JSON.stringify(shaped));
    await configure(lab);
    assert.ok((await queues(lab))[0].bytes >= shaped[0].bytes, 'the queue was not made anew');
  });

  labTest('an unknown kind names its module, and a bad entry its line', async (lab) => {
    await wire(lab, { tc: { 'qdisc.root': 'nosuch', 'qdisc.1:1': 'tbf rate 1mbit' } });
    const { status, output } = await lab.boot('');
    assert.notEqual(status, 0);
    assert.match(output, /tc\.qdisc\.root on eth0.*module sch_nosuch/);
    assert.match(output, /tc\.qdisc\.1:1 is ignored: rate is .1mbit/);
    assert.match((await lab.run([RUNNER, 'check'])).output, /eth0\.nmconnection:\d+.*qdisc\.1:1.*with no unit/);
  });

  labTest(
    'nmcli shows, changes and reapplies queues, and they go with the profile',
    async (lab) => {
      await wire(lab, {
        tc: { 'qdisc.root': 'handle 1: tbf rate 125000 burst 4000 limit 9000', 'qdisc.9:1': 'sfq x' },
      });
      await startDaemon(lab);
      assert.match(await lab.must('nmcli -g tc.qdiscs connection show eth0'), /tbf burst 4000 limit 9000 rate 125000/);
      await lab.sh(`nmcli connection modify eth0 tc.qdiscs 'root tbf rate 250000 burst 4000 limit 9000, ingress'
        nmcli device reapply eth0`);
      const [root, ingress] = await queues(lab);
      assert.deepEqual([root.options.rate, ingress.kind], [250_000, 'ingress']);
      assert.match(lab.files.read(`${PROFILES}/eth0.nmconnection`), /^qdisc\.9:1=sfq x$/m);
      await lab.sh(`nmcli connection down eth0
        nmcli connection modify eth0 autoconnect no tc.tfilters 'parent ffff: matchall action simple sdata Hello'`);
      await eventually(async () => (await queues(lab)).map(({ kind }) => kind).join() === 'noqueue');
      assert.match(await lab.must('nmcli -g tc.tfilters connection show eth0'), /matchall action simple sdata Hello/);
    },
    WITH_NMCLI,
  );
});

describe('IPv6 settings', CONCURRENT, () => {
  const manual = (more: object) => ({ ipv6: { method: 'manual', address1: '2001:db8:1::1/64', ...more } });

  labTest('dad-timeout=0 takes an address unchecked', async (lab) => {
    await wire(lab, manual({ 'dad-timeout': 0 }));
    await configure(lab);
    assert.ok((await lab.addresses('eth0', 6)).includes('2001:db8:1::1/64'));
  });

  labTest('dad-timeout sets how long the check listens, and only while it runs', async (lab) => {
    await wire(lab, manual({ address1: '2001:db8:1::7/64', 'dad-timeout': 2500, 'may-fail': false }));
    const timer = () => lab.sysctl('net/ipv6/neigh/eth0/retrans_time_ms');
    const run = configure(lab);
    await eventually(async () => (await timer()) === '2500');
    await run;
    assert.equal(await timer(), '1000');
  });

  labTest('forwarding makes the link a router', async (lab) => {
    await wire(lab, manual({ address1: '2001:db8:1::7/64', forwarding: 1 }));
    await configure(lab);
    assert.equal(await lab.sysctl('net/ipv6/conf/eth0/forwarding'), '1');
    assert.match(await lab.must('ip -6 maddress show dev eth0'), /ff02::2$/m);
  });

  labTest('DHCPv6 is marked with dhcp-dscp, and ignores a rejected server', async (lab) => {
    const leased = (more: object) => ({ ipv6: { method: 'dhcp', 'may-fail': false, 'dhcp-dscp': 'CS6', ...more } });
    await wire(lab, leased({ 'dhcp-reject-servers': 'fe80::/10', 'dhcp-timeout': 3 }));
    const server = await lab.dnsmasq('lan', '--dhcp-range=2001:db8:1::50,2001:db8:1::50,64,1h');
    const unmarked = 'add table ip6 t; add chain ip6 t c { type filter hook input priority 0; }';
    await lab.must(['nft', `${unmarked}; add rule ip6 t c udp dport 547 ip6 dscp != cs6 drop`], { side: 'net' });
    const { status, output } = await lab.boot('');
    assert.notEqual(status, 0);
    assert.match(output, /fe80::.*ipv6\.dhcp-reject-servers/);
    await server.waitFor(/DHCPADVERTISE|DHCPREPLY/);
    store(lab, 'eth0', 'ethernet', leased({ 'dhcp-reject-servers': 'fe80::bad' }));
    await configure(lab);
    assert.ok((await lab.addresses('eth0', 6)).includes('2001:db8:1::50/128'));
  });
});

describe('other settings of a server', CONCURRENT, () => {
  labTest(
    'MPTCP endpoints and address labels follow the profile',
    async (lab) => {
      const user = { 'nm-configure.address-labels': '198.51.100.7=eth0:web' };
      await wire(lab, { connection: { 'mptcp-flags': 0x24 }, user });
      await lab.sysctl('net/ipv4/conf/eth0/rp_filter', '1');
      const endpoints = async () => (await lab.must('ip mptcp endpoint')).replace(/ id \d+| +$/gm, '').trim();
      await configure(lab);
      assert.equal(await endpoints(), '198.51.100.7 subflow dev eth0');
      assert.equal(await lab.sysctl('net/ipv4/conf/eth0/rp_filter'), '2');
      await startDaemon(lab);
      await lab.sh(`nmcli connection modify eth0 connection.mptcp-flags 0x54 +ipv4.addresses 198.51.100.8/24
        nmcli device reapply eth0`);
      const both = '198.51.100.7 signal backup dev eth0\n198.51.100.8 signal backup dev eth0';
      await eventually(async () => assert.equal((await endpoints()).split('\n').sort().join('\n'), both));
      assert.match(await lab.must('ip -o address show label eth0:web'), /^[^\n]*198\.51\.100\.7\/24[^\n]*\n?$/);
      assert.match(lab.files.read(`${PROFILES}/eth0.nmconnection`), /address-labels=198\.51\.100\.7=eth0:web$/m);
      await lab.must('nmcli connection down eth0');
      await eventually(async () => (await endpoints()) === '');
    },
    WITH_NMCLI,
  );

  labTest('dispatcher scripts get the proxy settings', async (lab) => {
    await wire(lab, { proxy: { method: 1, 'pac-url': 'http://198.51.100.1/p.pac', 'pac-script': '// one\\ntwo' } });
    await script(lab, `${DISPATCHER}/10-proxy`, '[ $2 != up ] || echo "$PROXY_PAC_URL $PROXY_PAC_SCRIPT" >/run/proxy');
    const { status, output } = await lab.configure(['--configure-and-quit=true']);
    assert.equal(status, 0, output);
    await eventually(() => assert.equal(lab.files.read('/run/proxy'), 'http://198.51.100.1/p.pac // one\ntwo\n'));
  });

  for (const [state, left] of [
    ['running', ['198.51.100.7/24']],
    ['stopping', []],
  ])
    labTest(
      `down-on-poweroff, when the daemon ends and the system is ${state}`,
      async (lab) => {
        await wire(lab, { connection: { 'down-on-poweroff': 1 } });
        await lab.sh('rm -f /usr/bin/systemctl');
        await script(lab, '/usr/bin/systemctl', `echo ${state}`);
        await (await startDaemon(lab)).stop();
        assert.deepEqual(await lab.addresses('eth0', 4), left);
      },
      { writableUsr: true },
    );

  labTest(
    'a device handler makes and removes a generic link',
    async (lab) => {
      const add = 'ip tuntap add $1 mode tun; echo IFINDEX=$(cat /sys/class/net/$1/ifindex)';
      await script(lab, `${DISPATCHER}/device/maker`, `echo $2 >>/run/calls; [ $2 = device-add ] || exit 0; ${add}`);
      await script(lab, `${DISPATCHER}/device/broken`, 'echo ERROR=no licence; exit 1');
      store(lab, 'made0', 'generic', { generic: { 'device-handler': 'maker' }, ...addressed('203.0.113.1/24') });
      await configure(lab);
      assert.deepEqual(await lab.addresses('made0', 4), ['203.0.113.1/24']);
      store(lab, 'made1', 'generic', { generic: { 'device-handler': 'broken' }, connection: { autoconnect: false } });
      const daemon = await startDaemon(lab);
      assert.notEqual((await lab.run('nmcli connection up made1')).status, 0);
      await daemon.waitFor(/device-add failed for made1: no licence/);
      await lab.must('nmcli connection down made0');
      await eventually(async () => !(await lab.must('ip link')).includes('made0'));
      assert.equal(lab.files.read('/run/calls'), 'device-add\ndevice-delete\n');
    },
    WITH_NMCLI,
  );

  labTest(
    'firewalld has the link in its zone for as long as the profile is active',
    async (lab) => {
      await wire(lab, { connection: { zone: 'dmz' } });
      lab.files.write(CONFIGURATION, '[main]\nno-auto-default=*\n');
      lab.files.write('/etc/firewalld/firewalld.conf', 'DefaultZone=public\nIPv6_rpfilter=no\n');
      await lab.systemBus();
      await lab.spawn('/usr/bin/python3 /usr/sbin/firewalld --nofork --nopid --log-target=console');
      const call = 'dbus-send --system --print-reply=literal --dest=org.fedoraproject.FirewallD1';
      const ask = `${call} /org/fedoraproject/FirewallD1 org.fedoraproject.FirewallD1.zone.getZoneOfInterface string:eth0`;
      const isIn = (zone: string) => eventually(async () => assert.equal((await lab.must(ask)).trim(), zone));
      await isIn('');
      assert.doesNotMatch(await configure(lab), /warning/);
      await isIn('dmz');
      const daemon = await lab.daemon();
      await connect(lab);
      await lab.must('nmcli connection modify eth0 connection.zone work');
      await isIn('work');
      await lab.must('nmcli connection modify eth0 connection.zone nowhere');
      await daemon.waitFor(/is not in the zone nowhere: .*INVALID_ZONE/);
      await lab.must('nmcli connection down eth0');
      await isIn('');
    },
    { packages: ['network-manager', 'firewalld'] },
  );
});
