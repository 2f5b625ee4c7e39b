import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { ARGUMENT_NAMES } from '../../../generator/arguments/names.ts';
import { PAGE_PATH, propertiesPage } from '../../../scripts/properties-page.ts';
import { generated } from '../../support/generated.ts';
import { PROJECT } from '../../support/project.ts';
import { clean } from './fixtures.ts';

const page = (name) => readFileSync(`${PROJECT}/docs/${name}.md`, 'utf8');

test('docs/properties.md is current', () => {
  assert.ok(readFileSync(PAGE_PATH, 'utf8') === propertiesPage(), 'run: node --import tsx scripts/properties-page.ts');
});

test('the examples in docs/profiles.md read without a warning', () => {
  const examples = Array.from(page('profiles').matchAll(/```ini\n(.*?)```/gs), (match) => clean(match[1]));
  assert.deepEqual(
    examples.map(({ connection }) => connection.type),
    ['ethernet', 'bond', 'ethernet'],
  );
});

test('docs/kernel-arguments.md has an example of each argument, and each reads without a warning', () => {
  const [reference] = page('kernel-arguments').split('## Differences');
  const examples = Array.from(reference.matchAll(/^\| `([^`]+)` \|/gm), (match) => match[1]).filter((example) =>
    ARGUMENT_NAMES.has(example.split(/[= ]/)[0]),
  );
  const shown = new Set(examples.flatMap((example) => example.split(' ')).map((word) => word.split('=')[0]));
  assert.deepEqual(
    [...ARGUMENT_NAMES].filter((name) => !shown.has(name)),
    [],
  );
  const complaints = examples.flatMap((example) => generated(example).warnings);
  assert.deepEqual(
    complaints.filter((warning) => !/firmware describes no|to look up in the iBFT/.test(warning)),
    [],
  );
});
