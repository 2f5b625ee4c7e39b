import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { anchorsOf, linksOf, PAGES, readPage } from '../../support/markdown.ts';
import { PROJECT } from '../../support/project.ts';

function resolves(page, link) {
  const [file, anchor] = link.split('#');
  const target = file === '' ? page : join(dirname(page), file);
  if (target.startsWith('..') || !existsSync(join(PROJECT, target))) return false;
  return anchor === undefined || anchorsOf(readPage(target)).includes(anchor);
}

const localLinksOf = (page) => linksOf(readPage(page)).filter((link) => !/^https?:/.test(link));

test('every link in the manual leads to a file in the repository, and to a heading that it has', () => {
  const links = PAGES.flatMap((page) => localLinksOf(page).map((link) => [page, link]));
  assert.ok(links.length > 100, 'the links were found');
  assert.deepEqual(
    links.filter(([page, link]) => !resolves(page, link)).map(([page, link]) => `${page}: ${link}`),
    [],
  );
});

test('a missing page, a missing heading and a path outside the repository do not resolve', () => {
  const links = ['runner.md#modes', 'no-such-page.md', 'runner.md#no-such-heading', '../..'];
  assert.deepEqual(
    links.map((link) => resolves('docs/daemon.md', link)),
    [true, false, false, false],
  );
});

test('every source file that the manual names exists', () => {
  const named = /`((?:src|test|scripts|configure|generator|packaging|bench)\/[\w./-]*)`/g;
  const missing = PAGES.flatMap((page) =>
    Array.from(readPage(page).matchAll(named), ([, path]) => path)
      .filter((path) => !path.includes('NAME') && !existsSync(join(PROJECT, path)))
      .map((path) => `${page}: ${path}`),
  );
  assert.deepEqual(missing, []);
});
