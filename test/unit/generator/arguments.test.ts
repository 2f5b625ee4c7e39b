import assert from 'node:assert/strict';
import { test } from 'node:test';
import { splitCmdline } from '../../../generator/cmdline.ts';
import { generated } from '../../support/generated.ts';

const STATIC = 'ip=198.51.100.20::198.51.100.1:24::eth0:none';
const MAC = '02:00:5e:10:00:07';
const texts = (cmdline) => generated(cmdline).profiles.map(({ path, text }) => `${path}\n${text}`);

function quiet(cmdline) {
  const outcome = generated(cmdline);
  assert.deepEqual(outcome.warnings, []);
  return outcome;
}

test('a command line splits as the kernel splits it', () => {
  assert.deepEqual(splitCmdline(' a\tb=1  c="x y" "d=e f" g=h"i j"k -- ip=dhcp\n'), [
    'a',
    'b=1',
    'c=x y',
    'd=e f',
    'g=h"i j"k',
  ]);
  assert.deepEqual(splitCmdline("a='b c' d=\"open end\n"), ["a='b", "c'", 'd=open end']);
  assert.deepEqual(splitCmdline('a\u00a0b --x'), ['a\u00a0b', '--x']);
  assert.deepEqual(splitCmdline('\n'), []);
});

test('ip=dhcp gives this profile', () => {
  const [{ path, text }] = quiet('ro quiet rd.break rd.retry=9 ip=dhcp').profiles;
  assert.equal(path, '/run/NetworkManager/system-connections/default_connection.nmconnection');
  assert.deepEqual(
    text
      .replace(/^uuid=[0-9a-f-]{36}$/m, 'uuid')
      .split('\n\n')
      .map((block) => block.trim().split('\n').join(' ')),
    [
      '[connection] id=Wired Connection uuid type=ethernet autoconnect-priority=-100 autoconnect-retries=1 multi-connect=3',
      '[ethernet]',
      '[ipv4] dhcp-timeout=90 may-fail=false method=auto',
      '[ipv6] dhcp-timeout=90 method=auto',
      '[proxy]',
      '[user] nm-configure.source=arguments org.freedesktop.NetworkManager.origin=nm-initrd-generator',
    ],
  );
});

test("the kernel's ten fields are all kept", () => {
  const { byName, hostname } = quiet(
    'ip=198.51.100.20:198.51.100.9:198.51.100.1:255.255.255.0:node7:eth0:off::203.0.113.53:198.51.100.123',
  );
  assert.equal(hostname, 'node7');
  assert.deepEqual(byName.eth0.ipv4, {
    method: 'manual',
    'may-fail': false,
    addresses: [{ address: '198.51.100.20', length: 24 }],
    gateway: '198.51.100.1',
    dns: ['203.0.113.53'],
  });
  assert.equal(byName.eth0.user.data['nm-configure.next-server'], '198.51.100.9');
  assert.equal(byName.eth0.user.data['nm-configure.ntp-servers'], '198.51.100.123');
  assert.equal(byName.eth0.user.data['nm-configure.peer'], undefined);
  assert.equal(
    quiet('ip=:::::eth0:dhcp:::198.51.100.123').byName.eth0.user.data['nm-configure.ntp-servers'],
    '198.51.100.123',
  );
  assert.equal(
    quiet('ip=198.51.100.20:203.0.113.9::32::eth0:off').byName.eth0.user.data['nm-configure.peer'],
    '203.0.113.9',
  );
});

for (const [spelling, meaning] of [
  ['ip=bootp', 'ip=dhcp'],
  [`ip=eth0:dhcp::[${MAC}]`, `ip=eth0:dhcp::${MAC}`],
  ['ip=both', 'ip=dhcp'],
  ['nfsaddrs=:::::eth0:dhcp:::', 'ip=eth0:dhcp'],
  ['ip=0.0.0.0:0.0.0.0:0.0.0.0:0.0.0.0::eth0:dhcp', 'ip=eth0:dhcp'],
  ['ip=eth0:either6', 'ip=eth0:auto6'],
  ['ip=on,dhcp6', 'ip=auto'],
  ['ip=eth0:dhcp ip=eth0:dhcp6', 'ip=eth0:dhcp,dhcp6'],
  ['ip=eth0:dhcp6 ip=eth0:dhcp', 'ip=eth0:dhcp,dhcp6'],
  ['ip=dhcp ip=auto6 ip=auto6', 'ip=dhcp,dhcp6'],
  [`ip=${MAC}:dhcp:9000`, 'ip=02-00-5e-10-00-07:dhcp:9000'],
  [`ip=198.51.100.20:::24::${MAC}:none`, 'ip=198.51.100.20:::24::02-00-5e-10-00-07:none'],
  [`bond=b0:${MAC},eth1:mode=1:9000`, 'bond=b0:02-00-5e-10-00-07,eth1:mode=active-backup:9000'],
  [
    `rd.ethtool=${MAC}:on rd.route=203.0.113.0/24::${MAC}`,
    'rd.route=203.0.113.0/24::02-00-5E-10-00-07 rd.ethtool=02-00-5e-10-00-07:1',
  ],
  [`${STATIC} ${STATIC}`, STATIC],
  ['rd.net.timeout.route=3 ip=on', 'ip=on rd.net.timeout.ip-required=3'],
]) {
  test(`${spelling} means ${meaning}`, () => {
    quiet(spelling);
    assert.deepEqual(texts(spelling), texts(meaning));
  });
}

for (const [cmdline, meaning, warning] of [
  ['ip=eth0:dchp', 'ip=eth0:auto', /^ip=eth0:dchp: the method 'dchp' is unknown.*did you mean 'dhcp'\?/],
  ['ip=eth0', 'ip=auto', /write ip=eth0:dhcp$/],
  ['ip=198.51.100.20', 'ip=auto', /for a static address write/],
  ['ip=all:dhcp', 'ip=dhcp', /is not 'all'/],
  ['ip=[2001:db8::20]:::::eth0:link6', 'ip=[2001:db8::20]:::::eth0:none', /keeping the address/],
  ['bond=bond0:eth0 ip=eth0:dhcp', 'bond=bond0:eth0', /^ip=eth0:dhcp: .* is a port; give it to 'bond0'/],
  ['ip=dhcp,link6', 'ip=auto', /do not combine/],
  ['ip=dhcp rd.net.timout.dhcp=5', 'ip=dhcp', /did you mean 'rd.net.timeout.dhcp'/],
  ['rd.neednt=1', 'quiet', /did you mean 'rd.neednet'/],
  ['ip=dhcp rd.net.timeout.dhcp=5s', 'ip=dhcp', /whole number of seconds/],
  [`${STATIC}:[2001:db8::53]:203.0.113.53`, `${STATIC}:203.0.113.53`, /name server '2001:db8::53': IPv6 is off/],
  [`${STATIC}:203.0.113.300:203.0.113.53`, `${STATIC}:203.0.113.53`, /name server '203.0.113.300'/],
  [`${STATIC}:9000:02:00`, `${STATIC}:9000`, /MAC address '02:00'/],
  [
    'ip=198.51.100.20::[2001:db8::1]:24::eth0:none',
    'ip=198.51.100.20:::24::eth0:none',
    /gateway '2001:db8::1'.*family/,
  ],
  ['ip=198.51.100.20::198.51.100.1:24:a_b:eth0:none', STATIC, /host name 'a_b'/],
  ['ip=198.51.100.20::198.51.100.1:255.0.255.0::eth0:none', STATIC, /has gaps and counts as \/24/],
  ['ip=2001:db8::20::2001:db8::1:64::eth0:none', 'quiet', /brackets, as in \[2001:db8::20\]/],
  [
    'ip=[2001:db8::20]::2001:db8::1:64::eth0:none',
    'ip=[2001:db8::20]::[2001:db8::1]:64::eth0:none',
    /gateway has no brackets/,
  ],
  ['ip=eth0:dhcp:2001:db8::53', 'ip=eth0:dhcp:[2001:db8::53]', /brackets, as in \[2001:db8::53\]/],
  ['ip=dhcp rd.route=2001:db8:9::/48:[2001:db8::1]', 'ip=dhcp', /network has no brackets/],
  ['ip=dhcp rd.route=203.0.113.0/24:[2001:db8::1]', 'ip=dhcp', /gateway '2001:db8::1' is not an IPv4/],
  ['ip=dhcp BOOTIF=01-02', 'ip=dhcp', /not an Ethernet address/],
  ['ip=eth0:dhcp ip=eth0:none', 'ip=eth0:none', /switches off IPv4/],
  ['bridge=br0:br0,eth0', 'bridge=br0:br0,eth0', /would contain itself/],
  ['vlan=../../x1:eth0', 'quiet', /cannot name an interface/],
  ['ib.pkey=ib0.8000', 'quiet', /hexadecimal key/],
]) {
  test(`${cmdline} gets one warning, and costs only the bad part`, () => {
    const { warnings } = generated(cmdline);
    assert.equal(warnings.length, 1, warnings.join('\n'));
    assert.match(warnings[0], warning);
    assert.deepEqual(texts(cmdline), texts(meaning));
  });
}

test('a route of a family that is off is written, with a warning', () => {
  const { byName, warnings } = generated('ip=eth0:auto6 rd.route=203.0.113.0/24:198.51.100.1');
  assert.deepEqual(byName.eth0.ipv4.routes, [
    { destination: { address: '203.0.113.0', length: 24 }, gateway: '198.51.100.1' },
  ]);
  assert.match(warnings.join(), /IPv4 is off on 'eth0'/);
});

test('stacked links refer to each other, in any order', () => {
  const words = [
    'bond=bond0:eth1,eth0:mode=4',
    'vlan=bond0.42:bond0',
    'bridge=br0:bond0.42',
    'ip=br0:dhcp',
    'rd.neednet',
  ];
  const { byName } = quiet(words);
  assert.equal(byName.eth0.connection.controller, byName.bond0.connection.uuid);
  assert.equal(byName.eth0.user.data['nm-configure.port-order'], '1');
  assert.equal(byName.eth0.connection['wait-device-timeout'], 60_000);
  assert.equal(byName.bond0.ipv4.method, 'disabled');
  assert.equal(byName['bond0.42'].connection.controller, byName.br0.connection.uuid);
  assert.deepEqual(texts(words.toReversed()).sort(), texts(words).sort());
  const byMac = quiet(`vlan=vlan7:${MAC}`).byName;
  assert.equal(byMac.vlan7.vlan.parent, byMac[MAC.toUpperCase()].connection.uuid);
});

test('bond options that contradict each other cost themselves, not the bond', () => {
  const { byName, warnings } = generated('bond=bond0:eth0:mode=1,arp_interval=100,lacp_rate=fast,miimn=5,primary=eth0');
  assert.deepEqual(byName.bond0.bond.options, { mode: 'active-backup', primary: 'eth0' });
  assert.equal(warnings.length, 3);
});

test('a UUID follows the name and the content', () => {
  const uuid = (cmdline) => generated(cmdline).profiles[0].profile.connection.uuid;
  assert.equal(uuid('ip=eth0:dhcp'), uuid('quiet ip=eth0:dhcp ip=eth1:dhcp'));
  assert.equal(new Set(['ip=eth0:dhcp', 'ip=eth1:dhcp', 'ip=eth0:dhcp:9000'].map(uuid)).size, 3);
});

test('rd.neednet invents a profile only where none may be stored', () => {
  assert.deepEqual(generated('rd.neednet=1').names, ['default_connection']);
  assert.deepEqual(
    generated('rd.neednet=1', { '/etc/NetworkManager/system-connections': { kind: 'directory' } }).names,
    [],
  );
});

test("dracut's other time-outs map to their nearest meaning", () => {
  const { byName, configuration, hints } = quiet(
    'ip=eth0:auto6 rd.net.timeout.iflink=7 rd.net.timeout.ifup=8 rd.net.timeout.ipv6auto=9 rd.net.timeout.ipv6dad=2',
  );
  assert.equal(byName.eth0.connection['wait-device-timeout'], 7000);
  assert.equal(configuration[0].text, '[device-15-carrier-timeout]\nmatch-device=*\ncarrier-wait-timeout=8000\n');
  assert.equal(byName.eth0.ipv6['ra-timeout'], 9);
  assert.equal(hints.ip6DadTimeout, 2000);
});

for (const [cmdline, ...servers] of [
  ['root=nfs:198.51.100.9:/srv/root:ro', '198.51.100.9 2049'],
  ['root=nfs4:[2001:DB8::9]:/srv,port=20049', '2001:db8::9 20049'],
  ['root=filer.example.org:/srv/root', 'filer.example.org 2049'],
  ['root=/dev/nfs nfsroot=filer:/srv,v3,tcp', 'filer 2049'],
  ['root=/dev/nfs nfsroot=/srv ip=:198.51.100.9::::eth0:dhcp', '198.51.100.9 2049'],
  ['root=/dev/nfs nfsroot=198.51.100.9:/srv,udp'],
  ['root=nfs:/srv/root'],
  ['root=iscsi:me:p@ss@198.51.100.9::3261:0:iqn.2026-01.org.example:a@b', '198.51.100.9 3261'],
  ['root=UUID=1 netroot=iscsi:@[2001:db8::9]::::iqn.a netroot=iscsi:san::::iqn.b', '2001:db8::9 3260', 'san 3260'],
  ['netroot=iscsi rd.iscsi.firmware=1'],
  ['rd.iscsi.target.ip=198.51.100.9 rd.iscsi.target.port=860', '198.51.100.9 860'],
  ['root=/dev/nbd0 netroot=nbd:203.0.113.1:root', '203.0.113.1 10809'],
  ['root=nbd:203.0.113.1:2000:ext4', '203.0.113.1 2000'],
  ['root=live:https://me:secret@images.example.org/a:b@c.img', 'images.example.org 443'],
  ['root=live:http://[2001:db8::9]:8080/root.img', '2001:db8::9 8080'],
  ['root=cifs://me:secret@198.51.100.9:/share', '198.51.100.9 445'],
  ['rd.nvmf.discover=tcp,198.51.100.9,,8009', '198.51.100.9 8009'],
]) {
  test(`${cmdline} puts the root on the network`, () => {
    const { rootServers, networkRoot, rootFromDhcp } = quiet(cmdline).hints;
    assert.deepEqual(
      [rootServers.map(({ host, port }) => `${host} ${port}`), networkRoot, rootFromDhcp],
      [servers, true, false],
    );
  });
}

test('other roots are local, or come with the lease', () => {
  for (const root of [
    '/dev/sda1',
    'UUID=1',
    'live:CDLABEL=x',
    'block:/dev/sda',
    'zfs:pool/a',
    '8:1',
    '/dev/sda nfsroot=a:/b',
  ]) {
    assert.equal(quiet(`root=${root}`).hints.networkRoot, false, root);
  }
  for (const cmdline of ['root=dhcp', 'root=/dev/root netroot=dhcp', 'root=/dev/nfs']) {
    assert.equal(quiet(cmdline).hints.rootFromDhcp, true, cmdline);
  }
});

test('a warning about the root quotes no password', () => {
  const { warnings } = generated('netroot=iscsi:me:x:hunter2:198.51.100.9::::iqn.a');
  assert.equal(warnings.length, 1);
  assert.doesNotMatch(warnings[0], /hunter2/);
});

test("the runner's switches reach the hints", () => {
  const cmdline = `rd.net.stay rd.debug rd.net.rfc-timers=1 rd.net.handover=flush rd.neednet=1 bootdev=boot0 ifname=old:${MAC} ifname=boot0:${MAC}`;
  assert.deepEqual(quiet(cmdline).hints, {
    rootServers: [],
    rootFromDhcp: false,
    networkRoot: false,
    bootDevice: 'boot0',
    renames: [{ name: 'boot0', mac: MAC }],
    stay: true,
    handover: 'flush',
    needsNetwork: true,
    debug: true,
    rfcTimers: true,
  });
  const { hints, warnings } = generated('rd.net.handover=flush root=dhcp');
  assert.equal(hints.handover, 'keep');
  assert.match(warnings.join(), /^rd.net.handover=flush: keeping the network/);
});

test('input past a limit is cut with a warning', () => {
  const { profiles, warnings } = generated(Array.from({ length: 2100 }, (_, at) => `ip=eth${at}:dhcp`));
  assert.equal(profiles.length, 2048);
  assert.match(warnings.join(), /limit is 2048/);
  assert.match(generated([`ip=${':'.repeat(5000)}`]).warnings.join(), /more than 4096 characters/);
});
