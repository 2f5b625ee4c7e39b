import assert from 'node:assert/strict';
import { createConnection } from 'node:net';
import { describe } from 'node:test';
import { variant as v } from '../../src/daemon/dbus/bus/message.ts';
import { encode } from '../../src/daemon/dbus/wire/message.ts';
import { CONCURRENT, eventually, labTest, PROFILES } from '../support/lab.ts';
import {
  connect,
  hasAddresses,
  installPolicy,
  MANAGER,
  NM,
  nmcli,
  POLICY,
  SOCKET,
  serve,
  strictBus,
  UPLINK_UUID,
  uplink,
  WITH_NMCLI,
} from './dbus/setup.ts';

const test = (name, body) => labTest(name, body, WITH_NMCLI);
const named = (name: string) => ({ errorName: name.startsWith('org.') ? name : `${NM}.${name}` });
const standard = (name: string) => named(`org.freedesktop.DBus.Error.${name}`);

describe('the D-Bus service', CONCURRENT, () => {
  test('joins a bus that starts later, and rejoins one that restarts, with the same paths', async (lab) => {
    lab.profile('uplink', uplink());
    await lab.office();
    const daemon = await lab.daemon();
    await hasAddresses(lab, 'eth0', '198.51.100.20/24');
    const removals = await lab.watchRemovals();
    const paths = () => nmcli(lab, '-g DEVICE,DBUS-PATH,CON-PATH device');

    const first = await lab.systemBus(strictBus(POLICY));
    await daemon.waitFor(/cannot own org.freedesktop.NetworkManager.*nm-configure install daemon/);
    installPolicy(lab);
    await first.kill('SIGHUP');
    await first.waitFor(/Reloaded configuration/);
    await daemon.kill('SIGHUP');
    await connect(lab);
    const before = await paths();

    await first.stop('SIGKILL');
    const second = await lab.systemBus();
    await connect(lab);
    await second.stop();
    await lab.sh('rm -r /run/dbus');
    await lab.systemBus();
    await connect(lab);
    assert.equal(await paths(), before);
    assert.deepEqual(await removals(), []);
    assert.equal((await daemon.stop()).status, 0);
  });

  test('answers what it cannot do with a proper error', async (lab) => {
    lab.profile('uplink', uplink());
    lab.profile('radio', '[connection]\ntype=wifi\n[wifi]\nssid=x\n');
    const { client, eth0 } = await serve(lab);
    const [profile] = await client.call('Settings', 'Settings.GetConnectionByUuid', 's', UPLINK_UUID);
    const [settings] = await client.call(profile, 'Settings.Connection.GetSettings');
    const update = (given, flags = 1) => [profile, 'Settings.Connection.Update2', 'a{sa{sv}}ua{sv}', given, flags, {}];
    const file = lab.files.read(`${PROFILES}/uplink.nmconnection`);
    const cases = [
      [standard('UnknownObject'), 'Devices/99', 'Device.Disconnect'],
      [standard('UnknownInterface'), eth0, 'Device.Wireless.RequestScan'],
      [standard('UnknownMethod'), '', 'constructor'],
      [standard('InvalidArgs'), '', 'Enable', 's', 'yes'],
      [standard('UnknownProperty'), '', 'org.freedesktop.DBus.Properties.Get', 'ss', NM, '__proto__'],
      [standard('LimitsExceeded'), '', 'GetDeviceByIpIface', 's', 'x'.repeat(100_000)],
      [named('UnknownDevice'), '', 'GetDeviceByIpIface', 's', 'eth9'],
      [named('UnknownConnection'), '', 'ActivateConnection', 'ooo', `${MANAGER}/Settings/99`, '/', '/'],
      [{ errorName: /UnknownDevice|NotAvailable/ }, '', 'ActivateConnection', 'ooo', `${MANAGER}/Settings/1`, '/', '/'],
      [named('ConnectionNotActive'), '', 'DeactivateConnection', 'o', profile],
      [named('AlreadyEnabledOrDisabled'), '', 'Enable', 'b', true],
      [named('UnknownLogLevel'), '', 'SetLogging', 'ss', 'LOUD', ''],
      [named('UnknownLogDomain'), '', 'SetLogging', 'ss', '', 'WEATHER'],
      [named('Settings.InvalidHostname'), 'Settings', 'Settings.SaveHostname', 's', 'two\nlines'],
      [named('Settings.UuidExists'), 'Settings', 'Settings.AddConnection', 'a{sa{sv}}', settings],
      [named('Settings.InvalidArguments'), ...update({}, 3)],
      [named('Settings.Connection.MissingSetting'), ...update({ ipv4: {} })],
      [named('Settings.Connection.InvalidProperty'), ...update({ ...settings, ipv4: { method: v('s', 'magic') } })],
      [named('Device.VersionIdMismatch'), eth0, 'Device.Reapply', 'a{sa{sv}}tu', {}, 999, 0],
      [named('Device.NotSoftware'), await client.device('lo'), 'Device.Delete'],
      [named('AgentManager.InvalidIdentifier'), 'AgentManager', 'AgentManager.Register', 's', 'a..b'],
    ];
    for (const [expected, ...call] of cases) await assert.rejects(client.call(...call), expected, call[1]);
    assert.equal(lab.files.read(`${PROFILES}/uplink.nmconnection`), file);
    assert.deepEqual(await lab.addresses('eth0'), ['198.51.100.20/24']);
  });

  test('refuses a valid message that names a file descriptor', async (lab) => {
    const { client } = await serve(lab);
    const set = { path: MANAGER, interface: 'org.freedesktop.DBus.Properties', member: 'Set', signature: 'ssv' };
    const bytes = Buffer.from(encode({ type: 1, destination: NM, ...set, body: [NM, 'WwanEnabled', v('u', 0)] }, 2));
    // A file descriptor's index has the same size as the integer.
    bytes[bytes.lastIndexOf('\x01u\0') + 1] = 'h'.charCodeAt(0);
    const hello = { type: 1, destination: 'org.freedesktop.DBus', path: '/org/freedesktop/DBus', member: 'Hello' };
    const socket = createConnection(lab.files.outside(SOCKET)).on('error', () => {});
    let heard = '';
    socket.on('data', (data) => {
      heard += data;
    });
    socket.write('\0AUTH EXTERNAL\r\nDATA\r\nBEGIN\r\n');
    socket.write(Buffer.concat([encode(hello, 1), bytes]));
    await eventually(() => assert.match(heard, /InvalidArgs.*cannot read the arguments/s));
    assert.equal(await client.get('', 'WwanEnabled'), true);
  });

  test('a change keeps unknown keys and secrets, and is audited without them', async (lab) => {
    lab.profile('uplink', uplink(undefined, '[802-1x]\neap=md5\nidentity=a\npassword=hunter2\n[future]\nkey=1'));
    const { daemon } = await serve(lab);
    await nmcli(lab, "connection modify uplink connection.id 'a;b #c\\d' +ipv4.dns 198.51.100.9");
    const path = `${PROFILES}/uplink.nmconnection`;
    assert.match(lab.files.read(path), /id=a;b #c\\\\d\n.*password=hunter2\n.*dns=198.51.100.9;.*\[future\]\nkey=1/s);
    assert.equal(lab.files.mode(path), 0o600);
    const password = `-g 802-1x.password connection show ${UPLINK_UUID}`;
    assert.deepEqual([await nmcli(lab, password), await nmcli(lab, `-s ${password}`)], ['<hidden>', 'hunter2']);
    await daemon.waitFor(/audit: op="connection-update" uuid="7b0c.* uid=0 result="success"/);
    assert.doesNotMatch(daemon.output, /hunter2/);
  });

  test('exports at most 100 routes, the default one among them', async (lab) => {
    const routes = Array.from({ length: 250 }, (_, at) => `route${at + 1}=198.18.${at}.0/24,198.51.100.2`);
    lab.profile('uplink', uplink(`198.51.100.20/24,198.51.100.1\n${routes.join('\n')}`));
    const { client, eth0 } = await serve(lab);
    await eventually(async () => (await client.get(eth0, 'State')) === 100);
    const exported = await client.get(await client.get(eth0, 'Ip4Config'), 'RouteData');
    assert.deepEqual([exported.length, exported.at(-1).prefix.value, (await lab.routes()).length], [100, 0, 252]);
  });

  test("shows another program's device, and takes it over when asked", async (lab) => {
    await lab.lan('other');
    await lab.nic('eth1', 'other');
    await lab.ip('link set eth1 up', 'address add 198.18.0.5/24 dev eth1', 'route add default via 198.18.0.1');
    await lab.ip('link add br9 up type bridge', 'address add 203.0.113.1/24 dev br9');
    await serve(lab);
    const removals = await lab.watchRemovals();
    const shown = () =>
      nmcli(lab, '-g GENERAL.STATE,GENERAL.CONNECTION,IP4.ADDRESS,IP4.GATEWAY,IP4.DNS device show eth1');
    assert.equal(await shown(), '100 (connected (externally))\neth1\n198.18.0.5/24\n198.18.0.1');
    await nmcli(lab, 'connection modify eth1 ipv4.dns 198.18.0.53 && nmcli connection up eth1');
    assert.equal(await shown(), '100 (connected)\neth1\n198.18.0.5/24\n198.18.0.1\n198.18.0.53');
    assert.ok(!(await removals()).includes('198.18.0.5/24'));

    await nmcli(lab, 'connection delete br9 lo');
    assert.deepEqual(await lab.addresses('br9'), ['203.0.113.1/24']);
    await nmcli(lab, 'device disconnect br9 lo');
    assert.deepEqual([await lab.addresses('br9'), await lab.addresses('lo', 4)], [[], ['127.0.0.1/8']]);
  });

  test('makes a profile for a device that has none, and holds one back when told to', async (lab) => {
    const { client, eth0 } = await serve(lab);
    const connection = { id: v('s', 'held'), type: v('s', '802-3-ethernet'), 'interface-name': v('s', 'eth1') };
    await lab.nic('eth1', 'lan');
    const eth1 = await eventually(() => client.device('eth1'));
    await eventually(async () => (await client.get(eth1, 'State')) === 30);
    await client.call('Settings', 'Settings.AddConnection2', 'a{sa{sv}}ua{sv}', { connection }, 0x22, {});
    await nmcli(lab, 'device connect eth0');
    await hasAddresses(lab, 'eth0', '198.51.100.50/24');
    assert.deepEqual([lab.files.list(PROFILES), await client.get(eth1, 'State')], [['eth0.nmconnection'], 30]);

    const options = { persist: v('s', 'volatile') };
    const [profile, active] = await client.call(
      '',
      'AddAndActivateConnection2',
      'a{sa{sv}}ooa{sv}',
      {},
      eth0,
      '/',
      options,
    );
    await eventually(async () => (await client.get(active, 'State')) === 2);
    await client.call('', 'DeactivateConnection', 'o', active);
    await eventually(async () => !(await client.get('Settings', 'Connections')).includes(profile));
  });

  test('tells nmcli why an activation failed, or what it waits for', async (lab) => {
    const { server } = await serve(lab);
    await server.stop();
    await nmcli(
      lab,
      'connection add type ethernet con-name a ifname eth0 autoconnect no ipv4.dhcp-timeout 1 ipv6.method disabled',
    );
    const { status, stderr } = await lab.run('nmcli connection up a');
    assert.equal(status, 4);
    assert.match(stderr, /IP configuration could not be reserved/);

    await nmcli(lab, 'connection add type bridge con-name b ifname br0 autoconnect no');
    assert.match(await nmcli(lab, 'connection up b'), /waiting for (slaves|ports)/);
    await nmcli(lab, 'connection add type macvlan con-name c ifname mv0 dev lo mode bridge autoconnect no');
    assert.match((await lab.run('nmcli connection up c')).stderr, /activation failed: .*mv0/);
  });

  test('a reapply answers once the new static addresses can be used', async (lab) => {
    lab.profile('uplink', uplink());
    await serve(lab);
    await hasAddresses(lab, 'eth0', '198.51.100.20/24');
    const change = async (properties: string) => {
      await nmcli(lab, `device modify eth0 ${properties}`);
      return lab.addresses('eth0');
    };
    assert.deepEqual(await change('ipv4.dad-timeout 2000 ipv4.addresses 203.0.113.20/24'), ['203.0.113.20/24']);
    await lab.sysctl('net/ipv6/conf/eth0/dad_transmits', 10);
    assert.deepEqual(await change('ipv6.method manual ipv6.addresses 2001:db8::20/64'), [
      '203.0.113.20/24',
      '2001:db8::20/64',
    ]);
  });

  test('a reapply is answered even if the device is disconnected under it', async (lab) => {
    lab.profile('uplink', uplink());
    await serve(lab);
    await hasAddresses(lab, 'eth0', '198.51.100.20/24');
    const reapplied = nmcli(lab, 'device modify eth0 ipv4.dad-timeout 30000 ipv4.addresses 203.0.113.20/24');
    await hasAddresses(lab, 'eth0');
    await nmcli(lab, 'device disconnect eth0');
    await reapplied;
    assert.deepEqual(await lab.addresses('eth0'), []);
  });

  test('sets global DNS, reads counters, and describes software links', async (lab) => {
    lab.profile('uplink', uplink());
    const { client, eth0 } = await serve(lab);
    const domains = { '*': v('a{sv}', { servers: v('as', ['198.51.100.77']) }) };
    const dns = { searches: v('as', ['example.org']), domains: v('a{sv}', domains) };
    await client.set('', 'GlobalDnsConfiguration', 'a{sv}', dns);
    assert.deepEqual(await client.get('', 'GlobalDnsConfiguration'), dns);
    await eventually(() => assert.match(lab.files.read('/run/NetworkManager/resolv.conf'), /198.51.100.77/));

    await client.set(eth0, 'RefreshRateMs', 'u', 200);
    const sent = await client.get(eth0, 'TxBytes');
    await lab.run(['bash', '--norc', '-c', ': </dev/tcp/198.51.100.1/9']);
    await eventually(async () => (await client.get(eth0, 'TxBytes')) > sent);

    await nmcli(
      lab,
      'connection add type vxlan ifname vx0 id 77 remote 198.51.100.9 dev eth0 destination-port 4789 ip4 198.18.0.1/24',
    );
    await nmcli(lab, 'connection add type macvlan ifname mv0 dev eth0 mode bridge ip4 198.18.1.1/24');
    const facts = async (name, ...keys) => {
      const device = await eventually(() => client.device(name));
      return Promise.all(keys.map((key) => client.get(device, key)));
    };
    assert.deepEqual(await facts('vx0', 'Id', 'Group', 'DstPort', 'Parent'), [77, '198.51.100.9', 4789, eth0]);
    assert.deepEqual(await facts('mv0', 'Mode', 'Tap', 'Parent'), ['bridge', false, eth0]);
    assert.match(await nmcli(lab, '-f all device show'), /vxlan.*macvlan|macvlan.*vxlan/s);
  });
});
