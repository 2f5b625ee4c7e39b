import assert from 'node:assert/strict';
import { test } from 'node:test';
import { HEADER, rowLines, withResults } from '../../../bench/table.ts';

const row = (name: string) => ({ name, figures: [{ title: 'Work', unit: 'ms' }], contenders: {} });
const samples = (runs: Record<string, number[]>) =>
  new Map(Object.entries(runs).map(([name, values]) => [name, values.map((value) => [value])]));

test('gives medians, ranges and ratios, and no figure for a program that failed', () => {
  assert.deepEqual(rowLines(row('a'), samples({ us: [70, 9, 50], peer: [1200, 1000], floor: [37], broken: [] })), [
    '| Work (`a`) | us | 50.0 ms | 9.0–70.0 | 3 | |',
    '| | peer | 1,100 ms | 1,000–1,200 | 2 | 0.05 |',
    '| | floor | 37.0 ms | | 1 | 1.35 |',
    '| | broken | failed | | | |',
  ]);
  assert.equal(rowLines(row('a'), samples({ us: [], peer: [5] }))[1], '| | peer | 5.0 ms | | 1 | |');
});

test('replaces the rows that were measured, and keeps the rest of the page', () => {
  const [begin, end] = ['<!-- npm run bench -- --write replaces from here -->', '<!-- to here -->'];
  const lines = (name: string, value: number) => rowLines(row(name), samples({ us: [value], peer: [value] }));
  let page = `before\n${begin}\n${end}\nafter\n`;
  for (const [name, value] of [
    ['b', 1],
    ['a', 2],
    ['c', 3],
    ['b', 4],
  ] as const) {
    page = withResults(page, ['a', 'b', 'c'], new Map([[name, lines(name, value)]]), `machine ${value}`);
  }
  const table = [...HEADER, ...lines('a', 2), ...lines('b', 4), ...lines('c', 3)];
  assert.equal(page, ['before', begin, '', 'machine 4', '', ...table, '', end, 'after\n'].join('\n'));
  assert.throws(() => withResults('no marks', [], new Map(), ''), /needs the lines/);
});
