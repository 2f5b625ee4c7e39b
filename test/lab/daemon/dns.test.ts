import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { pack } from '../../../src/daemon/dbus/settings/ip.ts';
import { CONCURRENT, eventually, IS_ROOT, type Lab, labTest, type Process, SCRATCH, STATE } from '../../support/lab.ts';
import { connect } from '../dbus/setup.ts';
import { bringUp, installPlugin, playPlugin, vpnProfile } from '../vpn/scripted-plugin.ts';
import { configure, fileMatches, fixed, startDaemon, uplink, wired } from './helpers.ts';

const RESOLV_CONF = '/etc/resolv.conf';
const OFFICE_SERVER = /^nameserver 198\.51\.100\.53$/m;

/** Each network's name server answers every query with an address of its own, which shows who was asked. */
async function twoNameServers(lab: Lab, connection = ''): Promise<void> {
  for (const [lan, nic, network] of [
    ['wan', 'eth0', '198.51.100'],
    ['corp', 'eth1', '203.0.113'],
  ] as const) {
    await lab.lan(lan, `${network}.1/24`);
    await lab.nic(nic, lan);
    await lab.dnsmasq(lan, '--port=53', `--address=/#/${network}.99`);
  }
  lab.profile('wan', wired('wan', 'eth0', fixed('198.51.100.20/24,198.51.100.1', 'dns=198.51.100.1')));
  lab.profile(
    'corp',
    wired('corp', 'eth1', fixed('203.0.113.20/24', 'dns=203.0.113.1\ndns-search=~corp.example'), connection),
  );
}

const lookUp = async (lab: Lab, name: string) => (await lab.must(`getent ahostsv4 ${name}`)).split(' ')[0];

const resolves = (lab: Lab, corp: string): Promise<void> =>
  eventually(async () => {
    const answers = [await lookUp(lab, 'www.example.com'), await lookUp(lab, 'wiki.corp.example')];
    assert.deepEqual(answers, ['198.51.100.99', corp]);
  });

async function runServerMode(lab: Lab): Promise<void> {
  const { status, output } = await lab.configure(['--configure-and-quit=true']);
  assert.equal(status, 0, output);
  assert.doesNotMatch(output, /warning/);
}

async function startResolved(lab: Lab): Promise<Process> {
  const id = IS_ROOT ? 991 : 0;
  lab.files.write('/etc/passwd', `root:x:0:0::/:/bin/sh\nsystemd-resolve:x:${id}:${id}::/:/bin/false\n`);
  lab.files.write('/etc/systemd/resolved.conf', '[Resolve]\nFallbackDNS=\nMulticastDNS=yes\nLLMNR=yes\nCache=no\n');
  lab.files.makeDirectory('/run/systemd');
  const resolved = await lab.spawn('/usr/lib/systemd/systemd-resolved');
  await eventually(() => lab.must('resolvectl dns'));
  return resolved;
}

describe('DNS', CONCURRENT, () => {
  labTest('dnsmasq splits queries, passes from the runner to the daemon, and comes back after a crash', async (lab) => {
    await twoNameServers(lab);
    configure(lab, '[main]\ndns=dnsmasq\n');
    // A user namespace has no other user to become.
    if (!IS_ROOT) lab.files.write('/etc/NetworkManager/dnsmasq.d/user.conf', 'user=root\ngroup=\n');
    const pid = () => Number(lab.files.read(`${STATE}/dnsmasq.pid`));
    await runServerMode(lab);
    assert.match(lab.files.read(RESOLV_CONF), /^nameserver 127\.0\.0\.1$/m);
    await resolves(lab, '203.0.113.99');

    const first = pid();
    const daemon = await startDaemon(lab);
    await resolves(lab, '203.0.113.99');
    assert.equal(pid(), first);
    await lab.sh(`kill -9 ${first}`);
    await daemon.waitFor(/dnsmasq ended and is started again/);
    await resolves(lab, '203.0.113.99');

    lab.files.write('/etc/NetworkManager/dnsmasq.d/own.conf', 'address=/own.example/198.18.0.7\n');
    await daemon.kill('SIGHUP');
    await eventually(async () => assert.equal(await lookUp(lab, 'own.example'), '198.18.0.7'));
    await lab.ip('link del eth1');
    await resolves(lab, '198.51.100.99');

    await daemon.stop();
    assert.deepEqual(lab.strays(), []);
    assert.match(lab.files.read(RESOLV_CONF), /^nameserver 198\.51\.100\.1$/m);
  });

  labTest(
    'systemd-resolved is chosen by the link in /etc, and gets domains, mDNS and LLMNR',
    async (lab) => {
      await twoNameServers(lab, 'mdns=1\nllmnr=0');
      await lab.systemBus();
      await startResolved(lab);
      lab.files.symlink(RESOLV_CONF, '../run/systemd/resolve/stub-resolv.conf');
      await runServerMode(lab);
      assert.match(await lab.sh('resolvectl mdns eth1; resolvectl llmnr eth1'), /: resolve\n.*: no\n$/);
      await resolves(lab, '203.0.113.99');

      configure(lab, '[main]\nno-auto-default=*\n');
      const daemon = await startDaemon(lab);
      await lab.must('resolvectl revert eth1');
      await daemon.kill('SIGUSR1');
      await resolves(lab, '203.0.113.99');
      lab.files.remove('/etc/NetworkManager/system-connections/corp.nmconnection');
      await daemon.kill('SIGUSR2');
      await eventually(async () => assert.match(await lab.must('resolvectl dns eth1'), /:\s*$/));
      await resolves(lab, '198.51.100.99');
      assert.equal(lab.files.readLink(RESOLV_CONF), '../run/systemd/resolve/stub-resolv.conf');
    },
    { packages: ['systemd-resolved'] },
  );

  labTest(
    "systemd-resolved sends only a VPN's domains into its tunnel, and forgets them afterwards",
    async (lab) => {
      await twoNameServers(lab);
      installPlugin(lab);
      lab.profile('work', vpnProfile('work', 1));
      await lab.systemBus();
      await startResolved(lab);
      lab.files.symlink(RESOLV_CONF, '../run/systemd/resolve/stub-resolv.conf');
      await lab.ip('tuntap add tun0 mode tun');
      await startDaemon(lab);
      await connect(lab);
      await bringUp(
        lab,
        await playPlugin(lab),
        'work',
        { tundev: ['s', 'tun0'], 'has-ip4': ['b', true] },
        {
          address: ['u', pack('198.18.0.2')],
          dns: ['au', [pack('198.18.0.53')]],
          domains: ['as', ['lab.example']],
          'never-default': ['b', true],
        },
      );
      const shown = () => lab.sh('for what in dns domain default-route; do resolvectl $what tun0; done');
      assert.match(await shown(), /: 198\.18\.0\.53\n.*: lab\.example\n.*: no\n$/);
      await lab.must('nmcli connection down work');
      assert.doesNotMatch(await shown(), /198|example/);
    },
    { packages: ['systemd-resolved', 'network-manager'] },
  );

  labTest(
    'systemd-resolved forgets the servers that a profile has lost between two runs',
    async (lab) => {
      await twoNameServers(lab);
      await lab.systemBus();
      await startResolved(lab);
      lab.files.symlink(RESOLV_CONF, '../run/systemd/resolve/stub-resolv.conf');
      await runServerMode(lab);
      assert.match(
        await lab.must('resolvectl dns'),
        /198\.51\.100\.1\b[\s\S]*203\.0\.113\.1\b|203\.0\.113\.1\b[\s\S]*198\.51\.100\.1\b/,
      );
      lab.profile('wan', wired('wan', 'eth0', fixed('198.51.100.20/24')));
      lab.profile('corp', wired('corp', 'eth1', 'method=disabled'));
      await runServerMode(lab);
      assert.doesNotMatch(await lab.sh('resolvectl dns; resolvectl domain'), /198\.51|203\.0|corp/);
    },
    { packages: ['systemd-resolved'] },
  );

  labTest(
    'the host name comes from a late name server, and not from systemd-resolved itself',
    async (lab) => {
      await lab.lan('lan', '198.51.100.1/24');
      await lab.nic('eth0', 'lan');
      lab.profile('wan', wired('wan', 'eth0', fixed('198.51.100.20/24,198.51.100.1', 'dns=198.51.100.1')));
      await lab.systemBus();
      await startResolved(lab);
      lab.files.symlink(RESOLV_CONF, '../run/systemd/resolve/stub-resolv.conf');
      const empty = await lab.dnsmasq('lan', '--user=root', '--port=53', '--log-queries', '--local=/in-addr.arpa/');
      await startDaemon(lab);
      await empty.waitFor(/query\[PTR\]/);
      await empty.stop();
      await lab.dnsmasq('lan', '--user=root', '--port=53', '--host-record=node9.example.test,198.51.100.20');
      await eventually(async () => assert.equal(await lab.sysctl('kernel/hostname'), 'node9.example.test'));
    },
    { packages: ['systemd-resolved'] },
  );

  labTest(
    'systemd-resolved may start after the daemon',
    async (lab) => {
      await twoNameServers(lab);
      lab.files.symlink(RESOLV_CONF, '/run/systemd/resolve/stub-resolv.conf');
      await (await lab.daemon()).waitFor(/until systemd-resolved works/);
      await lab.systemBus();
      await startResolved(lab);
      await resolves(lab, '203.0.113.99');
    },
    { packages: ['systemd-resolved'] },
  );

  labTest(
    "openresolv merges our servers with other programs'",
    async (lab) => {
      await uplink(lab, '--dhcp-option=option:domain-search,office.example');
      await lab.must('resolvconf -a vpn0', { input: 'nameserver 203.0.113.53\n' });
      await runServerMode(lab);
      for (const line of [
        /by resolvconf/,
        OFFICE_SERVER,
        /^search office\.example$/m,
        /^nameserver 203\.0\.113\.53$/m,
      ]) {
        assert.match(lab.files.read(RESOLV_CONF), line);
      }
      await startDaemon(lab);
      await lab.ip('link del eth0');
      await fileMatches(lab, RESOLV_CONF, /^# Generated by resolvconf\nnameserver 203\.0\.113\.53\n$/);
    },
    { packages: ['openresolv'] },
  );

  labTest('rc-manager decides what happens to a dangling link, and a reload changes it', async (lab) => {
    await uplink(lab);
    const target = `${SCRATCH}/resolv.conf`;
    lab.files.symlink(RESOLV_CONF, target);
    configure(lab, '[main]\nrc-manager=symlink\n');
    const daemon = await startDaemon(lab);
    await fileMatches(lab, `${STATE}/resolv.conf`, OFFICE_SERVER);
    assert.equal(lab.files.exists(target), false);

    let reloads = 0;
    const reload = async (main: string): Promise<void> => {
      configure(lab, `[main]\n${main}\n`);
      await daemon.kill('SIGHUP');
      await daemon.waitFor(new RegExp(`(op="reload"[\\s\\S]*){${++reloads}}`));
    };
    await reload('rc-manager=file');
    assert.match(lab.files.read(target), OFFICE_SERVER);
    assert.equal(lab.files.readLink(RESOLV_CONF), target);

    lab.files.remove(RESOLV_CONF);
    await reload('rc-manager=unmanaged');
    await reload('dns=none\nrc-manager=file');
    assert.equal(lab.files.exists(RESOLV_CONF), false);
    await reload('rc-manager=symlink');
    assert.match(lab.files.read(RESOLV_CONF), OFFICE_SERVER);
  });
});
