import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { test } from 'node:test';
import { readPage } from '../../support/markdown.ts';
import { PROJECT } from '../../support/project.ts';

const source = ['src', 'configure', 'generator']
  .flatMap((top) => readdirSync(`${PROJECT}/${top}`, { recursive: true }).map((path) => `${PROJECT}/${top}/${path}`))
  .filter((path) => path.endsWith('.ts'))
  .map((path) => readFileSync(path, 'utf8'))
  .join('\n');

test('the messages that docs/troubleshooting.md explains are ones that the programs print', () => {
  const firstCells = readPage('docs/troubleshooting.md').match(/^\| `[^|]*\|/gm);
  const messages = firstCells.flatMap((cell) => Array.from(cell.matchAll(/`([^`]+)`/g), ([, message]) => message));
  assert.ok(messages.length > 20, 'the messages were found');
  // The page writes "…" where a message has a name or a number. The plural of a counted noun is computed.
  const isPrinted = (message) => message.split('…').every((part) => source.includes(part.trim().replace(/s$/, '')));
  assert.deepEqual(
    messages.filter((message) => !isPrinted(message)),
    [],
  );
});
