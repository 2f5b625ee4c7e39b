import assert from 'node:assert/strict';
import { test } from 'node:test';
import { decodeText } from '../../../src/keyfile/decode.ts';
import { formatKeyfile } from '../../../src/keyfile/format.ts';
import { parseKeyfile } from '../../../src/keyfile/parse.ts';
import {
  escapeValue,
  joinList,
  parseBoolean,
  parseInteger,
  splitList,
  unescapeValue,
} from '../../../src/keyfile/values.ts';

const flat = (text) =>
  [...parseKeyfile(text).sections.values()].flatMap(({ name, entries }) =>
    [...entries.values()].map(({ key, value, line }) => `${line} ${name}|${key}|${value}`),
  );

test('a value keeps its = ; and #, and a section its dots', () => {
  assert.deepEqual(flat('# note\n; note\n[a.b]\n  k = x=1;y #z  \nname[de]=\n'), [
    '4 a.b|k|x=1;y #z',
    '5 a.b|name[de]|',
  ]);
});

test('a repeated section continues, and a repeated key replaces', () => {
  assert.deepEqual(flat('[a]\nk=1\nl=2\n[b]\nk=3\n[a]\nk=4'), ['7 a|k|4', '3 a|l|2', '5 b|k|3']);
});

test('every kind of line end counts once', () => {
  assert.deepEqual(flat('[a]\r\nk=1\rl=2\nm=3\r\n\x1a'), ['2 a|k|1', '3 a|l|2', '4 a|m|3']);
});

test('a syntax error has its line and a fix, and does not quote the line', () => {
  const { diagnostics } = parseKeyfile('hunter2=1\n[a\n[b]\nhunter2\n=hunter2\nk=hunter2\0', '/f');
  assert.deepEqual(
    diagnostics.map(({ file, line }) => `${file}:${line}`),
    ['/f:1', '/f:2', '/f:4', '/f:5', '/f:6'],
  );
  assert.ok(diagnostics.every(({ fix }) => fix));
  assert.doesNotMatch(JSON.stringify(diagnostics), /hunter2/);
});

test('a file of another kind gets ten errors, not thousands', () => {
  assert.equal(parseKeyfile('text\n'.repeat(5000)).diagnostics.length, 10);
});

test('text decodes the same from every encoding', () => {
  const text = '[a]\nid=Büro\n';
  const little = (source) => Buffer.from(source, 'utf16le');
  for (const bytes of [
    Buffer.from(text),
    Buffer.from(`\ufeff${text}`),
    Buffer.from(text, 'latin1'),
    little(text),
    little(`\ufeff${text}`),
    little(text).swap16(),
    little(`\ufeff${text}`).swap16(),
  ]) {
    assert.equal(decodeText(bytes), text);
  }
});

test('a Latin-1 comment leaves a UTF-8 name alone', () => {
  assert.equal(decodeText(Buffer.concat([Buffer.from('#é\n', 'latin1'), Buffer.from('id=東京')])), '#é\nid=東京');
});

test('escapes', () => {
  assert.equal(escapeValue(' a\\b\n\tc d '), '\\sa\\\\b\\n\\tc d\\s');
  assert.equal(unescapeValue('\\sa\\\\n\\r DOMAIN\\user'), ' a\\n\r DOMAIN\\user');
});

test('lists', () => {
  assert.deepEqual(splitList('a; b\\;c ;;\\sd;'), ['a', 'b;c', ' d']);
  assert.deepEqual(splitList('a, b;c\\ d', ';, '), ['a', 'b', 'c d']);
  assert.equal(joinList(['a;b', 'c\n']), 'a\\;b;c\\n;');
});

test('booleans and integers', () => {
  assert.deepEqual(['True', 'YES', 'on', '1', 'False', 'no', 'OFF', '0', 'y', ''].map(parseBoolean), [
    ...[true, true, true, true, false, false, false, false],
    ...[undefined, undefined],
  ]);
  assert.deepEqual(
    ['16', '+16', '0x10', '-0', '17', '-2', '1e1', '1.0', ''].map((text) => parseInteger(text, -1, 16)),
    [16, 16, 16, 0, undefined, undefined, undefined, undefined, undefined],
  );
});

test('nothing that would break out of its line is written', () => {
  assert.equal(formatKeyfile(Object.entries({ a: [['k', 'v'] as const], b: [] })), '[a]\nk=v\n\n[b]\n');
  for (const [name, key, value] of [
    ['a]\n[b', 'k', 'v'],
    ['a', 'k=', 'v'],
    ['a', '#k', 'v'],
    ['a', 'k', 'v\n[b]'],
  ]) {
    assert.throws(() => formatKeyfile([[name, [[key, value]]]]), RangeError);
  }
});
