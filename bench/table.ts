// Samples to Markdown, and that into docs/performance.md.
import type { Figure, Row } from './row.ts';

/** For each contender, its runs with a number for each figure; none where it did not do the work. */
export type Samples = ReadonlyMap<string, readonly (readonly number[])[]>;

const BEGIN = '<!-- npm run bench -- --write replaces from here -->';
const END = '<!-- to here -->';

export const HEADER = [
  '| Work | Program | Median | Range | Runs | Ours ÷ this |',
  '| --- | --- | --: | --: | --: | --: |',
];

export function median(values: readonly number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[sorted.length >> 1] + sorted[(sorted.length - 1) >> 1]) / 2;
}

const rounded = (value: number, digits = value < 100 ? 1 : 0): string =>
  value.toLocaleString('en-US', { minimumFractionDigits: digits, maximumFractionDigits: digits });

function figureLines(label: string, { unit }: Figure, series: [string, number[]][]): string[] {
  const ours = median(series[0][1]);
  return series.map(([name, values], at) => {
    const start = `| ${at === 0 ? `${label} ` : ''}| ${name} |`;
    if (values.length === 0) return `${start} failed | | | |`;
    const middle = median(values);
    const cells = [
      `${rounded(middle)} ${unit}`.trim(),
      values.length > 1 ? `${rounded(Math.min(...values))}–${rounded(Math.max(...values))}` : '',
      values.length,
      at > 0 && ours > 0 && middle > 0 ? rounded(ours / middle, 2) : '',
    ];
    return `${start}${cells.map((cell) => (cell === '' ? ' |' : ` ${cell} |`)).join('')}`;
  });
}

export const rowLines = (row: Row, samples: Samples): string[] =>
  row.figures.flatMap((figure, at) =>
    figureLines(
      `${figure.title} (\`${row.name}\`)`,
      figure,
      Array.from(samples, ([name, runs]) => [name, runs.map((run) => run[at])]),
    ),
  );

/** The page with the `measured` rows replaced and the other `names` kept, in that order. */
export function withResults(
  page: string,
  names: readonly string[],
  measured: ReadonlyMap<string, readonly string[]>,
  caption: string,
): string {
  const [begin, end] = [page.indexOf(BEGIN), page.indexOf(END)];
  if (begin < 0 || end < begin) throw new Error(`the page needs the lines ${BEGIN} and ${END}`);
  const earlier = new Map<string, string[]>();
  let owner = '';
  for (const line of page.slice(begin, end).split('\n')) {
    owner = /^\| [^|]*\(`([\w-]+)`\) \|/.exec(line)?.[1] ?? owner;
    if (line.startsWith('|')) earlier.set(owner, [...(earlier.get(owner) ?? []), line]);
  }
  const lines = names.flatMap((name) => measured.get(name) ?? earlier.get(name) ?? []);
  return [page.slice(0, begin) + BEGIN, '', caption, '', ...HEADER, ...lines, '', page.slice(end)].join('\n');
}
