import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { withDefaults } from '../../../src/config/defaults.ts';
import { compileDeviceList } from '../../../src/config/device-list.ts';
import { deviceSettings, managedVerdict } from '../../../src/config/devices.ts';
import { isListed, splitSpecs } from '../../../src/config/spec-list.ts';
import type { Profile } from '../../../src/profile/profile.ts';
import { device, ETC, load, MAIN } from './fixtures.ts';

const UUID = '7c1d1f0e-52a4-4d0b-9d55-0a6f3e2b8c11';
const profile = (more: Partial<Profile> = {}): Profile => ({
  connection: { id: 'uplink', uuid: UUID, type: 'ethernet' },
  ipv4: {},
  ipv6: {},
  ...more,
});

describe('device lists', () => {
  const card = device(
    'eth0',
    { mac: '02:00:00:00:00:0a' },
    { driver: 'e1000e', driverVersion: '6.1.0-a', s390Subchannels: '0.0.09a0,0.0.09a1' },
  );
  const matching = [
    '*',
    'eth0',
    ' eth1 ; eth0 ',
    '02:00:00:00:00:0A',
    'mac:02-00-00-00-00-0a',
    'interface-name:eth?',
    'Interface-Name:~*0',
    'interface-name:=eth0',
    'type:ethernet',
    'driver:e1000e',
    'driver:e1000e/6.*',
    's390-subchannels:0.0.9A0',
    'dhcp-plugin:internal',
    'except:type:wifi',
    'except:eth0',
    'except:type:wifi,except:mac:02:00:00:00:00:0b',
  ];
  const others = [
    '',
    'eth*',
    'ETH0',
    'eth0\\s',
    'eth1\\,eth0',
    'interface-name:=eth*',
    'interface-name:eth[0]',
    'interface-name:eth0?',
    'type:eth*',
    'driver:e1000',
    'driver:e1000e/5*',
    's390-subchannels:0.0.09a1',
    'dhcp-plugin:dhclient',
    'except:*',
    'except:type:ethernet,eth0',
    'eth1,except:type:wifi',
    'mac:nonsense,except:type:wifi',
  ];
  for (const text of [...matching, ...others]) {
    test(`'${text}' ${matching.includes(text) ? 'matches' : 'does not match'}`, () => {
      assert.equal(isListed(compileDeviceList(splitSpecs(text)), card), matching.includes(text));
    });
  }

  test('details are read only by a spec that needs them', () => {
    const costly = {
      name: 'eth0',
      type: 'ethernet',
      get details(): never {
        throw new Error('read');
      },
    };
    assert.equal(isListed(compileDeviceList(['type:wifi', 'eth1', 'mac:02:00:00:00:00:0a']), costly), false);
  });
});

describe('[connection*] defaults', () => {
  const metricOf = (seeds: Parameters<typeof load>[0], name = 'eth0') =>
    withDefaults(profile(), device(name), load(seeds).config).ipv4?.['route-metric'];
  const rule = (suffix: string, metric: number | '') => `[connection${suffix}]\nipv4.route-metric=${metric}\n`;

  test('go top to bottom in a file, later files first, and [connection] last', () => {
    assert.equal(metricOf(rule('', 1) + rule('-a', 2) + rule('-b', 3)), 2);
    assert.equal(metricOf({ [MAIN]: rule('-a', 2), [`${ETC}/x.conf`]: rule('', 1) + rule('2', 4) }), 4);
    assert.equal(metricOf({ [MAIN]: rule('-a', 2), [`${ETC}/x.conf`]: rule('', 1) }), 2);
  });

  test('a section that a later file extends keeps its place', () => {
    assert.equal(metricOf({ [MAIN]: rule('-a', 2) + rule('-b', 3), [`${ETC}/x.conf`]: rule('-b', 4) }), 2);
  });

  test('stop-match ends the search for matching devices only, and so does an empty value', () => {
    const text = `[connection-a]\nmatch-device=eth0\nstop-match=yes\n${rule('', 1)}`;
    assert.deepEqual([metricOf(text), metricOf(text, 'eth1')], [undefined, 1]);
    assert.equal(metricOf(rule('-a', '') + rule('', 1)), undefined);
    assert.equal(metricOf(`${rule('-a', 2)}match-device=\n${rule('', 1)}`), 1);
  });

  test('fill only what the profile leaves open', () => {
    const { config, messages } = load(`[connection]
ipv4.route-metric=9
ipv6.route-metric=9
ipv4.dhcp-send-hostname=0
ipv6.dhcp-send-hostname=0
ipv6.addr-gen-mode=1
ethernet.mtu=1400
infiniband.mtu=2044
hostname.from-dhcp=0
connection.autoconnect-slaves=0
connection.autoconnect-ports=1`);
    const own = profile({
      ipv4: { 'route-metric': 0, 'dhcp-send-hostname': true },
      ipv6: { 'route-metric': -1, 'addr-gen-mode': 2 },
    });
    assert.deepEqual(messages, []);
    assert.deepEqual(withDefaults(own, device('eth0'), config), {
      connection: { ...own.connection, 'autoconnect-ports': 1 },
      ipv4: own.ipv4,
      ipv6: { 'route-metric': 9, 'addr-gen-mode': 1, 'dhcp-send-hostname': false },
      ethernet: { mtu: 1400 },
      hostname: { 'from-dhcp': 0 },
    });
    assert.equal(withDefaults({ connection: own.connection }, device('eth0'), config).ipv4, undefined);
  });

  test('a bad value, or a property that takes no default, is a warning', () => {
    const { config, messages } = load('[connection]\nipv4.method=manual\nipv4.route-metric=low');
    assert.deepEqual(
      messages.map((message) => message.split(': ', 2).join(' ')),
      [`${MAIN}:2 connection.ipv4.method`, `${MAIN}:3 connection.ipv4.route-metric`],
    );
    assert.deepEqual(withDefaults(profile(), device('eth0'), config), profile());
  });
});

describe('[device*] settings', () => {
  test('each key is looked up on its own', () => {
    const { config } = load(
      '[device]\ncarrier-wait-timeout=1\nkeep-configuration=no\n[device-a]\nmatch-device=eth0\ncarrier-wait-timeout=2',
    );
    const [eth0, eth1] = ['eth0', 'eth1'].map((name) => deviceSettings(config, device(name)));
    assert.deepEqual([eth0?.carrierWaitTimeout, eth0?.keepConfiguration, eth1?.carrierWaitTimeout], [2, false, 1]);
  });

  test('an empty or bad value ends the search, and leaves the built-in default', () => {
    const { config } = load(
      '[device-a]\nmatch-device=eth0\nmanaged=\ncarrier-wait-timeout=soon\n[device]\nmanaged=0\ncarrier-wait-timeout=5\n',
    );
    const outcome = (name: string) => [
      managedVerdict(config, device(name)).managed,
      deviceSettings(config, device(name)).carrierWaitTimeout,
    ];
    assert.deepEqual(outcome('eth0'), [true, 6000]);
    assert.deepEqual(outcome('eth1'), [false, 5]);
  });

  test('ignore-carrier comes from [device], then [main], then the type', () => {
    const { config } = load(
      '[main]\nignore-carrier=eth0,eth1,except:interface-name:br1\n[device]\nmatch-device=eth1\nignore-carrier=no',
    );
    const devices = [
      device('eth0'),
      device('eth1'),
      device('eth2'),
      device('br0', { type: 'bridge' }),
      device('br1', { type: 'bridge' }),
    ];
    assert.deepEqual(
      devices.map((facts) => deviceSettings(config, facts).ignoreCarrier),
      [true, false, false, true, false],
    );
  });

  test('allowed-connections picks by name, UUID and origin', () => {
    const generated = profile({ user: { data: { 'org.freedesktop.NetworkManager.origin': 'nm-initrd-generator' } } });
    const allowed = (line: string) =>
      [profile(), generated].map(deviceSettings(load(`[device]\n${line}`).config, device('eth0')).allows);
    assert.deepEqual(allowed(''), [true, true]);
    assert.deepEqual(allowed('allowed-connections=except:origin:nm-initrd-generator'), [true, false]);
    assert.deepEqual(allowed(`allowed-connections=id:other,uuid:${UUID}`), [true, true]);
    assert.deepEqual(allowed('allowed-connections=id:other'), [false, false]);
  });

  test('an initrd invents no profile', () => {
    assert.equal(deviceSettings(load('', { configureAndQuit: 'initrd' }).config, device('eth0')).autoDefault, false);
  });
});

describe('whether a device is managed', () => {
  const verdict = (seeds: Parameters<typeof load>[0], udev = {}, choice?: boolean, name = 'eth0') => {
    const { managed, by } = managedVerdict(load(seeds).config, device(name, {}, { udev }), choice);
    return `${managed} ${by}`;
  };

  test('unmanaged-devices beats the user, who beats [device], which beats udev', () => {
    const marked = { NM_UNMANAGED: '1' };
    assert.equal(
      verdict('[keyfile]\nunmanaged-devices=eth0\n[device]\nmanaged=1', {}, true),
      'false unmanaged-devices',
    );
    assert.equal(verdict('[device]\nmanaged=0', marked, true), 'true user');
    assert.equal(verdict('[device]\nmanaged=1', marked), 'true device-section');
    assert.equal(verdict('[keyfile]\nunmanaged-devices=except:interface-name:eth0', marked), 'false udev');
    assert.equal(verdict(''), 'true default');
  });

  test('ID_NET_MANAGED_BY counts unless NM_UNMANAGED is set', () => {
    assert.equal(verdict('', { ID_NET_MANAGED_BY: 'io.systemd.Network' }), 'false udev');
    assert.equal(verdict('', { ID_NET_MANAGED_BY: 'org.freedesktop.NetworkManager' }), 'true udev');
    assert.equal(verdict('', { ID_NET_MANAGED_BY: 'io.systemd.Network', NM_UNMANAGED: '0' }), 'true udev');
  });

  test('nothing is decided before udev has finished', () => {
    assert.equal(managedVerdict(load('').config, device('eth0', {}, { initialized: false }), true).by, 'udev-pending');
  });

  test('the reason names the line', () => {
    const { reason } = managedVerdict(load('\n[device-x]\nmanaged=no').config, device('eth0'));
    assert.equal(reason, `[device-x] sets managed=false (${MAIN}:3)`);
  });

  test("ifupdown keeps its devices where Debian's plug-in is on", () => {
    const interfaces = {
      '/etc/network/interfaces':
        'source interfaces.d/*\nsource ./interfaces\niface lo inet loopback\n#iface eth3 inet dhcp',
      '/etc/network/interfaces.d/br': 'iface br0 inet dhcp\n  bridge_ports eth0 \\\n eth1\n',
    };
    const debian = { ...interfaces, [MAIN]: '[main]\nplugins=ifupdown,keyfile' };
    assert.deepEqual(
      ['br0', 'eth0', 'eth1', 'eth3', 'lo'].map((name) => verdict(debian, {}, undefined, name)),
      ['false ifupdown', 'false ifupdown', 'false ifupdown', 'true default', 'true default'],
    );
    assert.equal(verdict(interfaces), 'true default');
    assert.equal(verdict({ ...debian, [`${ETC}/a.conf`]: '[ifupdown]\nmanaged=true' }), 'true default');
  });
});
