import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { toUtf8 } from '../../src/base/bytes.ts';
import { formatDiagnostic } from '../../src/base/diagnostic.ts';
import { decodeSettings, finishProfile } from '../../src/daemon/dbus/settings/decode.ts';
import { encodeProfile } from '../../src/daemon/dbus/settings/encode.ts';
import { inherit } from '../../src/daemon/dbus/settings/inherit.ts';
import { decodeText } from '../../src/keyfile/decode.ts';
import { formatKeyfile } from '../../src/keyfile/format.ts';
import { parseKeyfile } from '../../src/keyfile/parse.ts';
import { escapeValue, joinList, splitList, unescapeValue } from '../../src/keyfile/values.ts';
import { ipFromBytes, ipToBytes, parseIp } from '../../src/net/ip.ts';
import { matchesGlob } from '../../src/profile/glob.ts';
import { withValues } from '../../src/profile/profile.ts';
import { isStorable } from '../../src/profile/property.ts';
import { readProfile } from '../../src/profile/read.ts';
import { propertiesOf, SETTING_NAMES, settingOf } from '../../src/profile/schema/index.ts';
import { withStorableSecrets } from '../../src/profile/secrets.ts';
import { loadProfiles, PROFILE_FOLDERS, saveProfile } from '../../src/profile/store.ts';
import { parseRoute, parseUsualRoute } from '../../src/profile/syntax/route.ts';
import { writeProfile } from '../../src/profile/write.ts';
import { fuzzOptions } from '../support/fuzz.ts';
import { MemoryFiles } from '../support/memory-files.ts';
import { overTheWire } from '../unit/dbus/fixtures.ts';

const holds = (property) => fc.assert(property, fuzzOptions);
const among = (words) => fc.constantFrom(...words.split(' '));
const joined = (separator, ...parts) => fc.tuple(...parts).map((words) => words.join(separator));
const listOf = (item, separator = ';') => fc.array(item, { maxLength: 3 }).map((items) => items.join(separator));

const awkward = fc.constantFrom(...' \t\n\r\\;,=#[]"sn0a1/.é東\u00a0\u2028\x1b', '__proto__', '\\00');
const anyText = fc.oneof(fc.string({ unit: awkward, maxLength: 6 }), fc.string({ unit: 'binary', maxLength: 6 }));
const text = anyText.filter(isStorable);

const KEY = `${'A'.repeat(43)}=`;
const ADDRESSES = { 4: '198.51.100.20 203.0.113.0 0.0.0.0', 6: '2001:db8::20 2001:DB8:0:0::0 fe80::1 ::' };
const mac = among('02:00:5e:10:00:07 02-00-5E-10-00-08 2;0;94;16;0;9;');
const small = fc.nat(40).map(String);

function numberedKeys(family) {
  const address = among(ADDRESSES[family]);
  const prefix = joined('/', address, small);
  const option = fc.oneof(
    joined('=', among('table mtu tos scope weight window'), small),
    joined('=', among('src from'), fc.oneof(address, prefix)),
    among('onlink lock-mtu=no type=unicast'),
  );
  const clause = fc.oneof(
    joined(' ', among('from to'), prefix),
    joined(' ', among('table tos fwmark ipproto sport dport uidrange suppress_prefixlength'), small),
    joined(' ', among('iif oif'), among('eth0 a\\\\b')),
    among('not blackhole'),
  );
  return [
    joined('=', among('address address2 addresses2'), fc.oneof(prefix, joined(',', prefix, address))),
    joined('=', among('route1 route2'), fc.oneof(prefix, joined(',', prefix, address, small))),
    joined('=', among('route1_options'), listOf(option, ',')),
    joined(' ', among('routing-rule1=priority routing-rule2=pref'), small, listOf(clause, ' ')),
  ];
}

/** Mostly what the row accepts. */
function valueFor({ setting, row }) {
  const address = among(ADDRESSES[setting === 'ipv6' ? 6 : 4]);
  const free = fc.oneof(among('eth1 7'), text.map(escapeValue));
  if (row.choices) return fc.constantFrom(...row.choices);
  if (row.names) return fc.constantFrom(...Object.entries(row.names).flat().map(String));
  if (row.range) return fc.oneof(small, fc.constantFrom(...row.range.map(String)));
  const byKind = {
    boolean: among('true No 1 off'),
    ip: address,
    'name-servers': listOf(address),
    mac,
    macs: listOf(mac.filter((spelling) => !spelling.includes(';'))),
    strings: listOf(free),
    integers: listOf(small),
    bytes: fc.oneof(free, among('1;2;255; 97;59;')),
    'priority-map': listOf(among('1:2 7:0 9:9')),
    'bridge-vlans': listOf(fc.constantFrom('1 pvid', '5-9 untagged', '12'), ','),
  };
  return byKind[row.kind] ?? free;
}

function section(setting) {
  const known = propertiesOf(setting).map((property) =>
    joined('=', fc.constantFrom(property.name, property.row.alias ?? property.name), valueFor(property)),
  );
  const numbered = setting === 'ipv4' || setting === 'ipv6' ? numberedKeys(Number(setting[3])) : [];
  const other = joined(
    '=',
    among('a.b mode miimon qdisc.root vf.0 data.x x\\3Dy.z'),
    fc.oneof(small, text.map(escapeValue)),
  );
  const line = fc.oneof(fc.oneof(other, ...known), ...numbered);
  return listOf(line, '\n').map((lines) => `[${setting}]\n${lines}`);
}

/** The least that a type needs. */
const BASES = {
  vlan: 'parent=eth1',
  macvlan: 'parent=eth1',
  veth: 'peer=eth1',
  vrf: 'table=5',
  loopback: '[connection]\ninterface-name=lo',
  'ip-tunnel': 'mode=2\nremote=198.51.100.1',
  wireguard: `[wireguard-peer.${KEY}]\nendpoint=[2001:db8::1]:7\nallowed-ips=::/0;\npreshared-key=${KEY}`,
};

const isType = (setting) => settingOf(setting).role === 'type';
const companion = fc.oneof(
  section('ipv4').map((lines) => `[ipv4]\nmethod=auto\n${lines}`),
  section('ipv6').map((lines) => `[ipv6]\nmethod=auto\n${lines}`),
  fc.oneof(...SETTING_NAMES.filter((setting) => !isType(setting)).map(section)),
);
const keyfile = fc.oneof(
  ...SETTING_NAMES.filter(isType).map((type) =>
    joined(
      '\n',
      fc.constant(`[connection]\ntype=${type}\ninterface-name=dev0\n[${type}]\n${BASES[type] ?? ''}`),
      section(type),
      listOf(companion, '\n'),
    ),
  ),
);

/** True where the bytes held a profile. */
function assertSurvives(bytes) {
  const { profile, diagnostics } = readProfile(bytes, '/p/a');
  assert.equal(
    profile === undefined,
    diagnostics.some(({ severity }) => severity === 'error'),
  );
  for (const diagnostic of diagnostics) assert.doesNotMatch(formatDiagnostic(diagnostic), /\p{Cc}/u);
  if (profile)
    assert.deepEqual(readProfile(toUtf8(writeProfile(profile)), '/q/b').profile, withStorableSecrets(profile));
  return profile !== undefined;
}

test('a random profile of any type reads back the same', () => {
  let valid = 0;
  const numRuns = 5 * fuzzOptions.numRuns;
  fc.assert(
    fc.property(keyfile, (content) => {
      if (assertSurvives(toUtf8(content))) valid++;
    }),
    { ...fuzzOptions, numRuns },
  );
  assert.ok(valid > numRuns / 3, `only ${valid} of ${numRuns} were valid`);
});

test('a random profile is the same after a D-Bus client has read it and sent it back', () => {
  const survives = (content) => {
    const { profile } = readProfile(toUtf8(content), '/p/a');
    if (!profile) return;
    const [settings] = overTheWire('a{sa{sv}}', encodeProfile(profile));
    assert.equal(
      writeProfile(finishProfile(inherit(decodeSettings(settings), profile), () => {})),
      writeProfile(profile),
    );
  };
  fc.assert(fc.property(keyfile, survives), { ...fuzzOptions, numRuns: 3 * fuzzOptions.numRuns });
});

test('a damaged file is refused with an error, or reads back the same', () => {
  holds(
    fc.property(keyfile, fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 4 }), (content, damage) => {
      const bytes = toUtf8(content);
      for (const [at, byte] of damage) bytes[at % bytes.length] = byte;
      assertSurvives(bytes);
    }),
  );
  holds(fc.property(fc.uint8Array({ maxLength: 40 }), (bytes) => void assertSurvives(bytes)));
});

test('the encoding and the line ends make no difference', () => {
  holds(
    fc.property(keyfile, fc.constantFrom('utf8', 'utf16le'), among('\n \r\n \t\r\n'), (content, encoding, end) => {
      const saved = decodeText(Buffer.from(`\ufeff${content.replaceAll('\n', end)}`, encoding));
      assert.deepEqual(parseKeyfile(saved), parseKeyfile(content));
    }),
  );
});

test('any value and any list survive a keyfile', () => {
  holds(
    fc.property(text, fc.array(text.filter(Boolean)), (value, items) => {
      const pairs = Object.entries({ value: escapeValue(value), list: joinList(items) });
      const { entries } = parseKeyfile(formatKeyfile([['a', pairs]])).sections.get('a');
      assert.deepEqual(
        [unescapeValue(entries.get('value').value), splitList(entries.get('list').value)],
        [value, items],
      );
    }),
  );
});

test('a profile of any name is saved where the next load finds it', () => {
  const { profile } = readProfile(toUtf8('[ethernet]'), '/p/a');
  holds(
    fc.property(text.filter(Boolean), fc.constantFrom('run', 'etc'), (id, storage) => {
      const files = new MemoryFiles();
      const saved = saveProfile(files, PROFILE_FOLDERS, withValues(profile, 'connection', { id }), storage);
      assert.deepEqual(loadProfiles(files), { profiles: [saved], deleted: new Map(), diagnostics: [] });
    }),
  );
});

test('the short cuts for usual routes and IPv6 addresses agree with the full parsers', () => {
  const groups = (most) => fc.array(among('0 1 db8 0db8 2001'), { maxLength: most }).map((words) => words.join(':'));
  const address = joined('::', groups(5), groups(3));
  holds(
    fc.property(address, (spelling) => {
      const ip = parseIp(spelling);
      assert.equal(ip, ip && ipFromBytes(ipToBytes(spelling)));
    }),
  );
  const fields = fc.tuple(joined('/', address, fc.nat(130)), address, small);
  holds(
    fc.property(fields, fc.integer({ min: 1, max: 3 }), (parts, count) => {
      const spelling = parts.slice(0, count).join();
      const route = parseUsualRoute(spelling, 6);
      if (route) assert.deepEqual(route, parseRoute(spelling, 6, assert.fail));
    }),
  );
});

test('a pattern matches what the same regular expression matches, and none throws', () => {
  const word = (letters) => fc.string({ unit: fc.constantFrom(...letters), maxLength: 7 });
  holds(
    fc.property(word('ab*?'), word('ab'), word('a[]!-:\\*'), (pattern, name, odd) => {
      const expression = new RegExp(`^${pattern.replaceAll('?', '.').replaceAll('*', '.*')}$`);
      assert.equal(matchesGlob(pattern, name), expression.test(name));
      assert.ok(matchesGlob(odd.replace(/./g, '\\$&'), odd));
      matchesGlob(odd, name);
    }),
  );
});
