// Wi-Fi against real hostapd, on the kernel's simulated radios. One boot runs every case; air.sh lists the networks.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { after, afterEach, before, describe, test } from 'node:test';
import { strictBus } from '../../lab/dbus/setup.ts';
import { eventually, Lab, PROFILES, PROJECT } from '../../support/lab.ts';
import { bootShell, type Machine, PACKAGE, SLOW } from '../../vm/harness/index.ts';
import { addWireless } from '../../vm/harness/wireless.ts';

const ROUTER = '203.0.113.1';
const PATIENCE = 180_000;
const HOME = 'ssid=home|[wifi-security]|key-mgmt=wpa-psk|psk=open sesame';
const STATIC = '[ipv4]|method=manual|address1=198.18.0.1/24';
const RUN = 'nm-configure --configure-and-quit=initrd --keep-trying --cmdline=rd.net.timeout.carrier=15';

let lab: Lab;
let machine: Machine;

const sh = async (script: string): Promise<string> => (await machine.sh(script)).trimEnd();
const air = (script: string): Promise<string> => sh(`ip netns exec air sh -e <<'AIR'\n${script}\nAIR`);
const ping = (target = ROUTER): Promise<string> => sh(`ping -I wlan0 -c 1 -w 90 ${target}`);
const until = (script: string, expected: RegExp): Promise<unknown> =>
  eventually(async () => assert.match(await sh(`sleep 1; ${script}`), expected), PATIENCE);

/** `lines` follow `[wifi]`, with bars between them. */
function store(name: string, lines: string, connection = ''): Promise<void> {
  const text = `[connection]|id=${name}|type=wifi|${connection}|[ipv6]|method=disabled|[wifi]|${lines}|`;
  return machine.write(`${PROFILES}/${name}.nmconnection`, text.replaceAll('|', '\n'), 0o600);
}

/** The runner stays, so its output goes to a file. */
const run = () => machine.run(`${RUN} >/run/said 2>&1 || status=$?; cat /run/said; exit $status`);

async function joins(lines: string): Promise<void> {
  await store('only', lines);
  const { status, stdout } = await run();
  assert.equal(status, 0, stdout);
  assert.doesNotMatch(stdout, /warning/);
}

/** Starts wpa_supplicant on the other station, with these lines in its network block. */
const otherStation = (...lines: string[]): Promise<string> =>
  air(`printf '%s\\n' 'network={' ${lines.map((line) => `'${line}'`).join(' ')} '}' >/run/air/wlan3.conf
    wpa_supplicant -B -i wlan3 -c /run/air/wlan3.conf -P /run/air/wlan3.pid
    ip address replace 198.18.0.2/24 dev wlan3`);

const endProcess = (pidFile: string): string =>
  `if pid=$(cat ${pidFile} 2>/dev/null); then kill $pid || true; rm -f ${pidFile}
    while grep -qs '^State:.[^Z]' /proc/$pid/status; do sleep 0.2; done; fi`;

const reset = (): Promise<string> =>
  sh(`${['/run/daemon.pid', '/run/air/wlan2.pid', '/run/air/wlan3.pid'].map(endProcess).join('\n')}
    nm-configure stop >/dev/null; nm-configure flush >/dev/null
    rm -rf ${PROFILES}/* /run/NetworkManager /var/lib/NetworkManager
    ip link set wlan0 down; ip link set wlan0 address 02:00:00:00:00:00; ip address flush wlan0`);

before(async () => {
  lab = await Lab.open();
  machine = await bootShell(lab, [], async (root) => {
    await addWireless(root);
    root.write('/usr/local/sbin/air', readFileSync(`${PROJECT}/test/vm-slow/wifi/air.sh`), 0o755);
  });
  await machine.write('/run/dbus/bus.conf', strictBus(`${PACKAGE}/packaging/dbus/nm-configure.conf`));
  await machine.sh('air; dbus-daemon --config-file=/run/dbus/bus.conf --fork', SLOW);
});

after(() => lab.close());

describe('the runner', () => {
  afterEach(reset);

  const NETWORKS = {
    'an open network': 'ssid=cafe',
    OWE: 'ssid=enhanced|[wifi-security]|key-mgmt=owe',
    'WPA3 personal': 'ssid=modern|[wifi-security]|key-mgmt=sae|psk=short',
    'a hidden network': `hidden=true|${HOME.replace('home', 'attic')}`,
    'WPA3 enterprise':
      'ssid=campus|[wifi-security]|key-mgmt=wpa-eap|pmf=3|[802-1x]|eap=pwd;|identity=anna|password=correct horse',
    'a network with any bytes in its name and password':
      'ssid=34;10;255;36;|[wifi-security]|key-mgmt=wpa-psk|psk=a"b\\\\n $(c) #é"',
  };
  for (const [name, lines] of Object.entries(NETWORKS)) {
    test(`joins ${name}`, async () => {
      await joins(lines);
      await ping();
    });
  }

  test('joins WPA2 with a MAC address of its own, and outlives wpa_supplicant', async () => {
    await joins(`cloned-mac-address=02:00:00:00:77:01|band=bg|channel=1|powersave=2|mtu=1400|${HOME}`);
    assert.match(await air('iw dev ap2 station dump; cat /run/air/leases'), /Station 02:00:00:00:77:01/);
    assert.match(await sh('iw dev wlan0 get power_save; ip link show wlan0; ip route'), /off.*mtu 1400.*metric 600/s);
    assert.equal(await sh("grep -rls 'open sesam[e]' /run/NetworkManager /run/said /proc/[0-9]*/cmdline || true"), '');
    await sh('kill -9 $(pidof wpa_supplicant)');
    await until('iw dev wlan0 link', /SSID: home/);
    await ping();
  });

  test('tells apart a wrong password of each kind, other security and an absent network', async () => {
    const cases: [string, RegExp][] = [
      [HOME.replace('sesame', 'barley'), /wlan0: the password for 'home' was rejected/],
      [NETWORKS['WPA3 personal'].replace('short', 'wrong'), /wlan0: the password for 'modern' was rejected/],
      [NETWORKS['WPA3 enterprise'].replace('horse', 'mule'), /wlan0: cannot log in to 'campus': the credentials were/],
      [HOME.replace('home', 'campus'), /'campus' is in range, but .* set wifi-security.key-mgmt=wpa-eap/],
      ['ssid=caffe', /wlan0: the network 'caffe' is not in range; did you mean 'cafe'\?/],
    ];
    for (const [lines, expected] of cases) {
      await store('only', lines);
      const { status, stdout } = await run();
      assert.deepEqual([status, expected.test(stdout)], [1, true], stdout);
      assert.equal(await sh('nm-configure stop >&2; pidof wpa_supplicant || true'), '');
    }
  });

  test('keeps to a BSSID, and without one moves to the other access point with its address', async () => {
    const startSecond = (): Promise<string> =>
      air(`printf '%s\\n' interface=wlan2 bridge=lan hw_mode=g channel=6 ssid=home wpa=2 rsn_pairwise=CCMP \
        'wpa_passphrase=open sesame' >/run/air/wlan2.conf; hostapd -B -P /run/air/wlan2.pid /run/air/wlan2.conf`);
    await startSecond();
    await joins(`bssid=02:00:00:00:02:00|${HOME}`);
    assert.match(await sh('iw dev wlan0 link'), /Connected to 02:00:00:00:02:00/);
    await sh('nm-configure stop; nm-configure flush');

    await air('hostapd_cli -p /run/air/hostapd -i ap2 deny_acl ADD_MAC 02:00:00:00:00:00');
    await joins(HOME);
    const address = await sh('ip -4 -brief address show wlan0');
    assert.match(await sh('iw dev wlan0 link'), /Connected to 02:00:00:00:02:00/);
    await air('hostapd_cli -p /run/air/hostapd -i ap2 deny_acl CLEAR');
    await sh(endProcess('/run/air/wlan2.pid'));
    await until('iw dev wlan0 link', /Connected to 02:00:00:00:a1:02/);
    await ping();
    assert.equal(await sh('ip -4 -brief address show wlan0'), address);
  });

  test('is an access point, as a port of a bridge', async () => {
    const bridge = `[connection]|type=bridge|interface-name=br0|[bridge]|stp=false|${STATIC}|[ipv6]|method=disabled|`;
    await machine.write(`${PROFILES}/br0.nmconnection`, bridge.replaceAll('|', '\n'), 0o600);
    await store('spot', `mode=ap|${HOME.replace('home', 'spot')}`, 'master=br0|slave-type=bridge');
    const { status, stdout } = await run();
    assert.equal(status, 0, stdout);
    assert.doesNotMatch(await sh('iw dev wlan0 info'), /channel 1 /, 'that channel is crowded');
    await otherStation('ssid="spot"', 'psk="open sesame"', 'scan_freq=2437 2462');
    // ping gives up when ARP does, which may be before the other station has joined.
    await until('ping -c 1 -w 10 198.18.0.2 || true', / 1 received/);
  });

  test('forms an ad-hoc network', async () => {
    await joins(`ssid=camp|mode=adhoc|band=bg|channel=11|${STATIC}`);
    await otherStation('ssid="camp"', 'mode=1', 'frequency=2462', 'scan_freq=2462', 'key_mgmt=NONE');
    await ping('198.18.0.2');
  });

  test('joins the group of a Wi-Fi Direct peer', async () => {
    await air(`printf '%s\\n' ctrl_interface=/run/air/wpa p2p_no_group_iface=1 device_name=printer >/run/air/wlan3.conf
      wpa_supplicant -B -i wlan3 -c /run/air/wlan3.conf -P /run/air/wlan3.pid; ip address replace 198.18.0.2/24 dev wlan3`);
    const cli = 'wpa_cli -p /run/air/wpa -i wlan3';
    const [, peer] = /p2p_device_address=(.*)/.exec(await air(`${cli} status`));
    await air('wpa_cli -p /run/air/wpa -i p2p-dev-wlan3 p2p_group_add freq=2437');
    await until(`${cli} status`, /mode=P2P GO/);
    await air(`${cli} wps_pbc`);
    const text = `[connection]|type=wifi-p2p|[wifi-p2p]|peer=${peer}|${STATIC}|[ipv6]|method=disabled|`;
    await machine.write(`${PROFILES}/peer.nmconnection`, text.replaceAll('|', '\n'), 0o600);
    const { status, stdout } = await run();
    assert.equal(status, 0, stdout);
    await ping('198.18.0.2');
  });

  test('forms a mesh with SAE', async () => {
    await joins(`ssid=web|mode=mesh|band=bg|channel=6|[wifi-security]|key-mgmt=sae|psk=open sesame|${STATIC}`);
    await otherStation('ssid="web"', 'mode=5', 'frequency=2437', 'key_mgmt=SAE', 'ieee80211w=2', 'psk="open sesame"');
    await ping('198.18.0.2');
  });
});

describe('the daemon', () => {
  const nmcli = async (command: string): Promise<string> => {
    const { status, stdout, stderr } = await machine.run(`LIBNM_CLIENT_DEBUG=warning nmcli ${command}`);
    assert.deepEqual({ command, status, stderr }, { command, status: 0, stderr: '' }, await sh('cat /run/daemon.log'));
    return stdout.trimEnd();
  };
  const shows = (state: string): Promise<unknown> =>
    until('nmcli -t -f DEVICE,TYPE,STATE,CONNECTION device || true', new RegExp(`^wlan0:wifi:${state}$`, 'm'));
  const associations = (): Promise<string> => sh('iw dev wlan0 station dump | grep "associated at:"');

  after(reset);

  test("takes over the runner's connection with no new log-in", async () => {
    await store('absent', 'ssid=elsewhere', 'autoconnect-priority=9');
    await joins(HOME);
    const since = Number(/\d+/.exec(await associations()));
    await sh('nm-daemon --no-daemon >/run/daemon.log 2>&1 & echo $! >/run/daemon.pid');
    await shows('connected:only');
    await ping();
    assert.ok(Math.abs(Number(/\d+/.exec(await associations())) - since) < 1000);
  });

  test('lists, rescans and finds a hidden network', async () => {
    const list = await nmcli('-t -f IN-USE,SSID,MODE,CHAN,SECURITY device wifi list --rescan yes');
    const expected = ['*:home:Infra:1:WPA2', ' :cafe:Infra:1:', ' :modern:Infra:1:WPA3', ' :enhanced:Infra:1:OWE'];
    for (const line of [...expected, ' :campus:Infra:1:WPA2 802.1X']) assert.ok(list.split('\n').includes(line), list);
    await nmcli('device wifi rescan ssid attic');
    await until('nmcli -t -f SSID device wifi list --rescan no', /^attic$/m);
    await nmcli("device wifi connect attic password 'open sesame' hidden yes");
    await shows('connected:attic');
  });

  test('connects with a password, and saves a complete profile', async () => {
    await nmcli('device wifi connect modern password short');
    await ping();
    assert.match(await sh(`cat ${PROFILES}/modern.nmconnection`), /ssid=modern.*key-mgmt=sae.*psk=short/s);
    await nmcli('device wifi connect cafe');
    await shows('connected:cafe');
  });

  test('asks again after a wrong password', async () => {
    await nmcli('connection delete only');
    const refused = await machine.run("nmcli device wifi connect home password 'open barley'");
    assert.match(refused.stderr, /Secrets were required/);
    await sh("printf 'open wheat\\nopen sesame\\n' | nmcli --ask connection up home");
    await shows('connected:home');
    assert.match(await sh(`cat ${PROFILES}/home.nmconnection`), /^psk=open sesame$/m);
    assert.doesNotMatch(await sh('cat /run/daemon.log'), /open (sesame|barley|wheat)/);
  });

  test('follows nmcli radio and rfkill', async () => {
    const rfkill = '/sys/class/net/wlan0/phy80211/rfkill*/soft';
    await nmcli('radio wifi off');
    await shows('unavailable:');
    assert.equal(await sh(`cat ${rfkill}; ip -4 address show wlan0`), '1');
    await nmcli('radio wifi on');
    await shows('connected:.+');
    await sh(`echo 1 | tee ${rfkill}`);
    await until('nmcli -t radio wifi', /^disabled$/);
    await sh(`echo 0 | tee ${rfkill}`);
    await shows('connected:.+');
    await ping();
  });
});
