import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { UsageError } from '../../src/base/errors.ts';
import { withDefaults } from '../../src/config/defaults.ts';
import { compileDeviceList } from '../../src/config/device-list.ts';
import { deviceSettings, managedVerdict } from '../../src/config/devices.ts';
import { printConfig } from '../../src/config/print.ts';
import { isListed, joinSpecs, splitSpecs } from '../../src/config/spec-list.ts';
import { environmentOf } from '../../src/dispatcher/environment.ts';
import { formatServersFile } from '../../src/dns/dnsmasq.ts';
import { rankEntries } from '../../src/dns/entries.ts';
import { formatResolvConf, mergeResolvConf } from '../../src/dns/resolv-conf.ts';
import { planLinks } from '../../src/dns/resolved.ts';
import { changeFilter, defaultFilter, formatDomains } from '../../src/logging/filter.ts';
import { fuzzOptions } from '../support/fuzz.ts';
import { device, ETC, INTERN, load, MAIN } from '../unit/config/fixtures.ts';

const pieces = (parts: string[], maxLength = 8) =>
  fc.array(fc.constantFrom(...parts), { maxLength }).map((all) => all.join(''));
const ODD = [...'\n\r\t\0 \\,;#=/@%\'"$`~*?.-é😀\u2028'];
const TAGS = ['except:', 'interface-name:', 'mac:', 'type:', 'driver:', 's390-subchannels:', 'dhcp-plugin:'];
const spec = pieces([...TAGS, ...ODD, 'eth', '0', '02:00:00:00:00:0a', 'ethernet', '0.0.1'], 4);
const card = device('eth0', { mac: '02:00:00:00:00:0a' }, { driver: 'eth', s390Subchannels: '0.0.0001' });
const profile = { connection: { id: 'a', uuid: 'b', type: 'ethernet' }, ipv4: {} };

test('a list of specs reads back as written', () => {
  const lists = fc.array(spec.filter((text) => text !== ''));
  fc.assert(
    fc.property(lists, (specs) => assert.deepEqual(splitSpecs(joinSpecs(specs)), specs)),
    fuzzOptions,
  );
});

test('the order of specs never matters, and an exception always wins', () => {
  fc.assert(
    fc.property(fc.array(spec), (specs) => {
      const listed = (all: string[]) => isListed(compileDeviceList(all), card);
      assert.equal(listed(specs), listed(specs.toReversed()));
      assert.equal(listed([...specs, 'except:type:ethernet']), false);
    }),
    fuzzOptions,
  );
});

test('wildcards agree with a regular expression', () => {
  const matchesWildcard = (pattern: string, name: string) =>
    isListed(compileDeviceList([`interface-name:${pattern}`]), device(name));
  fc.assert(
    fc.property(pieces([...'a[]\\**??😀'], 4), pieces([...'a[]\\😀'], 4), (pattern, text) => {
      const reference = new RegExp(
        `^${pattern
          .replace(/[[\]\\]/g, '\\$&')
          .replaceAll('?', '.')
          .replaceAll('*', '.*')}$`,
        'u',
      );
      assert.equal(matchesWildcard(pattern, text), reference.test(text));
    }),
    fuzzOptions,
  );
  assert.equal(matchesWildcard(`${'*a'.repeat(1000)}b`, 'a'.repeat(2000)), false);
});

test('any configuration loads, answers and prints as lines of plain text', () => {
  const names =
    'main keyfile connection connection-a device device-a .config global-dns global-dns-domain-* __proto__ .intern.device-x';
  const keys = `dns plugins+ unmanaged-devices unmanaged-devices- match-device match-device+ managed enable servers searches
    allowed-connections ipv4.route-metric ipv4.constructor toString .was .set.dns .was.dns`;
  const line = fc.oneof(
    fc.constantFrom(...names.split(' ')).map((name) => `[${name}]`),
    fc
      .tuple(fc.constantFrom(...keys.split(/\s+/)), fc.oneof(spec, fc.constantFrom('1', 'none', '198.51.100.1')))
      .map((pair) => pair.join('=')),
  );
  const file = fc.oneof(
    { weight: 9, arbitrary: fc.array(line, { size: 'medium' }).map((lines) => lines.join('\n')) },
    fc.uint8Array(),
  );
  fc.assert(
    fc.property(file, file, file, (main, snippet, intern) => {
      const { config, diagnostics } = load({ [MAIN]: main, [`${ETC}/a.conf`]: snippet, [INTERN]: intern });
      assert.ok(diagnostics.every(({ file }) => file !== undefined));
      assert.notEqual(managedVerdict(config, card).reason, '');
      assert.equal(typeof deviceSettings(config, card).allows(profile), 'boolean');
      assert.equal(withDefaults(profile, card, config).connection.id, 'a');
      assert.doesNotMatch(printConfig(config).replaceAll('\n', ''), /\p{Cc}/u);
    }),
    fuzzOptions,
  );
});

const hostile = (...good: string[]) => fc.oneof(fc.constantFrom(...good), pieces([...good, ...good, ...ODD], 3));

test("a server's text stays one word in resolv.conf, dnsmasq's file and resolvectl's arguments", () => {
  const entry = fc.record({
    name: hostile('eth0'),
    index: fc.integer({ min: 2, max: 4 }),
    family: fc.constant(4 as const),
    nameServers: fc.array(hostile('198.51.100.1', 'fe80::1', 'dns+udp://[2001:db8::1]:54', 'dns+tls://203.0.113.1#a')),
    searchDomains: fc.array(hostile('example', 'a.example', '~')),
    options: fc.array(hostile('rotate', 'ndots:2')),
    priority: fc.integer({ min: -2, max: 2 }),
    hasDefaultRoute: fc.boolean(),
    neverDefault: fc.boolean(),
  });
  fc.assert(
    fc.property(fc.array(entry, { maxLength: 3 }), hostile('a.b.example'), (entries, hostname) => {
      const sources = rankEntries(entries, () => {});
      assert.match(
        formatResolvConf(mergeResolvConf(sources, undefined, hostname)),
        /^#.*\n(search( \w[\w.-]*)+\n)?(nameserver [\da-f.:]+(%[\w.+=-]+)?\n|# Most.*\n)*(options( [\w:-]+)+\n)?$/,
      );
      assert.match(
        formatServersFile(sources, undefined),
        /^(server=(\/[\w.-]+\/)?[\da-f.:]+(%[\w.+=-]+)?(#\d+)?(@[\w.+=-]+)?\n)*$/,
      );
      const words = [...planLinks(sources).values()].flatMap((settings) => Object.values(settings).flat());
      for (const word of words) assert.match(word, /^[\w~[:][\w.:#\]-]*$/);
    }),
    fuzzOptions,
  );
});

test("a script's variables have plain names and one-line values", () => {
  const table = fc.dictionary(hostile('host_name', 'a.b'), hostile('text'));
  fc.assert(
    fc.property(table, table, (dhcp4, data) => {
      const environment = environmentOf({
        action: 'up',
        device: 'eth0',
        profile: { ...profile, user: { data } },
        dhcp4,
      });
      for (const [name, value] of Object.entries(environment)) {
        assert.match(`${name}=${value}`, /^(PATH|(NM|CONNECTION|DEVICE|DHCP4)_[A-Z\d_]*)=\P{Cc}*$/u);
      }
    }),
    fuzzOptions,
  );
});

test('log settings are refused cleanly, or read back as shown', () => {
  const domains = pieces(['ALL,', 'DNS', 'ip', 'NONE', ':', ':TRACE,', ':off,', ':KEEP,', ',', ' ', 'constructor']);
  fc.assert(
    fc.property(fc.constantFrom('', 'KEEP', 'ERR', 'debug', 'x'), domains, (level, text) => {
      let filter = defaultFilter();
      try {
        ({ filter } = changeFilter(filter, level, text));
      } catch (error) {
        assert.ok(error instanceof UsageError);
      }
      assert.deepEqual(changeFilter(defaultFilter(), filter.level, formatDomains(filter) || 'NONE').filter, filter);
    }),
    fuzzOptions,
  );
});
