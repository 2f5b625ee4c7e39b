// Debian's OpenVPN plug-in against a real server. vpn-nmcli.test.ts compares the everyday use with NetworkManager.
import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { ownerOf, variant } from '../../src/daemon/dbus/bus/message.ts';
import { SocketConnection } from '../../src/daemon/dbus/io/connection.ts';
import { PASSWORD, PKI } from '../support/authenticator.ts';
import { CONCURRENT, eventually, type Lab, labTest, PROFILES } from '../support/lab.ts';
import { openVpnServer, prepareOpenVpn, VPN, WITH_OPENVPN } from '../support/openvpn.ts';
import { Client, connect, NM, nmcli, SOCKET, serve, shows, uplink } from './dbus/setup.ts';
import { uuidOf, vpnProfile } from './vpn/scripted-plugin.ts';

const UPLINK = uplink('198.51.100.20/24,198.51.100.1\ndns=198.51.100.53');
const SCRIPTS = '/etc/NetworkManager/dispatcher.d';

const work = (lines = '', password = PASSWORD): string =>
  vpnProfile(
    'work',
    1,
    `service-type=${NM}.openvpn\nconnection-type=password-tls\nremote=${VPN.server}\nusername=node7\npassword-flags=0
ca=${PKI}/campus.pem\ncert=${PKI}/node7.pem\nkey=${PKI}/node7.key\n${lines}\n[vpn-secrets]\npassword=${password}`,
  );

async function office(lab: Lab, vpn: string, base = UPLINK, ...serverLines: string[]) {
  lab.profile('uplink', base);
  lab.profile('work', vpn);
  await prepareOpenVpn(lab);
  await openVpnServer(lab, ...serverLines);
  return serve(lab, { bus: '', main: 'rc-manager=file' });
}

/** A refusal from the intranet shows that packets pass the tunnel both ways. */
const carriesTraffic = (lab: Lab) =>
  eventually(async () => {
    const { stderr } = await lab.run(['timeout', '2', 'bash', '--norc', '-c', `exec 3<>/dev/tcp/${VPN.intranet}/9`]);
    assert.match(stderr, /refused/);
    assert.match(await lab.must(`ip route get ${VPN.intranet}`), /dev tun/);
  });

const leavesNothing = (lab: Lab) =>
  eventually(async () => {
    assert.deepEqual(
      (await lab.routes()).filter(({ metric }) => metric === 50),
      [],
    );
    assert.doesNotMatch(lab.files.read('/etc/resolv.conf'), /198\.18|corp/);
    assert.deepEqual(lab.strays(), []);
    assert.doesNotMatch(await lab.must('ip link'), /tun\d/);
  });

/** Of the lab's one plug-in, once any earlier one has gone. */
const pluginPid = (lab: Lab): Promise<string> =>
  eventually(async () => {
    const found = await lab.sh('grep -lsx nm-openvpn-serv /proc/[0-9]*/comm | cut -d/ -f3');
    return /^\d+\n$/.test(found) && found;
  });

/** A desktop's agent, which gives the passwords in turn. The result fills with the hints that it gets. */
async function registerAgent(lab: Lab, passwords: string[]): Promise<unknown[]> {
  const connection = new SocketConnection(lab.files.outside(SOCKET), assert.fail);
  await connection.ready;
  const hints = [];
  connection.serve((call) => {
    hints.push(call.body()[3]);
    return { signature: 'a{sa{sv}}', body: [{ vpn: { secrets: variant('a{ss}', { password: passwords.shift() }) } }] };
  });
  const client = new Client(async (message) => connection.call(await ownerOf(connection, NM), message));
  await client.call('AgentManager', 'AgentManager.RegisterWithCapabilities', 'su', 'org.example.agent', 1);
  return hints;
}

describe('OpenVPN', CONCURRENT, () => {
  labTest(
    'a secondary comes up with its device, runs the vpn-* scripts and goes with the device',
    async (lab) => {
      const script = `#!/bin/sh\ncase $2 in *up | *down)
        echo "$(basename "$(dirname "$0")") $* $CONNECTION_ID $DEVICE_IFACE $IP4_GATEWAY $VPN_IP_IFACE" \
          "$VPN_IP4_ADDRESS_0 $VPN_IP4_NAMESERVERS $VPN_IP6_NUM_ADDRESSES" | xargs >>/run/events;; esac\n`;
      for (const folder of ['', '/pre-up.d', '/pre-down.d']) lab.files.write(`${SCRIPTS}${folder}/note`, script, 0o755);
      await office(lab, work(), UPLINK.replace('[ipv4]', `secondaries=${uuidOf(1)};\n[ipv4]`));
      await carriesTraffic(lab);
      await eventually(() => / up uplink/.test(lab.files.read('/run/events')));
      await nmcli(lab, 'connection down work');
      await leavesNothing(lab);
      const addressed = 'work eth0 198.51.100.1 tun0 198.18.0.2/24 198.18.0.1 198.18.0.1 1';
      await eventually(() =>
        assert.deepEqual(lab.files.read('/run/events').trim().split('\n'), [
          'pre-up.d eth0 pre-up uplink eth0 198.51.100.1',
          `pre-up.d tun0 vpn-pre-up ${addressed}`,
          `dispatcher.d tun0 vpn-up ${addressed}`,
          'dispatcher.d eth0 up uplink eth0 198.51.100.1',
          `pre-down.d tun0 vpn-pre-down ${addressed}`,
          'dispatcher.d tun0 vpn-down work eth0 198.51.100.1 tun0',
        ]),
      );
      await nmcli(lab, 'connection up uplink');
      await carriesTraffic(lab);
      await nmcli(lab, 'connection down uplink');
      await leavesNothing(lab);
      await shows(lab, '-g GENERAL.STATE connection show work', '');
    },
    WITH_OPENVPN,
  );

  labTest(
    'a refused password is named, and the right one is stored only once it has worked',
    async (lab) => {
      const { daemon } = await office(lab, work('', 'outdated').replace('[vpn]', 'auth-retries=2\n[vpn]'));
      const answers = ['mistyped'];
      const hints = await registerAgent(lab, answers);
      assert.match((await lab.run('nmcli connection up work')).stderr, /Invalid secrets/);
      await daemon.waitFor(/'work' has failed: the server refused the log-in/);
      assert.deepEqual(hints, [['password', 'x-vpn-message:A password is required.']]);
      assert.match(lab.files.read(`${PROFILES}/work.nmconnection`), /^password=outdated$/m);
      await leavesNothing(lab);

      answers.push(PASSWORD);
      await nmcli(lab, 'connection up work');
      await carriesTraffic(lab);
      await eventually(() => lab.files.read(`${PROFILES}/work.nmconnection`).includes(`\npassword=${PASSWORD}\n`));
      assert.doesNotMatch(
        daemon.output + (await lab.sh('cat /proc/[0-9]*/cmdline || :')),
        /outdated|mistyped|correct horse/,
      );
    },
    WITH_OPENVPN,
  );

  labTest(
    'a VPN returns after a stop and after a crash of the daemon, and a killed plug-in leaves nothing',
    async (lab) => {
      const { daemon } = await office(lab, work());
      await nmcli(lab, 'connection up work');
      assert.equal((await daemon.stop()).status, 0);
      await leavesNothing(lab);
      assert.deepEqual(await lab.addresses('eth0'), ['198.51.100.20/24']);

      const crashing = await lab.daemon();
      await crashing.waitFor(/'work' is active on tun0/);
      await crashing.stop('SIGKILL');
      const next = await lab.daemon();
      await next.waitFor(/'work' is active on tun/);
      await carriesTraffic(lab);
      await connect(lab);
      await lab.must(['sh', '-c', `kill -KILL ${await pluginPid(lab)}`]);
      await next.waitFor(/'work' has failed: the plug-in openvpn died of SIGKILL/);
      await leavesNothing(lab);
      await shows(lab, '-g GENERAL.STATE connection show work', '');
    },
    WITH_OPENVPN,
  );

  labTest(
    'a persistent VPN moves to another device, and outlasts its plug-in and the bus',
    async (lab) => {
      const { daemon, systemBus } = await office(lab, work('persistent=true'), UPLINK, 'float');
      await nmcli(lab, 'connection up work');
      await lab.lan('spare', '198.18.200.1/24');
      await lab.nic('eth1', 'spare');
      await nmcli(lab, 'connection down uplink');
      await nmcli(lab, 'connection add type ethernet ifname eth1 ip4 198.18.200.20/24 gw4 198.18.200.1');
      await eventually(async () => assert.match(await lab.must(`ip route get ${VPN.server}`), /dev eth1/));
      await carriesTraffic(lab);
      await shows(lab, '-g GENERAL.DEVICES connection show work', 'eth1');
      assert.equal(daemon.output.match(/'work' is active/g).length, 1);

      await lab.must(['sh', '-c', `kill -KILL ${await pluginPid(lab)}`]);
      await daemon.waitFor(/died of SIGKILL.*'work' is active/s);
      await systemBus.stop();
      await daemon.waitFor(/D-Bus has gone/);
      await lab.systemBus();
      await daemon.waitFor(/D-Bus has gone.*'work' is active/s);
      await carriesTraffic(lab);
      await nmcli(lab, 'connection delete work');
      await leavesNothing(lab);
    },
    WITH_OPENVPN,
  );
});
