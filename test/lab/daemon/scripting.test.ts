// What scripts expect to follow from their requests.
import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { variant } from '../../../src/daemon/dbus/bus/message.ts';
import { CONCURRENT, eventually, labTest, PROFILES } from '../../support/lab.ts';
import { connect, nmcli, serve, shows, UPLINK_UUID, uplink, WITH_NMCLI } from '../dbus/setup.ts';
import { DISPATCHER, hasAddresses, script } from './helpers.ts';

const test = (name, body) => labTest(name, body, WITH_NMCLI);
const ETH0 = '-g GENERAL.STATE,GENERAL.CONNECTION device show eth0';
const METERED = '-g GENERAL.METERED device show eth0';

describe('requests to the daemon', CONCURRENT, () => {
  test("deleting a card's last profile leaves the card to the next one", async (lab) => {
    lab.profile('uplink', uplink());
    await Promise.all([lab.office(), lab.systemBus()]);
    await lab.daemon();
    await connect(lab);
    await nmcli(lab, 'connection delete uplink');
    await shows(lab, ETH0, '30 (disconnected)');
    await nmcli(lab, 'connection add type ethernet con-name new ifname eth0 ip4 198.51.100.21/24 gw4 198.51.100.1');
    await hasAddresses(lab, 'eth0', '198.51.100.21/24');
    assert.doesNotMatch(await nmcli(lab, '-g NAME connection'), /Wired/);
    assert.match(lab.files.read(`${PROFILES}/new.nmconnection`), /^address1=198.51.100.21\/24,198.51.100.1$/m);
  });

  test('a port or a link on a parent fails when what it needs cannot be made', async (lab) => {
    await serve(lab);
    const refused = 'bridge.mac-address 01:00:5e:00:00:01';
    await nmcli(lab, `connection add type bridge con-name switch ifname br0 autoconnect no ${refused}`);
    const uuid = await nmcli(lab, '-g connection.uuid connection show switch');
    await nmcli(lab, 'connection add type ethernet con-name port ifname eth0 autoconnect no master br0');
    await nmcli(lab, `connection add type macvlan con-name upper ifname mv0 autoconnect no mode bridge dev ${uuid}`);
    assert.equal((await lab.run('nmcli connection up port')).status, 4);
    await shows(lab, ETH0, '30 (disconnected)');
    assert.match((await lab.run('nmcli connection up upper')).stderr, /its parent 'switch' did not come up/);
  });

  test('taking a device down is answered while a pre-down script runs', async (lab) => {
    lab.profile('uplink', uplink());
    script(lab, `${DISPATCHER}/pre-down.d/drain`, 'until rm /run/drained 2>/dev/null; do sleep 0.05; done');
    const { client, eth0 } = await serve(lab);
    const requests = [
      async () => client.call('', 'DeactivateConnection', 'o', await client.get(eth0, 'ActiveConnection')),
      () => client.call(eth0, 'Device.Disconnect'),
    ];
    for (const request of requests) {
      await request();
      assert.deepEqual([await client.get(eth0, 'State'), await lab.addresses('eth0')], [110, ['198.51.100.20/24']]);
      lab.files.write('/run/drained', '');
      await shows(lab, ETH0, '30 (disconnected)');
      await nmcli(lab, 'connection up uplink');
    }
  });

  test("a loopback profile starts at once, needs no DHCP, and leaves the kernel's addresses", async (lab) => {
    await serve(lab);
    const state = '-g GENERAL.STATE device show lo';
    for (const settings of ['', 'ipv4.method manual ip4 127.0.0.1/8 ip4 198.18.0.80/32 ip6 ::1/128']) {
      await nmcli(lab, `connection add type loopback con-name service ifname lo ${settings}`);
      await shows(lab, state, '100 (connected)');
      assert.equal((await lab.addresses('lo')).includes('198.18.0.80/32'), settings !== '');
      await nmcli(lab, 'connection delete service');
      await shows(lab, state, '100 (connected (externally))');
      await hasAddresses(lab, 'lo', '127.0.0.1/8', '::1/128');
    }
  });

  test("metered follows a phone's lease, and the profile with no reapply", async (lab) => {
    lab.profile('uplink', `[connection]\nid=uplink\ntype=ethernet\ninterface-name=eth0\n[ipv6]\nmethod=disabled\n`);
    await Promise.all([lab.office('--dhcp-option-force=43,ANDROID_METERED'), lab.systemBus()]);
    await lab.daemon();
    const client = await connect(lab);
    assert.deepEqual([await nmcli(lab, METERED), await client.get('', 'Metered')], ['yes (guessed)', 3]);
    await nmcli(lab, 'connection modify uplink connection.metered no');
    assert.equal(await nmcli(lab, METERED), 'no');

    const path = await nmcli(lab, '-g NAME,DBUS-PATH connection | sed -n s/^uplink://p');
    const [settings] = await client.call(path, 'Settings.Connection.GetSettings');
    settings.connection.metered = variant('i', 1);
    const noReapply = 0x40;
    await client.call(path, 'Settings.Connection.Update2', 'a{sa{sv}}ua{sv}', settings, noReapply, {});
    assert.equal(await nmcli(lab, METERED), 'no');
    await nmcli(lab, 'device reapply eth0');
    assert.equal(await nmcli(lab, METERED), 'yes');
  });

  test('a profile that was detached in memory is deleted without its file', async (lab) => {
    lab.profile('uplink', uplink());
    const { client } = await serve(lab);
    const [path] = await client.call('Settings', 'Settings.GetConnectionByUuid', 's', UPLINK_UUID);
    await client.call(path, 'Settings.Connection.Update2', 'a{sa{sv}}ua{sv}', {}, 0x4, {});
    await nmcli(lab, 'connection delete uplink && nmcli connection reload');
    assert.equal(await nmcli(lab, '-g NAME connection'), 'lo');
    assert.equal(lab.files.read(`${PROFILES}/uplink.nmconnection`), uplink());
  });

  test('a device shows routes that were added by hand, and its counters unasked', async (lab) => {
    lab.profile('uplink', uplink());
    const { client, eth0 } = await serve(lab);
    await lab.ip('route add 203.0.113.0/24 via 198.51.100.2', 'link set eth0 mtu 1400');
    assert.match(
      await nmcli(lab, '-g IP4.ROUTE device show eth0'),
      /^dst = 198.51.100.0[^|]*\| dst = 203.0.113.0[^|]*$/,
    );
    await eventually(async () => (await client.get(eth0, 'TxBytes')) > 0);
  });
});
