// Wi-Fi against real hostapd, on the kernel's simulated radios. One boot runs every case.
import assert from 'node:assert/strict';
import { after, afterEach, describe, test } from 'node:test';
import { PEAP, PKI, TLS } from '../../support/authenticator.ts';
import { PROFILES } from '../../support/lab.ts';
import {
  air,
  endProcess,
  HOME,
  joins,
  machine,
  nmcli,
  otherStation,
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

describe('the runner', () => {
  afterEach(reset);

  const NETWORKS = {
    'an open network': 'ssid=cafe',
    OWE: 'ssid=enhanced|[wifi-security]|key-mgmt=owe',
    'WPA3 personal': 'ssid=modern|[wifi-security]|key-mgmt=sae|psk=short',
    'a hidden network': `hidden=true|${HOME.replace('home', 'attic')}`,
    'WPA3 enterprise':
      'ssid=campus|[wifi-security]|key-mgmt=wpa-eap|pmf=3|[802-1x]|eap=pwd;|identity=anna|password=correct horse',
    'WPA2 enterprise': `ssid=campus|[wifi-security]|key-mgmt=wpa-eap|pmf=1|[802-1x]|${PEAP.with(1, 'identity=anna').join('|')}|password=correct horse`,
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

  test('tells apart a wrong password of each kind, a false server, other security and an absent network', async () => {
    const cases: [string, RegExp][] = [
      [HOME.replace('sesame', 'barley'), /wlan0: the password for 'home' was rejected/],
      [NETWORKS['WPA3 personal'].replace('short', 'wrong'), /wlan0: the password for 'modern' was rejected/],
      [NETWORKS['WPA3 enterprise'].replace('horse', 'mule'), /wlan0: cannot log in to 'campus': the credentials were/],
      [HOME.replace('home', 'campus'), /'campus' is in range, but .* set wifi-security.key-mgmt=wpa-eap/],
      [
        NETWORKS['WPA2 enterprise'].replace('campus.pem', 'stranger.pem'),
        /'campus': the server's certificate .* was refused/,
      ],
      ['ssid=caffe', /wlan0: the network 'caffe' is not in range; did you mean 'cafe'\?/],
    ];
    for (const [lines, expected] of cases) {
      await store('only', lines);
      const { status, stdout } = await run();
      assert.deepEqual([status, expected.test(stdout)], [1, true], stdout);
      assert.equal(await sh('nm-configure stop >&2; pidof wpa_supplicant || true'), '');
    }
  });

  test('joins WPA3 enterprise with 192 bits', async () => {
    const security =
      'wpa=2 wpa_key_mgmt=WPA-EAP-SUITE-B-192 rsn_pairwise=GCMP-256 ieee80211w=2 group_mgmt_cipher=BIP-GMAC-256';
    await secondAccessPoint(
      ...`channel=6 ssid=vault ${security} ieee8021x=1 eap_server=1 eap_user_file=/run/air/users`.split(' '),
      ...[
        `ca_cert=${PKI}/campus.pem`,
        `server_cert=${PKI}/radius.example.org.pem`,
        `private_key=${PKI}/radius.example.org.key`,
      ],
    );
    await joins(`ssid=vault|[wifi-security]|key-mgmt=wpa-eap-suite-b-192|[802-1x]|${TLS.join('|')}`);
    await ping();
  });

  test('takes a random or a stable MAC address', async () => {
    const addresses = [];
    for (const policy of ['random', 'stable', 'stable']) {
      await joins(`ssid=cafe|cloned-mac-address=${policy}`);
      addresses.push(await sh('cat /sys/class/net/wlan0/address'));
      assert.match(await air('iw dev wlan1 station dump'), new RegExp(`Station ${addresses.at(-1)}`));
      await sh(
        'nm-configure stop; nm-configure flush; ip link set wlan0 down; ip link set wlan0 address 02:00:00:00:00:00',
      );
    }
    assert.equal(new Set([...addresses, '02:00:00:00:00:00']).size, 3);
    assert.equal(addresses[1], addresses[2]);
  });

  test('keeps to the band of 5 GHz', async () => {
    await secondAccessPoint('hw_mode=a', 'channel=36', 'ssid=home', ...WPA2);
    await joins(`band=a|${HOME}`);
    assert.match(await sh('iw dev wlan0 link'), /freq: 5180/);
  });

  test('says that an access point turns the card away', async () => {
    await secondAccessPoint('channel=6', 'ssid=full', 'max_num_sta=0');
    await store('only', 'ssid=full');
    assert.match((await run()).stdout, /'full' turns this card away \(status 17: it has too many stations\)/);
  });

  test('asks on the console for a password that is not stored, in server mode', async () => {
    await store('only', 'ssid=home|[wifi-security]|key-mgmt=wpa-psk|psk-flags=2');
    await sh('nm-configure --configure-and-quit >/run/said 2>&1 &');
    await machine.console.waitFor(/Enter \S*psk/, 180_000);
    machine.console.child.stdin.write('open sesame\n');
    await until('cat /run/said', /ready after/);
    await ping();
    assert.doesNotMatch(machine.console.output + (await sh(`cat /run/said ${PROFILES}/*`)), /sesame/);
  });

  test('keeps to a BSSID, and without one moves to the other access point with its address', async () => {
    await secondAccessPoint('channel=6', 'ssid=home', ...WPA2);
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

  /** Each has the lines of our profile, and those of the other station's network block. */
  const OWN_NETWORKS = {
    'an open access point that is hidden': ['mode=ap|hidden=true', 'key_mgmt=NONE', 'scan_ssid=1'],
    'an access point with SAE': [
      'mode=ap|[wifi-security]|key-mgmt=sae|psk=short',
      'key_mgmt=SAE',
      'ieee80211w=2',
      'sae_password="short"',
    ],
    'an access point with OWE': ['mode=ap|[wifi-security]|key-mgmt=owe', 'key_mgmt=OWE', 'ieee80211w=2'],
    'an ad-hoc network with WPA2': [
      'mode=adhoc|[wifi-security]|key-mgmt=wpa-psk|psk=open sesame',
      'mode=1',
      'proto=RSN',
      'pairwise=CCMP',
      'group=CCMP',
      'psk="open sesame"',
    ],
    'an open mesh': ['mode=mesh', 'mode=5', 'key_mgmt=NONE'],
  };
  for (const [name, [lines, ...block]] of Object.entries(OWN_NETWORKS)) {
    test(`starts ${name}`, async () => {
      await joins(`ssid=own|band=bg|channel=11|${lines}|${STATIC}`);
      await otherStation('ssid="own"', 'frequency=2462', 'scan_freq=2462', ...block);
      await until('ping -c 1 -w 10 198.18.0.2 || true', / 1 received/);
    });
  }

  test('forms an ad-hoc network', async () => {
    await joins(`ssid=camp|mode=adhoc|band=bg|channel=11|${STATIC}`);
    await otherStation('ssid="camp"', 'mode=1', 'frequency=2462', 'scan_freq=2462', 'key_mgmt=NONE');
    await ping('198.18.0.2');
  });

  test('forms a mesh with SAE', async () => {
    await joins(`ssid=web|mode=mesh|band=bg|channel=6|[wifi-security]|key-mgmt=sae|psk=open sesame|${STATIC}`);
    await otherStation('ssid="web"', 'mode=5', 'frequency=2437', 'key_mgmt=SAE', 'ieee80211w=2', 'psk="open sesame"');
    await ping('198.18.0.2');
  });
});

describe('the daemon', () => {
  const associations = (): Promise<string> => sh('iw dev wlan0 station dump | grep "associated at:"');

  after(reset);

  test("takes over the runner's connection with no new log-in", async () => {
    await store('absent', 'ssid=elsewhere', 'autoconnect-priority=9');
    await joins(HOME);
    const since = Number(/\d+/.exec(await associations()));
    await startDaemon();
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

  test('lists networks in nmtui, which asks for a password', async () => {
    await nmcli('connection delete home');
    await nmcli('device wifi list --rescan yes');
    await sh('mkfifo /run/keyboard; mkdir -p /dev/pts; mount -t devpts devpts /dev/pts');
    const nmtui = (network: string) =>
      sh(`${endProcess('/run/nmtui.pid')}; : >/run/screen
        TERM=vt100 script -qec 'stty rows 40 cols 80; echo $$ >/run/nmtui.pid; exec nmtui-connect ${network}' /dev/null \
          <>/run/keyboard >>/run/screen 2>&1 &`);
    await nmtui('');
    await until('cat /run/screen', /^(?=.*enhanced)(?=.*campus)/s);
    await nmtui('home');
    await until('cat /run/screen', /Password/);
    await sh("printf 'open sesame\\r' >/run/keyboard");
    await shows('connected:home');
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
