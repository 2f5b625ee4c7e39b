import assert from 'node:assert/strict';
import { test } from 'node:test';
import { DEFAULT_FOLDERS, generateFrom, writeGenerated } from '../../../generator/index.ts';
import { bootHintsPath, NO_BOOT_HINTS, readBootHints } from '../../../src/state/boot-hints.ts';
import { ibftCard, NBFT_PATH, nbftTable, withChecksum } from '../../support/firmware-tables.ts';
import { generated } from '../../support/generated.ts';
import { MemoryFiles } from '../../support/memory-files.ts';

const [MAC, OTHER_MAC] = ['02:00:5e:10:00:07', '02:00:5e:10:00:08'];
const CARD = { mac: MAC, origin: '1', 'ip-addr': '198.51.100.20', 'prefix-len': '24', gateway: '198.51.100.1' };
const ADDRESSES = [{ address: '198.51.100.20', length: 24 }];

test('iBFT: static, DHCP, IPv6 and VLAN cards', () => {
  const { byName, warnings, hints } = generated('ip=ibft', {
    ...ibftCard(0, { ...CARD, vlan: '42', 'primary-dns': '203.0.113.53', 'secondary-dns': '0.0.0.0' }),
    ...ibftCard(1, { mac: OTHER_MAC, origin: '3', vlan: '0' }),
    ...ibftCard(2, { mac: '02:00:5e:10:00:09', origin: '3', 'ip-addr': '2001:0db8:0:0:0:0:0:20', 'prefix-len': '64' }),
  });
  assert.deepEqual(warnings, []);
  assert.deepEqual(
    [byName.ibft0.connection.type, byName.ibft0.vlan.id, byName.ibft0.ethernet['mac-address']],
    ['vlan', 42, MAC],
  );
  assert.deepEqual(byName.ibft0.ipv4, {
    method: 'manual',
    'may-fail': false,
    addresses: ADDRESSES,
    gateway: '198.51.100.1',
    dns: ['203.0.113.53'],
  });
  assert.deepEqual([byName.ibft1.ipv4.method, byName.ibft1.ipv6.method], ['auto', 'disabled']);
  assert.deepEqual([byName.ibft2.ipv4.method, byName.ibft2.ipv6.method], ['disabled', 'dhcp']);
  assert.equal(hints.networkRoot, true);
});

test('iBFT: a bad field costs that field, and a bad address or a cleared valid flag the card', () => {
  const bad = {
    ...CARD,
    gateway: 'bb.cc',
    'primary-dns': 'x',
    'secondary-dns': '203.0.113.53',
    'prefix-len': '99',
    'subnet-mask': '255.255.255.0',
  };
  const { byName, warnings } = generated('rd.iscsi.ibft', ibftCard(0, bad));
  assert.deepEqual(byName.ibft0.ipv4, {
    method: 'manual',
    'may-fail': false,
    addresses: ADDRESSES,
    dns: ['203.0.113.53'],
  });
  assert.equal(warnings.length, 3);
  for (const change of [{ 'ip-addr': 'aa.bb' }, { flags: '2' }, { mac: 'none' }]) {
    const outcome = generated('ip=ibft', ibftCard(0, { ...CARD, ...change }));
    assert.deepEqual(outcome.names, []);
    assert.match(outcome.warnings[0], /ibft\/ethernet0: ignoring this card/);
  }
});

test('iBFT: a named interface finds its entry by MAC address', () => {
  const seeds = { ...ibftCard(3, CARD), '/sys/class/net/eth0/address': `${MAC}\n` };
  const { eth0 } = generated('ip=eth0:ibft:9000', seeds).byName;
  assert.deepEqual(
    [eth0.connection.id, eth0.connection['interface-name'], eth0.ethernet.mtu],
    ['iBFT Connection 3', undefined, 9000],
  );
  assert.match(generated('ip=eth1:ibft', seeds).warnings.join(), /no interface 'eth1'/);
});

test('iscsi_ibft is loaded only when the real /sys lacks a table that was asked for', async () => {
  const files = new MemoryFiles();
  const loaded = [];
  const load = async (name) => {
    loaded.push(name);
    for (const [path, text] of Object.entries(ibftCard(0, CARD))) files.put(path, text);
  };
  await generateFrom(['ip=dhcp', 'rd.iscsi.ibft=0'], files, DEFAULT_FOLDERS, load);
  await generateFrom(['ip=ibft'], files, { ...DEFAULT_FOLDERS, sysfs: '/copy' }, load);
  assert.deepEqual(loaded, []);
  for (const _ of ['missing', 'present']) {
    const { profiles, diagnostics } = await generateFrom(['ip=ibft'], files, DEFAULT_FOLDERS, load);
    assert.deepEqual([profiles.length, diagnostics, loaded], [1, [], ['iscsi_ibft']]);
  }
});

test('a table that cannot be read is a warning', async () => {
  const files = new MemoryFiles({ [NBFT_PATH]: 'x' });
  files.failAccess(NBFT_PATH, 'EACCES');
  const { profiles, diagnostics } = await generateFrom(['ip=dhcp'], files, DEFAULT_FOLDERS);
  assert.equal(profiles.length, 1);
  assert.match(diagnostics[0].message, /cannot read .*NBFT/);
});

test('device tree: the boot path gives the link and the address, and /chosen overrides it', () => {
  const base = '/sys/firmware/devicetree/base';
  const seeds = {
    [`${base}/chosen/bootpath`]:
      '/lan@2:speed=100,duplex=full,198.51.100.9,boot,198.51.100.020,198.51.100.1,5,5,255.255.255.000\0',
    [`${base}/chosen/client-name`]: 'node7\0',
    [`${base}/lan@2/mac-address`]: Uint8Array.of(2, 0, 0x5e, 0x10, 0, 7),
  };
  const { ofw } = generated('ip=fw', seeds).byName;
  assert.deepEqual(ofw.ipv4, { method: 'manual', addresses: ADDRESSES, gateway: '198.51.100.1' });
  assert.deepEqual([ofw.ethernet.speed, ofw.ethernet.duplex, ofw.ethernet['mac-address']], [100, 'full', MAC]);
  const chosen = generated('ip=fw', { ...seeds, [`${base}/chosen/client-ip`]: Uint8Array.of(198, 51, 100, 21) });
  assert.equal(chosen.byName.ofw.ipv4.addresses[0].address, '198.51.100.21');
  const leased = generated('ip=fw', { ...seeds, [`${base}/chosen/bootp-response`]: 'x' });
  assert.deepEqual(leased.byName.ofw.ipv4, { method: 'auto', 'dhcp-hostname': 'node7' });
});

const HFI = { mac: MAC, address: '198.51.100.20', gateway: '198.51.100.1', nameServer: '203.0.113.53' };
const fromNbft = (table, cmdline = 'quiet') => generated(cmdline, { [NBFT_PATH]: table });

test('NBFT: static, DHCP and IPv6 interfaces', () => {
  const { profiles, hostname, warnings } = fromNbft(
    nbftTable([
      HFI,
      { ...HFI, mac: OTHER_MAC, origin: 3, hostname: 'node7' },
      { mac: MAC, address: '::', flags: 5 },
      { mac: MAC, address: '2001:db8::20', length: 0 },
      { ...HFI, flags: 0 },
    ]),
  );
  const [fixed, leased, advertised, fixed6] = profiles.map(({ profile }) => profile);
  assert.equal(profiles.length, 4);
  assert.equal(fixed.connection.id, 'NBFT connection HFI 1');
  assert.deepEqual(fixed.ipv4, {
    method: 'manual',
    addresses: ADDRESSES,
    gateway: '198.51.100.1',
    dns: ['203.0.113.53'],
  });
  assert.deepEqual(
    [leased.ipv4, leased.ethernet],
    [{ method: 'auto', 'dhcp-hostname': 'node7' }, { 'mac-address': OTHER_MAC }],
  );
  assert.deepEqual([advertised.ipv4.method, advertised.ipv6.method], ['disabled', 'auto']);
  assert.deepEqual(fixed6.ipv6.addresses, [{ address: '2001:db8::20', length: 64 }]);
  assert.equal(hostname, 'node7');
  assert.match(warnings.join(), /^[^,]*interface 4 has the prefix length 0/);
});

test("NBFT: VLANs share their card's profile", () => {
  const { byName, names } = fromNbft(nbftTable([{ ...HFI, vlan: 11 }, HFI, { ...HFI, mac: OTHER_MAC, vlan: 12 }]));
  assert.equal(names.length, 4);
  assert.equal(byName['NBFT connection HFI 1 VLAN 11'].vlan.parent, byName['NBFT connection HFI 2'].connection.uuid);
  assert.equal(byName['NBFT connection HFI 3 VLAN 12'].vlan.parent, byName['NBFT connection HFI 3'].connection.uuid);
  assert.equal(byName['NBFT connection HFI 3'].ipv4.method, 'disabled');
});

test('NBFT: it is left alone on request, and refused when damaged', () => {
  const table = nbftTable([HFI]);
  for (const cmdline of ['rd.nvmf.nonbft', `ifname=nbft0:${MAC}`]) assert.deepEqual(fromNbft(table, cmdline).names, []);
  for (const [damaged, cause] of [
    [table.subarray(0, 200), /cut short/],
    [table.with(200, 1 + table[200]), /checksum/],
    [withChecksum(table.with(8, 2)), /revision is 2/],
    [withChecksum(table.with(87, 200)), /run past its end/],
    [withChecksum(table.with(144, 0)), /TCP settings are missing/],
    [nbftTable([{ ...HFI, transport: 1 }]), /not TCP/],
    [nbftTable([{ ...HFI, address: '0.0.0.0' }]), /no address/],
  ]) {
    const { names, warnings } = fromNbft(damaged);
    assert.deepEqual(names, []);
    assert.match(warnings.join(), cause);
  }
});

test('what is written: private profiles, and hints that read back', async () => {
  const files = new MemoryFiles();
  const args = [
    'ip=::::node7:.a:dhcp',
    'root=nfs:filer:/srv',
    'bootdev=.a',
    `ifname=boot0:${MAC}`,
    'rd.net.dns-backend=none',
  ];
  const result = await generateFrom(args, files, DEFAULT_FOLDERS);
  assert.deepEqual(files.changes, []);
  writeGenerated(files, result, DEFAULT_FOLDERS);
  assert.deepEqual(
    files.paths().map((path) => `${path.replace('/run/NetworkManager/', '')} ${files.stat(path).mode.toString(8)}`),
    [
      'conf.d/15-carrier-timeout.conf 644',
      'conf.d/16-dns-backend.conf 644',
      'initrd/hostname 644',
      'initrd/nm-configure.json 644',
      'system-connections/_a.nmconnection 600',
    ],
  );
  assert.deepEqual(readBootHints(files, DEFAULT_FOLDERS.initrd), result.hints);
});

test('missing or damaged hints give the defaults', () => {
  assert.deepEqual(readBootHints(new MemoryFiles(), '/i'), NO_BOOT_HINTS);
  for (const text of ['{"stay":tr', 'null', '{"stay":"yes","rootServers":[7,{"host":"a","port":1e6}],"renames":{}}']) {
    assert.deepEqual(readBootHints(new MemoryFiles({ [bootHintsPath('/i')]: text }), '/i'), NO_BOOT_HINTS);
  }
});
