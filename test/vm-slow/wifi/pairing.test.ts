// Wi-Fi Direct and WPS, against real wpa_supplicant and hostapd on the kernel's simulated radios.
import assert from 'node:assert/strict';
import { afterEach, describe, test } from 'node:test';
import { MANAGER, NM } from '../../lab/dbus/setup.ts';
import { PROFILES } from '../../support/lab.ts';
import {
  air,
  machine,
  nmcli,
  ping,
  reset,
  run,
  STATIC,
  secondAccessPoint,
  sh,
  shows,
  startDaemon,
  store,
  until,
  WPA2,
} from './guest.ts';

describe('Wi-Fi Direct', () => {
  const CLI = 'wpa_cli -p /run/air/wpa -i wlan3';
  const PIN = '12345670';
  afterEach(reset);

  /** Starts a group that accepts us by `command`, and gives its owner's device address. */
  async function startPrinter(command: string): Promise<string> {
    await air(`printf '%s\\n' ctrl_interface=/run/air/wpa p2p_no_group_iface=1 device_name=printer >/run/air/wlan3.conf
      wpa_supplicant -B -i wlan3 -c /run/air/wlan3.conf -P /run/air/wlan3.pid; ip address replace 198.18.0.2/24 dev wlan3`);
    const [, peer] = /p2p_device_address=(.*)/.exec(await air(`${CLI} status`));
    await air('wpa_cli -p /run/air/wpa -i p2p-dev-wlan3 p2p_group_add freq=2437');
    await until(`${CLI} status`, /mode=P2P GO/);
    await air(`${CLI} ${command}`);
    return peer;
  }

  async function runWith(lines: string) {
    const text = `[connection]|type=wifi-p2p|[wifi-p2p]|${lines}|${STATIC}|[ipv6]|method=disabled|`;
    await machine.write(`${PROFILES}/peer.nmconnection`, text.replaceAll('|', '\n'), 0o600);
    return run();
  }

  test('the runner names a peer that is absent', async () => {
    const { status, stdout } = await runWith('peer=02:00:00:00:99:00');
    assert.deepEqual([status, /peer 02:00:00:00:99:00 is not in range after 30 s/.test(stdout)], [1, true], stdout);
  });

  for (const [name, command, lines] of [
    ['push button', 'wps_pbc', ''],
    ['a PIN', `wps_pin any ${PIN}`, `wps-method=8|wps-pin=${PIN}|[connection]|interface-name=p2p-dev-wlan0`],
  ]) {
    test(`the runner joins a group by ${name}`, async () => {
      const { status, stdout } = await runWith(`peer=${await startPrinter(command)}|${lines}`);
      assert.equal(status, 0, stdout);
      await ping('198.18.0.2');
    });
  }

  test('clients find a peer on the P2P device, and connect to it there', async () => {
    const peer = await startPrinter('wps_pbc');
    const showsP2p = (state: string) =>
      until('nmcli -t device || true', new RegExp(`^p2p-dev-wlan0:wifi-p2p:${state}$`, 'm'));
    const bus = (verb: string, path: string, rest: string) => `busctl ${verb} ${NM} ${path} ${NM}${rest}`;
    await store('cafe', 'ssid=cafe');
    await startDaemon();
    await shows('connected:cafe');
    await showsP2p('disconnected:');
    const device = await nmcli('-g GENERAL.DBUS-PATH device show p2p-dev-wlan0');
    for (const refused of [
      'nmcli device set p2p-dev-wlan0 managed no; nmcli device disconnect p2p-dev-wlan0',
      bus('call', device, ".Device.WifiP2P StartFind 'a{sv}' 1 timeout i 601"),
    ])
      assert.notEqual((await machine.run(refused)).status, 0);
    await shows('connected:cafe');

    await sh(bus('call', device, ".Device.WifiP2P StartFind 'a{sv}' 0"));
    await until(bus('get-property', device, '.Device.WifiP2P Peers'), /^ao 1 /);
    await sh(bus('call', device, '.Device.WifiP2P StopFind'));
    const [path] = /\/org[^"]*/.exec(await sh(bus('get-property', device, '.Device.WifiP2P Peers')));
    const described = await sh(bus('get-property', path, '.WifiP2PPeer Name HwAddress'));
    assert.equal(described, `s "printer"\ns "${peer.toUpperCase()}"`);

    const settings = '2 ipv4 1 method s link-local ipv6 1 method s disabled';
    await sh(bus('call', MANAGER, ` AddAndActivateConnection 'a{sa{sv}}oo' ${settings} ${device} ${path}`));
    await showsP2p('connected:printer');
    await nmcli('device disconnect p2p-dev-wlan0');
    await showsP2p('disconnected:');

    await air(`${CLI} wps_pbc`);
    await nmcli('connection modify printer ifname p2p-dev-wlan0 ipv4.method manual ipv4.addresses 198.18.0.1/24');
    await nmcli('connection up printer ifname p2p-dev-wlan0');
    assert.equal(await nmcli('-g IP4.ADDRESS device show p2p-dev-wlan0'), '198.18.0.1/24');
    await ping('198.18.0.2');
  });
});

describe('WPS', () => {
  const SECURED = 'ssid=router|[wifi-security]|key-mgmt=wpa-psk';
  const pushButton = () => air('hostapd_cli -p /run/air/hostapd -i wlan2 wps_pbc');
  const startRouter = () =>
    secondAccessPoint('channel=6', 'ssid=router', ...WPA2, 'eap_server=1', 'wps_state=2', 'config_methods=push_button');
  afterEach(reset);

  async function hasJoinedAndSaved(): Promise<void> {
    await shows('connected:router');
    await ping();
    assert.match(await sh(`cat ${PROFILES}/router.nmconnection`), /^psk=open sesame$/m);
    assert.doesNotMatch(await sh('cat /run/daemon.log'), /sesame/);
  }

  test('a user connects with no password once the button is pushed, unless WPS is switched off', async () => {
    await startRouter();
    await store('router', SECURED, 'autoconnect=false');
    await startDaemon();
    await until('nmcli -t -f SSID device wifi list || true', /^router$/m);
    const isRefused = async () =>
      assert.match((await machine.run('nmcli connection up router')).stderr, /Secrets were required/);
    await isRefused();
    await pushButton();
    await nmcli('device wifi list --rescan yes');
    await nmcli('connection modify router wifi-sec.wps-method 1');
    await isRefused();
    await nmcli('connection modify router wifi-sec.wps-method 0');
    await sh('nmcli connection up router');
    await hasJoinedAndSaved();
  });

  test('a profile that asks for the push button waits for it', async () => {
    await startRouter();
    await store('router', `${SECURED}|wps-method=4`);
    await startDaemon();
    await until('cat /run/daemon.log', /WPS: asking 02:00:00:00:02:00/);
    await pushButton();
    await hasJoinedAndSaved();
  });
});
