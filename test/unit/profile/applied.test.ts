// `check` advises removing a property that is not applied, and docs/properties.md lists them. These tests hold the
// schema's `applied` flag against the properties that the rest of the source reads, in both directions.
import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { test } from 'node:test';
import { unappliedProperties } from '../../../src/profile/inspect.ts';
import { isApplied, propertiesOf, SETTING_NAMES, settingOf } from '../../../src/profile/schema/index.ts';
import { PROJECT } from '../../support/project.ts';
import { clean } from './fixtures.ts';

/** These handle every property, applied or not: they store it, check it or carry it over D-Bus. */
const ONLY_CARRIES = /^src\/(profile\/(?!match\.ts|secrets\.ts)|config\/known-keys|daemon\/dbus\/link-settings)/;

const READ_BUT_NOT_APPLIED = {};

const APPLIED_BUT_NOT_READ = {
  'ethernet.s390-nettype': 'It only describes the device, so there is nothing to do and nothing to warn of.',
  'wifi.seen-bssids': 'NetworkManager writes it into profiles by itself, and it asks for nothing.',
};

const source = readdirSync(`${PROJECT}/src`, { recursive: true })
  .map((path) => `src/${path}`)
  .filter((path) => path.endsWith('.ts') && !ONLY_CARRIES.test(path))
  .map((path) => readFileSync(`${PROJECT}/${path}`, 'utf8').replace(/^\s*(\/\/.*|\/\*[\s\S]*?\*\/)/gm, ''))
  .join('\n');

const properties = SETTING_NAMES.flatMap(propertiesOf);
const fullName = ({ setting, name }) => `${setting}.${name}`;

/** Whether `text` certainly reads the property: together with its setting, or by a name that nothing else has. */
function certainlyReads(text, { setting, name }) {
  const ofSetting = `(?:\\b${setting}|'${setting}'\\])`;
  const forms = [
    `${ofSetting}(?:\\?\\.${name}\\b|(?:\\?\\.)?\\['${name}'\\])`,
    `\\b(?:profile|effective)\\.${setting}\\.${name}\\b`,
    `valueOf\\([\\w.]+, '${setting}', '${name}'\\)`,
    `\\{[^{}]*[ ']${name}[ ',:][^{}]*\\} = (?:[\\w.]+[.[])?${ofSetting}(?: \\?\\? \\{\\})?;`,
  ];
  // Every profile has a `connection`, so it is read without `?.`.
  if (setting === 'connection') forms.push(`(?<!['\`])\\bconnection\\.${name}\\b(?!-)`);
  const isUnique = name.includes('-') && properties.filter((other) => other.name === name).length === 1;
  if (isUnique) forms.push(`\\['${name}'\\]`);
  return text.includes(name) && new RegExp(forms.join('|')).test(text);
}

const words = new Set(source.match(/[\w-]+/g));
/** Names that the source puts together, from a template such as `ip${family}-auto-default-route` or a prefix. */
const computedNames = [
  ...Array.from(source.matchAll(/`((?:[a-z\d-]|\$\{\w+\})+)`/g), ([, text]) => text.replace(/\$\{\w+\}/g, '.*')),
  ...Array.from(source.matchAll(/'([a-z]+-)'/g), ([, prefix]) => `${prefix}.*`),
]
  .filter((pattern) => /[a-z]{3}/.test(pattern))
  .map((pattern) => new RegExp(`^${pattern}$`));

function possiblyRead({ setting, name }) {
  // The ethtool properties are applied in groups, such as `ring` and `coalesce`.
  const word = setting === 'ethtool' ? name.split('-')[0] : name;
  return words.has(word) || computedNames.some((pattern) => pattern.test(name));
}

test('a property that the source reads is marked as applied', () => {
  // A profile type needs no such check, because the engine activates only the types that have the flag.
  const isOfUnsupportedType = ({ setting }) => settingOf(setting).role === 'type' && !settingOf(setting).applied;
  const wrong = properties.filter(
    (property) => !isApplied(property) && !isOfUnsupportedType(property) && certainlyReads(source, property),
  );
  assert.deepEqual(
    wrong.map(fullName).filter((name) => !(name in READ_BUT_NOT_APPLIED)),
    [],
    'remove UNAPPLIED from these in src/profile/schema/',
  );
});

test('a property that is marked as applied is read by the source', () => {
  const wrong = properties.filter((property) => isApplied(property) && !possiblyRead(property));
  assert.deepEqual(
    wrong.map(fullName).filter((name) => !(name in APPLIED_BUT_NOT_READ)),
    [],
    'act on these, or give them UNAPPLIED in src/profile/schema/',
  );
});

test('the search knows the ways in which a property is read, and tells settings apart', () => {
  for (const [text, setting, name, expected] of [
    ['if (!connection.permissions) return;', 'connection', 'permissions', true],
    ["const { mdns, 'dns-over-tls': tls, dnssec } = effective.connection;", 'connection', 'dnssec', true],
    ["valueOf(profile, 'ethernet', 'port')", 'ethernet', 'port', true],
    ["effective.ipv4?.['dad-timeout']", 'ipv4', 'dad-timeout', true],
    ["effective.ipv4?.['dad-timeout']", 'ipv6', 'dad-timeout', false],
    ['endpoint.port', 'ethernet', 'port', false],
  ])
    assert.equal(certainlyReads(text, { setting, name }), expected, `${setting}.${name} in ${text}`);
  assert.equal(possiblyRead({ name: 'no-such-property' }), false);
});

test('a profile that is restricted to one user, metered and uses DNSSEC gets no advice to remove that', () => {
  const profile = clean('[connection]\ntype=ethernet\npermissions=user:backup;\nmetered=1\ndnssec=2\n');
  assert.deepEqual(unappliedProperties(profile), []);
});
