// The plug-in interface, with plug-ins that the tests play or script. vpn.test.ts has the real OpenVPN.
import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { dictionary } from '../../src/daemon/dbus/bus/message.ts';
import { pack } from '../../src/daemon/dbus/settings/ip.ts';
import { CONCURRENT, eventually, type Lab, labTest, SCRATCH, STATE } from '../support/lab.ts';
import { connect, hasAddresses, nmcli, serve, shows, uplink, WITH_NMCLI } from './dbus/setup.ts';
import {
  bringUp,
  installPlugin,
  playPlugin,
  SERVICE,
  STARTING,
  STOPPED,
  uuidOf,
  vpnProfile,
} from './vpn/scripted-plugin.ts';

const UPLINK = uplink('198.51.100.20/24,198.51.100.1\ndns=198.51.100.53');
const ip = (address: string) => ['u', pack(address)];
const GENERAL = { gateway: ip('203.0.113.10'), 'has-ip4': ['b', true] };
const OWN_ROUTES = ['default via 198.51.100.1 dev eth0', '198.51.100.0/24 dev eth0'];

async function online(lab: Lab, profile = UPLINK) {
  lab.profile('uplink', profile);
  return serve(lab, { bus: '', main: 'rc-manager=file' });
}

const routes = async (lab: Lab): Promise<string[]> =>
  (await lab.routes()).map(({ dst, gateway, dev }) => `${dst}${gateway ? ` via ${gateway}` : ''} dev ${dev}`);
const hasRoutes = (lab: Lab, ...expected: string[]) =>
  eventually(async () => assert.deepEqual((await routes(lab)).sort(), expected.sort()));

describe('VPN plug-ins', CONCURRENT, () => {
  labTest(
    'one with no tunnel shares the device, and what it added goes after a crash of the daemon too',
    async (lab) => {
      installPlugin(lab, SERVICE, '/bin/false', 'aliases=org.example.old;');
      lab.profile('ipsec', vpnProfile('ipsec', 1, 'service-type=org.example.old\nright=a\n[vpn-secrets]\npsk=hunter2'));
      const { daemon } = await online(lab);
      const plugin = await playPlugin(lab);
      const removals = await lab.watchRemovals();
      const ip4 = {
        address: ip('198.18.0.7'),
        prefix: ['u', 32],
        dns: ['au', [pack('198.19.0.53')]],
        routes: ['aau', [[pack('198.19.0.0'), 16, 0, 0]]],
        'never-default': ['b', true],
      };
      const { vpn } = await bringUp(lab, plugin, 'ipsec', GENERAL, ip4);
      assert.deepEqual([vpn.data.value, vpn.secrets.value].map(Object.entries), [
        [['right', 'a']],
        [['psk', 'hunter2']],
      ]);
      assert.equal(vpn['user-name'].value, 'root');
      const whileUp = [
        ...OWN_ROUTES,
        '198.19.0.0/16 via 198.51.100.1 dev eth0',
        '198.51.100.1 dev eth0',
        '203.0.113.10 via 198.51.100.1 dev eth0',
      ];
      await hasRoutes(lab, ...whileUp);
      assert.match(await lab.must('ip route get 198.19.0.1'), /src 198\.18\.0\.7/);
      assert.match(lab.files.read('/etc/resolv.conf'), /nameserver 198.19.0.53\nnameserver 198.51.100.53/);

      // A reapply removes from the device what its profile does not have.
      await nmcli(lab, 'device reapply eth0');
      await hasAddresses(lab, 'eth0', '198.51.100.20/24', '198.18.0.7/32');
      await hasRoutes(lab, ...whileUp);

      await daemon.stop('SIGKILL');
      await lab.daemon();
      await plugin.next('Disconnect');
      await plugin.next('Connect');
      await hasRoutes(lab, ...OWN_ROUTES);
      await hasAddresses(lab, 'eth0', '198.51.100.20/24');

      // Between two hosts, the VPN's address is the device's own.
      plugin.report('Ip4Config', { ...GENERAL, ...ip4, address: ip('198.51.100.20'), prefix: ['u', 24] });
      await connect(lab);
      await shows(lab, '-g GENERAL.STATE connection show ipsec', 'activated');
      await nmcli(lab, 'connection down ipsec');
      await plugin.next('Disconnect');
      await hasRoutes(lab, ...OWN_ROUTES);
      assert.ok(!(await removals()).includes('198.51.100.20/24'));
      assert.doesNotMatch(lab.files.read('/etc/resolv.conf'), /198.19/);
      await eventually(() => !lab.files.exists(`${STATE}/nm-configure-vpn.json`));
    },
    WITH_NMCLI,
  );

  labTest(
    'two VPNs share the route to the router, and one may run inside the other',
    async (lab) => {
      const services = [SERVICE, 'org.example.second', 'org.example.inner'];
      for (const [at, service] of services.entries()) {
        installPlugin(lab, service);
        lab.profile(`v${at}`, vpnProfile(`v${at}`, at, `service-type=${service}`));
      }
      lab.profile('rival', vpnProfile('rival', 7));
      await online(lab);
      const plugins = await Promise.all(services.map((service) => playPlugin(lab, service)));
      await lab.ip(...[0, 1, 2].map((at) => `tuntap add tun${at} mode tun`));
      for (const [at, gateway] of ['203.0.113.10', '203.0.113.11', '198.18.0.9'].entries()) {
        const general = { ...GENERAL, gateway: ip(gateway), tundev: ['s', `tun${at}`], banner: ['s', 'Welcome'] };
        await bringUp(lab, plugins[at], `v${at}`, general, {
          address: ip(`198.18.${at}.2`),
          'never-default': ['b', true],
        });
      }
      assert.match((await lab.run('nmcli connection up rival')).stderr, /runs one VPN at a time; take 'v0' down first/);
      assert.match(await nmcli(lab, 'connection show v1'), /VPN.BANNER: +Welcome/);
      assert.ok((await routes(lab)).includes('198.18.0.9 dev tun0'));

      await nmcli(lab, 'connection down v2');
      await nmcli(lab, 'connection delete v0');
      await plugins[0].next('Disconnect');
      const second = ['198.18.1.0/24 dev tun1', '198.51.100.1 dev eth0', '203.0.113.11 via 198.51.100.1 dev eth0'];
      await hasRoutes(lab, ...OWN_ROUTES, ...second);
      await hasAddresses(lab, 'tun0');

      await nmcli(lab, 'device modify eth0 ipv4.gateway 198.51.100.2');
      await hasRoutes(lab, ...[...OWN_ROUTES, ...second].map((route) => route.replace('100.1 ', '100.2 ')));
    },
    WITH_NMCLI,
  );

  labTest(
    'a plug-in may reconnect by itself, and a persistent VPN is started again when it gives up',
    async (lab) => {
      installPlugin(lab);
      lab.profile(
        'work',
        vpnProfile('work', 1, `service-type=${SERVICE}\npersistent=true\n[ipv4]\nauto-route-ext-gw=0`),
      );
      const { daemon } = await online(lab);
      const plugin = await playPlugin(lab);
      await lab.ip('tuntap add tun0 mode tun');
      const general = { ...GENERAL, tundev: ['s', 'tun0'] };
      await bringUp(lab, plugin, 'work', general, { address: ip('198.18.0.2') });
      await hasRoutes(lab, ...OWN_ROUTES, 'default dev tun0', '198.18.0.0/24 dev tun0');

      plugin.emit('StateChanged', 'u', STARTING);
      await shows(lab, '-g GENERAL.STATE connection show work', 'activating');
      await hasAddresses(lab, 'tun0', '198.18.0.2/24');
      plugin.report('Config', general);
      plugin.report('Ip4Config', { address: ip('198.18.0.3') });
      await shows(lab, '-g GENERAL.STATE connection show work', 'activated');
      await hasAddresses(lab, 'tun0', '198.18.0.3/24');

      plugin.emit('StateChanged', 'u', STOPPED);
      await daemon.waitFor(/'work' has failed: the plug-in has lost the tunnel.*tried again in 1 s/);
      await plugin.next('Disconnect');
      await plugin.next('Connect');
      await hasRoutes(lab, ...OWN_ROUTES);
      plugin.emit('Failure', 'u', 0);
      plugin.emit('StateChanged', 'u', STOPPED);
      await daemon.waitFor(/'work' has failed: the server refused the log-in; [^(\n]*\n/);
      await shows(lab, '-g GENERAL.STATE connection show work', '');
    },
    WITH_NMCLI,
  );

  labTest(
    'each stage of a failure has its own message, and a failed secondary fails its device',
    async (lab) => {
      lab.files.write(`${SCRATCH}/broken`, '#!/bin/sh\necho "got $*"\nexit 3\n', 0o755);
      installPlugin(lab);
      installPlugin(lab, 'org.example.broken', `${SCRATCH}/broken`, 'supports-multiple-connections=true');
      await lab.must(['chmod', '666', installPlugin(lab, 'org.example.writable')]);
      const types = [
        'org.freedesktop.NetworkManager.vpnc',
        'org.example.broken',
        'org.example.writable',
        `${SERVICE}\ntimeout=1`,
        SERVICE,
      ];
      for (const [at, type] of types.entries()) lab.profile(`v${at}`, vpnProfile(`v${at}`, at, `service-type=${type}`));
      const { daemon } = await online(lab);
      const plugin = await playPlugin(lab);
      const refusal = async (id: string): Promise<string> => {
        const { status, stderr } = await lab.run(`nmcli connection up ${id}`);
        assert.equal(status, 4, stderr);
        return stderr;
      };
      assert.match(await refusal('v0'), /vpnc is not installed; install the package network-manager-vpnc/);
      await refusal('v1');
      await daemon.waitFor(/printed: got --bus-name org.example.broken.Connection_\d+/);
      await daemon.waitFor(/broken exited with 3 before it joined D-Bus/);
      assert.match(await refusal('v2'), /org.example.writable is not installed/);
      await daemon.waitFor(/writable.name is not used: others than root may write to it/);
      assert.match(await refusal('v3'), /The connection attempt timed out/);
      await daemon.waitFor(/'v3' has failed: no tunnel came up within 1 s/);
      await plugin.next('Connect');
      await plugin.next('Disconnect');

      await nmcli(lab, `connection modify uplink connection.secondaries ${uuidOf(4)} autoconnect no`);
      const failure = refusal('uplink');
      await plugin.next('Connect');
      await shows(lab, '-g GENERAL.STATE device show eth0', '90 (connecting (starting secondary connections))');
      plugin.report('Config', GENERAL);
      plugin.report('Ip4Config', { address: ip('198.18.0.2'), prefix: ['u', 33] });
      assert.match(await failure, /secondary connection of the base connection failed/);
      await daemon.waitFor(/its VPN 'v4' did not come up: the plug-in reported 198.18.0.2\/33/);
      assert.match(await refusal('v4'), /has nothing to run over/);
    },
    WITH_NMCLI,
  );

  labTest(
    'a device that was handed over keeps its address when its secondary fails',
    async (lab) => {
      lab.profile('uplink', UPLINK.replace('[ipv4]', `secondaries=${uuidOf(1)};\n[ipv4]`));
      lab.profile('work', vpnProfile('work', 1));
      await lab.office();
      const run = await lab.configure(['--configure-and-quit=true', '--no-daemon']);
      assert.equal(run.status, 0);
      assert.match(run.output, /connection.secondaries: a VPN needs the daemon/);
      assert.match(run.output, /connection.type: a VPN needs the daemon/);
      assert.match((await lab.configure(['plan'])).stdout, /'work' is not used: a VPN needs the daemon/);
      const removals = await lab.watchRemovals();
      const daemon = await lab.daemon();
      await daemon.waitFor(/eth0: stays up, but 'work' cannot be activated: the VPN plug-in \S+ is not installed/);
      await daemon.waitFor(/start-up is complete/);
      assert.deepEqual(await removals(), []);
      assert.doesNotMatch(daemon.output, /needs the daemon/);
    },
    WITH_NMCLI,
  );

  labTest(
    'a volatile VPN runs over an external device, announces each state, and lasts until it is down',
    async (lab) => {
      installPlugin(lab);
      const { client } = await serve(lab, { bus: '' });
      await lab.ip(
        'address add 198.51.100.20/24 dev eth0',
        'route add default via 198.51.100.1',
        'tuntap add tun0 mode tun',
      );
      await shows(lab, '-g GENERAL.STATE device show eth0', '100 (connected (externally))');
      const plugin = await playPlugin(lab);
      const monitor = await lab.spawn(['dbus-monitor', '--system', 'member=VpnStateChanged']);
      await monitor.waitFor(/NameLost/);
      const settings = {
        connection: dictionary({ id: ['s', 'brief'], type: ['s', 'vpn'] }),
        vpn: dictionary({ 'service-type': ['s', SERVICE] }),
      };
      const options = dictionary({ persist: ['s', 'volatile'] });
      const [, active] = await client.call(
        '',
        'AddAndActivateConnection2',
        'a{sa{sv}}ooa{sv}',
        settings,
        '/',
        '/',
        options,
      );
      await plugin.next('Connect');
      plugin.report('Config', { ...GENERAL, tundev: ['s', 'tun0'] });
      plugin.report('Ip4Config', { address: ip('198.18.0.2') });
      await shows(lab, '-g GENERAL.STATE connection show brief', 'activated');
      assert.ok((await routes(lab)).includes('203.0.113.10 via 198.51.100.1 dev eth0'));
      await client.call('', 'DeactivateConnection', 'o', active);
      await monitor.waitFor(/uint32 7\s+uint32 2/);
      const states = Array.from(monitor.stdout.matchAll(/VpnStateChanged\s+uint32 (\d+)/g), ([, state]) => state);
      assert.deepEqual(states, ['2', '3', '4', '5', '7']);
      await eventually(async () => !(await nmcli(lab, '-g NAME connection')).includes('brief'));
    },
    WITH_NMCLI,
  );

  labTest(
    "an IPv6 server is kept out of the tunnel, and the profile's zone, table and rule come and go",
    async (lab) => {
      installPlugin(lab);
      const own = `service-type=${SERVICE}\n[ipv4]\nmethod=auto\nroute-table=77\nrouting-rule1=priority 90 from 198.18.0.0/24 table 77`;
      lab.profile('work', vpnProfile('work', 1, own).replace('[vpn]', 'zone=work\n[vpn]'));
      await online(lab, UPLINK.replace('method=disabled', 'method=manual\naddress1=2001:db8:1::20/64,fe80::1'));
      const [plugin, firewalld] = await Promise.all([playPlugin(lab), playPlugin(lab, 'org.fedoraproject.FirewallD1')]);
      await lab.ip('tuntap add tun0 mode tun');
      await shows(lab, '-g GENERAL.STATE connection show uplink', 'activated');
      const state = () => lab.sh('ip rule; ip route show table 77 || :; ip -6 route show proto static');
      const before = await state();
      const up = nmcli(lab, 'connection up work');
      await plugin.next('Connect');
      plugin.report('Config', {
        ...GENERAL,
        gateway: ['ay', pack('2001:db8:7::10')],
        tundev: ['s', 'tun0'],
        'has-ip6': ['b', true],
      });
      plugin.report('Ip4Config', { address: ip('198.18.0.2') });
      plugin.report('Ip6Config', { address: ['ay', pack('2001:db8:8::2')] });
      await up;
      assert.deepEqual(await firewalld.next('changeZoneOfInterface'), ['work', 'tun0']);
      const during = await state();
      assert.match(
        during,
        /^90:\s+from 198.18.0.0\/24 lookup 77.*^default dev tun0 proto static scope link metric 50/ms,
      );
      assert.match(during, /^2001:db8:7::10 via fe80::1 dev eth0 metric 50.*^default dev tun0 metric 50/ms);
      await hasRoutes(lab, ...OWN_ROUTES);
      await nmcli(lab, 'connection down work');
      assert.deepEqual(await firewalld.next('removeInterface'), ['', 'tun0']);
      assert.equal(await state(), before);
    },
    WITH_NMCLI,
  );
});
