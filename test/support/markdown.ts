// Reads the manual's pages, so that tests can check their links and run their examples.
import { readdirSync, readFileSync } from 'node:fs';
import { PROJECT } from './project.ts';

/** Every page, by its path in the repository. */
export const PAGES: readonly string[] = [
  ...readdirSync(PROJECT),
  ...readdirSync(`${PROJECT}/docs`).map((name) => `docs/${name}`),
].filter((path) => path.endsWith('.md'));

export const readPage = (path: string): string => readFileSync(`${PROJECT}/${path}`, 'utf8');

const FENCED = /^```\w*\n([\s\S]*?)^```$/gm;

/** The anchors of a page's headings, as GitHub forms them. A repeated heading gets `-1`, `-2` and so on. */
export function anchorsOf(text: string): string[] {
  const counts = new Map<string, number>();
  return Array.from(text.replace(FENCED, '').matchAll(/^#+ (.*)$/gm), ([, heading]) => {
    const anchor = heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N}_ -]/gu, '')
      .replaceAll(' ', '-');
    const count = counts.get(anchor) ?? 0;
    counts.set(anchor, count + 1);
    return count === 0 ? anchor : `${anchor}-${count}`;
  });
}

/** The targets of a page's links, outside its code. */
export function linksOf(text: string): string[] {
  const prose = text.replace(FENCED, '').replace(/`[^`\n]*`/g, 'code');
  return Array.from(prose.matchAll(/\]\(([^)\s]+)\)/g), ([, target]) => target);
}

/** The text under a heading, up to the next heading of the second level. Throws if the page has no such heading. */
export function sectionOf(path: string, heading: string): string {
  const [, after] = readPage(path).split(`# ${heading}\n`);
  if (after === undefined) throw new Error(`${path} has no heading "${heading}"`);
  return after.split('\n## ')[0];
}

/** The fenced and the indented code blocks of a text, in order. */
export function codeBlocksOf(text: string): string[] {
  const blocks = text.matchAll(new RegExp(`${FENCED.source}|(?<=\\n\\n|^\\n)((?: {4}.*\\n)+)`, 'gm'));
  return Array.from(blocks, ([, fenced, indented]) => fenced ?? indented.replace(/^ {4}/gm, ''));
}
