import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import type { InspectRequest } from '../../../configure/inspect/index.ts';
import { MemoryFiles, type Seed } from '../../support/memory-files.ts';
import { MAIN, manual, PROFILES, profileText, run, stored } from './fixtures.ts';

/** Holds `check` to exactly these lines, and to the exit status that they imply. */
function finds(name: string, seeds: Record<string, Seed>, expected: string[], request?: Partial<InspectRequest>) {
  test(name, async () => {
    const { lines, status } = await run('check', seeds, request);
    assert.deepEqual(lines.slice(0, -1), expected);
    assert.equal(status, expected.some((line) => line.startsWith('error')) ? 2 : 0);
  });
}

const bond = stored('bond', 'bond0', { connection: { type: 'bond' } });
const port = (controller: string, type = 'bond') =>
  stored('port', 'eth0', { connection: { master: controller, 'slave-type': type } });
const vlan = (parent: string, more = {}) =>
  stored('vlan', 'v5', { connection: { type: 'vlan' }, vlan: { id: 5, parent }, ...more });

describe('devices', () => {
  finds('a bond with a port and a VLAN is sound', { ...bond, ...port('bond0'), ...vlan('bond0') }, []);
  finds('a misspelled name gets the nearest one', stored('a', 'eht0'), [
    'error: a:4: connection.interface-name: this machine has no device eht0; did you mean eth0?',
  ]);
  finds('a name from another machine gets the list', stored('a', 'enp65s0f1'), [
    'error: a:4: connection.interface-name: this machine has no device enp65s0f1; it has eth0, eth1',
  ]);
  finds(
    'a profile that does not start by itself only warns',
    stored('a', 'eht0', { connection: { autoconnect: false } }),
    ['warning: a:4: connection.interface-name: this machine has no device eht0; did you mean eth0?'],
  );
  finds('a mistyped MAC address', stored('a', undefined, { ethernet: { 'mac-address': '02:00:00:00:01:20' } }), [
    'error: a:5: ethernet.mac-address: this machine has no device with the address 02:00:00:00:01:20; did you mean 02:00:00:00:01:02 (eth1)?',
  ]);
  finds(
    "one card's name with another's address",
    stored('a', 'eth0', { ethernet: { 'mac-address': '02:00:00:00:01:02' } }),
    [
      'error: a:4: connection.interface-name: it fits no device of this machine (eth0: it is for the MAC address 02:00:00:00:01:02, not 02:00:00:00:01:01); correct what it says of its device',
    ],
  );
  finds('a pattern that nothing matches', stored('a', undefined, { match: { 'interface-name': 'en*' } }), [
    'error: a:4: match: it fits no device of this machine (eth0: match.interface-name=en* does not hold); correct what it says of its device',
  ]);
  finds("a link that would take a card's name", stored('a', 'eth0', { connection: { type: 'dummy' } }), [
    'error: a:4: connection.interface-name: it fits no device of this machine (eth0: it is for dummy devices, not ethernet); correct what it says of its device',
  ]);
  finds(
    'the far end of a veth pair counts as a device',
    { ...stored('a', 'v0', { connection: { type: 'veth' }, veth: { peer: 'v1' } }), ...stored('b', 'v1') },
    [],
  );
  finds('an unmanaged device', { ...stored('a', 'eth0'), [MAIN]: '[keyfile]\nunmanaged-devices=eth0\n' }, [
    `error: a:4: connection.interface-name: eth0 is unmanaged: unmanaged-devices lists it (${MAIN}:2); lift that, or remove the profile`,
  ]);
  finds(
    'a profile that is not allowed',
    { ...stored('a', 'eth0'), [MAIN]: '[device]\nallowed-connections=except:id:a\n' },
    [
      'error: a:4: connection.interface-name: allowed-connections does not let it onto eth0; lift that, or remove the profile',
    ],
  );
  finds(
    'two profiles of one rank for a device',
    { ...stored('a', 'eth0'), ...stored('b', 'eth0', { connection: { timestamp: 5 } }) },
    [
      'warning: a:4: connection.interface-name: eth0 gets b instead; remove one of them, or rank them with autoconnect-priority',
    ],
  );
  finds('WireGuard with no key', stored('a', 'wg0', { connection: { type: 'wireguard' } }), [
    'error: a: wireguard.private-key: the private key is missing; add private-key=, as nothing can ask for it at boot',
  ]);
});

describe('ports and parents', () => {
  finds('a port with no controller', port('bond0'), [
    'error: port:5: connection.master: no profile is for the controller bond0; add a bond profile for it',
  ]);
  finds('a misspelled controller, which then has no port', { ...bond, ...port('bnod0') }, [
    'error: bond:3: connection.type: no profile is a port of bond0; add a profile with controller=bond0 and port-type=bond',
    'error: port:5: connection.master: no profile is for the controller bnod0; did you mean bond0?',
  ]);
  finds('a controller of another type', { ...bond, ...port('bond0', 'bridge') }, [
    "error: port:5: connection.master: this is a bridge's port, but bond is of type bond; correct the port type or the controller",
  ]);
  finds('a missing parent', vlan('eth7'), [
    'error: vlan:7: vlan.parent: this machine has no parent device eth7; did you mean eth0?',
  ]);
  finds(
    "an MTU above the parent's",
    { ...stored('a', 'eth0', { ethernet: { mtu: 1500 } }), ...vlan('eth0', { ethernet: { mtu: 9000 } }) },
    ["error: vlan:9: ethernet.mtu: the MTU 9000 is above the parent's, 1500; lower it, or raise it in a"],
  );
  finds(
    'a VLAN that is a port of its own parent',
    { ...bond, ...vlan('bond0', { connection: { type: 'vlan', master: 'bond0', 'slave-type': 'bond' } }) },
    ['error: vlan:9: vlan.parent: its parent is built on this very device; name another parent'],
  );
});

describe('addresses', () => {
  const here = manual('198.51.100.20/24');
  finds('one address on two devices', { ...stored('a', 'eth0', here), ...stored('b', 'eth1', here) }, [
    'error: a:7: ipv4.address1: 198.51.100.20 is also in b; give each device its own',
    'error: b:7: ipv4.address1: 198.51.100.20 is also in a; give each device its own',
  ]);
  finds(
    'a fallback for the same device may repeat the address',
    { ...stored('a', 'eth0', here), ...stored('b', 'eth0', { connection: { 'autoconnect-priority': -1 }, ...here }) },
    [],
  );
  finds(
    'one address twice in a profile',
    stored('a', 'eth0', manual('198.51.100.20/24', { address2: '198.51.100.20/25' })),
    ['error: a:7: ipv4.address1: 198.51.100.20 is listed twice; remove one'],
  );
  finds(
    'one key twice',
    { [`${PROFILES}/a`]: { content: `${profileText('a', 'eth0', here)}address1=198.51.100.21/24\n`, mode: 0o600 } },
    ['warning: a:7: ipv4.address1: this line has no effect, as line 8 has the same key; give each its own number'],
  );
  finds('a broadcast address', stored('a', 'eth0', manual('198.51.100.127/25')), [
    "error: a:7: ipv4.address1: 198.51.100.127/25 is the broadcast address of its network; give a host's address, or correct the prefix length",
  ]);
  finds('both ends of a /31 are hosts', stored('a', 'eth0', manual('198.51.100.0/31,198.51.100.1')), []);
  finds(
    'its own address as the gateway',
    stored('a', 'eth0', manual('198.51.100.20/24', { gateway: '198.51.100.20' })),
    ["error: a:8: ipv4.gateway: the gateway 198.51.100.20 is the profile's own address; give the router's address"],
  );
  finds('a gateway in another network', stored('a', 'eth0', manual('198.51.100.20/24,203.0.113.1')), [
    'warning: a:7: ipv4.address1: the gateway 203.0.113.1 is outside 198.51.100.0/24; correct it or the prefix length, unless it is on the link',
  ]);
  finds(
    "a hosting company's /32 and link-local gateway",
    stored('a', 'eth0', {
      ...manual('198.51.100.20/32,203.0.113.1'),
      ipv6: { method: 'manual', address1: '2001:db8::2/64,fe80::1' },
    }),
    [],
  );
  finds(
    'static IPv6 on too small an MTU',
    stored('a', 'eth0', { ethernet: { mtu: 1200 }, ipv6: { method: 'manual', address1: '2001:db8::2/64' } }),
    ['error: a:6: ethernet.mtu: IPv6 needs an MTU of 1280 or more; raise it, or switch IPv6 off'],
  );
});

describe('files', () => {
  finds('a property that is not applied', stored('a', 'eth0', { connection: { 'read-only': true } }), [
    'warning: a:5: connection.read-only: this is not applied; remove it, or use NetworkManager if the profile needs it',
  ]);
  finds('a file that others can read is still looked into', { [`${PROFILES}/a`]: profileText('a', 'eht0') }, [
    'error: a: its permissions (644) let other users in; chmod 600 it',
    'error: a:4: connection.interface-name: this machine has no device eht0; did you mean eth0?',
  ]);
  finds(
    'files whose names keep them from being read',
    { [`${PROFILES}/eth0.static`]: '', [`${PROFILES}/a~`]: '', '/etc/NetworkManager/conf.d/dns.cfg': '' },
    [
      'warning: /etc/NetworkManager/conf.d/dns.cfg: a file of this name is not read; end its name in .conf',
      'warning: eth0.static: a file of this name is not read; end its name in ',
    ],
  );
  finds(
    'networking switched off',
    { '/var/lib/NetworkManager/NetworkManager.state': '[main]\nNetworkingEnabled=false\n' },
    [
      'error: /var/lib/NetworkManager/NetworkManager.state: main.NetworkingEnabled: networking is switched off; set it to true',
    ],
  );

  test('no secret is printed, however it is misspelled', async () => {
    const { text, jsonText, json } = await run(
      'check',
      {
        ...stored('a', 'wg0', { connection: { type: 'wireguard' }, wireguard: { 'private-key': 'hunter2' } }),
        ...stored('b', undefined, {
          connection: { type: 'wifi' },
          'wifi-security': { pks: 'hunter2', psk: 'hunter2' },
        }),
        [`${PROFILES}/c`]: { content: '[802-1x]\npassword hunter2\n', mode: 0o600 },
      },
      { cmdline: 'netroot=iscsi:me:hunter2@[::eht0::x::iqn ip=eht0:dhcp' },
    );
    assert.ok(json.diagnostics.length >= 4);
    assert.doesNotMatch(text + jsonText, /hunter2/);
  });

  test('the JSON has every key', async () => {
    assert.deepEqual((await run('check', { [MAIN]: '', ...stored('a', 'eht0') }, { cmdline: 'rd.neednet=0' })).json, {
      format: 1,
      errors: 1,
      warnings: 0,
      files: [MAIN, `${PROFILES}/a.nmconnection`],
      diagnostics: [
        {
          severity: 'error',
          file: `${PROFILES}/a.nmconnection`,
          line: 4,
          subject: 'connection.interface-name',
          message: 'this machine has no device eht0',
          fix: 'did you mean eth0?',
        },
      ],
    });
  });
});

describe('FILE arguments', () => {
  const draft = (content: string, mode = 0o600) => ({
    '/proc/self/cwd': { link: '/home' },
    '/home/a.nmconnection': { content, mode, uid: 1000 },
  });
  const paths = ['/home/a.nmconnection'];
  const portText = profileText('a', 'eth0', { connection: { master: 'bond0', 'slave-type': 'bond' } });
  finds(
    'stored profiles give context, and their own faults are left out',
    { ...draft(portText), ...bond, ...stored('other', 'eht1') },
    [],
    { paths },
  );
  finds(
    'a draft stands in for the stored file of its name',
    {
      ...draft(profileText('a', 'eth1', manual('198.51.100.20/24'))),
      ...stored('a', 'eth0', manual('198.51.100.20/24')),
    },
    [],
    { paths },
  );
  finds(
    "a draft's mode is a warning",
    draft(profileText('a', 'eth0'), 0o644),
    ['warning: /home/a: its permissions (644) let other users in; chmod 600 it, or a run will skip it'],
    { paths },
  );
  finds(
    'a missing file and a folder',
    draft(''),
    [
      'error: /home: cannot read /home: is a directory; name a profile or a configuration file',
      'error: /nowhere: no such file; correct the path',
    ],
    { paths: ['/nowhere', '/home'] },
  );

  test('a controller that an ordinary user cannot see is no error', async () => {
    const files = new MemoryFiles({ ...draft(portText), ...bond });
    files.failAccess(PROFILES, 'EACCES');
    const { status, lines } = await run('check', files, { paths });
    assert.equal(status, 0);
    assert.match(lines[0] ?? '', /^warning: .*no profile is for the controller bond0; run as root/);
  });
});

describe('configuration files', () => {
  const conf = (name: string, text: string, expected: string[]) =>
    finds(
      name,
      { '/tmp/draft': text },
      expected.map((line) => line.replace(/^(\w+): /, '$1: /tmp/draft:')),
      { paths: ['/tmp/draft'] },
    );
  conf('defaults alone are no profile', '[connection]\nipv4.route-metric=5\n', []);
  conf('one that is switched off is checked all the same', '[.config]\nenable=env:other\n[main]\ndns=nnoe\nbroken\n', [
    "warning: 4: main.dns: 'nnoe' is ignored; use one of default, dnsmasq, systemd-resolved, dnsconfd, none",
    'error: 5: this line is not a section, a key or a comment; write key=value, or start a comment with #',
  ]);
  conf('a misspelled switch', '[.config]\nenabled=false\n', [
    'warning: 2: .config.enabled: unknown key; did you mean enable?',
  ]);
  conf(
    'devices and profiles that do not exist',
    '[device-a]\nmatch-device=eht0,interface-name:veth*,except:mac:02:00:00:00:01:20\nallowed-connections=id:x\n',
    [
      'warning: 2: device-a.match-device: this machine has no device eht0; did you mean eth0?',
      'warning: 2: device-a.match-device: this machine has no device with the address 02:00:00:00:01:20; did you mean 02:00:00:00:01:02 (eth1)?',
      "warning: 3: device-a.allowed-connections: no profile has the id 'x'; correct or remove it",
    ],
  );
  conf(
    'what is not applied',
    '[main]\ndhcp=dhclient\nplugins=ifcfg-suse\n[device]\nsriov-num-vfs=4\n[logging]\ndomains=DCHP\n',
    [
      "warning: 2: main.dhcp: the built-in client is used, not dhclient; move that client's options to the profiles",
      'warning: 3: main.plugins: the profiles in /etc/sysconfig/network are not read; convert them to keyfiles',
      "warning: 7: logging.domains: 'DCHP' is not a log domain; use one such as DHCP4 or ALL",
    ],
  );
  finds(
    'a value that a later file overrides, and a switch in the main file',
    {
      [MAIN]: '[.config]\nenable=no\n[keyfile]\nrename=ja\n',
      '/etc/NetworkManager/conf.d/a.conf': '[keyfile]\nrename=no\n',
    },
    [
      `warning: ${MAIN}:2: .config.enable: the main file is always read; use a file in conf.d`,
      `warning: ${MAIN}:4: keyfile.rename: 'ja' is ignored; use true or false`,
    ],
  );
});

describe('kernel arguments', () => {
  const given = (cmdline: string, expected: string[]) => finds(cmdline, {}, expected, { cmdline });
  given('ip=dhcp', []);
  given('bond=bond0:eth0,eth1:mode=802.3ad vlan=bond0.5:bond0 ip=bond0.5:dhcp', []);
  given('bridge=br0:eth0 ip=198.51.100.20::198.51.100.1:24::br0:none nameserver=198.51.100.53', []);
  given('ifname=boot0:02:00:00:00:01:02 ip=boot0:dhcp', []);
  given('quiet ip=eht0:dhcp', ['error: ip=eht0:dhcp: this machine has no device eht0; did you mean eth0?']);
  given('bond=bond0:eth0,eth9 ip=bond0:dhcp', [
    'error: bond=bond0:eth0,eth9: this machine has no device eth9; did you mean eth1?',
  ]);
  given('ifname=boot0:02:00:00:00:01:20', [
    'error: ifname=boot0:02:00:00:00:01:20: this machine has no device with the address 02:00:00:00:01:20; did you mean 02:00:00:00:01:02 (eth1)?',
  ]);
  given('ip=eth0:dchp', ["error: ip=eth0:dchp: the method 'dchp' is unknown, so 'auto' is used; did you mean 'dhcp'?"]);
  finds(
    'a stored profile that beats them',
    stored('a', 'eth0'),
    ['warning: ip=eth0:dhcp: eth0 gets a instead; remove one of them, or rank them with autoconnect-priority'],
    { cmdline: 'ip=eth0:dhcp' },
  );
});
