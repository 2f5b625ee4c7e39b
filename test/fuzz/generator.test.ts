import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { ARGUMENT_NAMES } from '../../generator/arguments/names.ts';
import { splitCmdline } from '../../generator/cmdline.ts';
import { toUtf8 } from '../../src/base/bytes.ts';
import { parseKeyfile } from '../../src/keyfile/parse.ts';
import { readProfile } from '../../src/profile/read.ts';
import { bootHintsPath, formatBootHints, readBootHints } from '../../src/state/boot-hints.ts';
import { ibftCard, NBFT_PATH, nbftTable, withChecksum } from '../support/firmware-tables.ts';
import { fuzzOptions } from '../support/fuzz.ts';
import { generated } from '../support/generated.ts';
import { MemoryFiles } from '../support/memory-files.ts';

const among = (words) => fc.constantFrom(...words.split(' '));
const noise = fc.oneof(
  fc.string({ unit: 'binary', maxLength: 6 }),
  fc.constantFrom(
    '',
    '../../x',
    '.',
    '[',
    ']',
    'a\n[ipv4]',
    '\\',
    ' a ',
    '__proto__',
    '\u001b[2J',
    '-1',
    '99999999999',
    'a;b',
    '#',
  ),
);
const mostly = (usual) => fc.oneof({ arbitrary: usual, weight: 9 }, noise);
const optional = (usual) => fc.oneof(fc.constant(''), mostly(usual));
const joined = (separator, ...parts) => fc.tuple(...parts).map((words) => words.join(separator));
const listOf = (item) => fc.array(item, { maxLength: 3 }).map((items) => items.join(','));

const bare = among('198.51.100.20 198.51.100.1 203.0.113.53 0.0.0.0 2001:db8::20 2001:db8::1 fe80::1 ::');
const address = fc.oneof(
  bare,
  bare.map((ip) => `[${ip}]`),
);
const mac = among('02:00:5e:10:00:07 02-00-5e-10-00-08');
const device = mostly(fc.oneof(among('eth0 eth1 bond0 br0 eth0.42 vlan7 ib0 ib0.8004 ibft0 enca10'), mac));
const method = optional(among('dhcp dhcp6 auto6 none on link6 ibft dhcp,dhcp6'));
const number = among('0 1 24 32 64 100 9000 255.255.255.0');
const bondOption = joined(
  '=',
  among('mode miimon arp_interval arp_ip_target primary updelay lacp_rate balance-slb'),
  fc.oneof(number, address, device),
);

const argument = fc.oneof(
  joined(':', device, method, optional(number), optional(mac)).map((value) => `ip=${value}`),
  joined(
    ':',
    optional(address),
    optional(address),
    optional(address),
    optional(number),
    optional(among('node7')),
    optional(device),
    method,
    optional(address),
    optional(address),
    optional(address),
  ).map((value) => `ip=${value}`),
  joined('=', among('bond bridge team'), joined(':', device, listOf(device), listOf(bondOption))),
  joined(
    '=',
    among('vlan ib.pkey bootdev ifname rd.ethtool rd.net.dhcp.client-id'),
    joined(':', device, optional(fc.oneof(device, among('on @id 01-02')))),
  ),
  joined(':', joined('/', bare, number), optional(address), optional(device)).map((value) => `rd.route=${value}`),
  joined(
    ',',
    mostly(among('qeth ctc')),
    among('0.0.0a10,0.0.0a11'),
    joined('=', among('layer2 portname'), mostly(number)),
  ).map((value) => `rd.znet=${value}`),
  joined('=', fc.constantFrom(...ARGUMENT_NAMES), fc.oneof(noise, address, number, mac, method)),
  joined('=', among('root netroot'), joined(':', among('nfs iscsi nbd live:http'), fc.oneof(address, noise), noise)),
);

const card = fc.record(
  {
    mac: mostly(mac),
    flags: mostly(among('3 1 0')),
    origin: among('1 3 4'),
    vlan: mostly(number),
    'ip-addr': mostly(bare),
    'prefix-len': mostly(number),
    'subnet-mask': mostly(number),
    gateway: mostly(bare),
    'primary-dns': mostly(bare),
  },
  { requiredKeys: ['mac', 'ip-addr'] },
);
const ibft = fc
  .array(card, { maxLength: 3 })
  .map((cards) => Object.assign({}, ...cards.map((fields, index) => ibftCard(index, fields))));

function assertSound(words, seeds) {
  const { profiles, configuration, hostname, hints, warnings } = generated(words, seeds);
  const uuids = new Set(profiles.map(({ profile }) => profile.connection.uuid));
  assert.equal(uuids.size, profiles.length);
  for (const { path, profile, text } of profiles) {
    assert.match(path, /^\/run\/NetworkManager\/system-connections\/[^./\p{Cc}][^/\p{Cc}]*\.nmconnection$/u);
    const read = readProfile(toUtf8(text), path);
    // The runner relies on both, and does not parse these files again.
    assert.deepEqual(read.profile, profile);
    assert.deepEqual(read.diagnostics, []);
    assert.ok(profile.connection.controller === undefined || uuids.has(profile.connection.controller));
  }
  for (const { text } of configuration) assert.deepEqual(parseKeyfile(text).diagnostics, []);
  assert.match(hostname ?? 'none', /^[a-z0-9.-]+$/i);
  assert.deepEqual(readBootHints(new MemoryFiles({ [bootHintsPath('/i')]: formatBootHints(hints) }), '/i'), hints);
  for (const warning of warnings) assert.doesNotMatch(warning, /\p{Cc}|there is no profile for/u);
  assert.deepEqual(generated(words, seeds).profiles, profiles);
}

test('any arguments give profiles that read back the same, inside the output folder', () => {
  fc.assert(
    fc.property(fc.array(argument, { maxLength: 8 }), fc.oneof(fc.constant({}), ibft), assertSound),
    fuzzOptions,
  );
});

test('so does any iBFT', () => {
  fc.assert(
    fc.property(ibft, (seeds) => assertSound(['ip=ibft', 'ip=02:00:5e:10:00:07:ibft'], seeds)),
    fuzzOptions,
  );
});

test('so does any Open Firmware boot path', () => {
  const words = fc.array(mostly(fc.oneof(bare, number, among('speed=10 duplex=half bootp /boot'))), { maxLength: 9 });
  const chosen = '/sys/firmware/devicetree/base/chosen';
  fc.assert(
    fc.property(words, fc.uint8Array({ maxLength: 17 }), noise, (path, mask, name) =>
      assertSound(['ip=fw'], {
        [`${chosen}/bootpath`]: `/lan:${path.join()}`,
        [`${chosen}/netmask-ip`]: mask,
        [`${chosen}/client-name`]: name,
      }),
    ),
    fuzzOptions,
  );
});

test('so does any NBFT, however damaged', () => {
  const hfi = fc.record({
    mac: fc.constant('02:00:5e:10:00:07'),
    address: bare,
    gateway: bare,
    nameServer: bare,
    length: fc.nat(130),
    vlan: fc.constantFrom(0, 7, 4095),
    origin: fc.nat(4),
    hostname: mostly(among('node7')),
  });
  const damage = fc.array(fc.tuple(fc.nat(320), fc.nat(255)), { maxLength: 6 });
  fc.assert(
    fc.property(
      fc.array(hfi, { minLength: 1, maxLength: 3 }),
      damage,
      fc.option(fc.nat(400), { freq: 2 }),
      (interfaces, changes, size) => {
        const table = nbftTable(interfaces);
        for (const [at, byte] of changes) table[at] = byte;
        assertSound(['quiet'], { [NBFT_PATH]: withChecksum(table) });
        assertSound(['quiet'], { [NBFT_PATH]: withChecksum(table.subarray(0, size ?? 0)) });
      },
    ),
    fuzzOptions,
  );
});

test('quoted values survive splitting', () => {
  const pair = fc.tuple(
    fc.stringMatching(/^[a-z.]{1,8}$/),
    fc.string().map((text) => text.replaceAll('"', '')),
  );
  fc.assert(
    fc.property(fc.array(pair), (pairs) => {
      const cmdline = pairs.map(([name, value]) => `${name}="${value}"`).join(' ');
      assert.deepEqual(
        splitCmdline(cmdline),
        pairs.map((parts) => parts.join('=')),
      );
    }),
    fuzzOptions,
  );
});
