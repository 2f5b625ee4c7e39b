import assert from 'node:assert/strict';
import { test } from 'node:test';
import { cycles, violations } from '../../../scripts/import-rules.ts';

const REFUSED: [path: string, source: string, fault: RegExp][] = [
  ['src/net/a.ts', "import { b } from '../engine/b.ts';", /not in a lower layer/],
  ['src/net/a.ts', "import type {\n  B,\n} from '../profile/b.ts';", /not in a lower layer/],
  ['src/protocol/a.ts', "export * from '../keyfile/b.ts';", /not in a lower layer/],
  ['src/engine/policy/a.ts', "import '../../../test/support/b.ts';", /not in a lower layer/],
  ['src/engine/policy/a.ts', "import { b } from '../../platform/b.ts';", /touches the system/],
  ['src/engine/policy/a.ts', "const fs = await import('node:fs');", /part of Node\.js/],
  ['generator/a.ts', "import fs from 'fs';", /part of Node\.js/],
  ['src/dns/a.ts', "import koffi from 'koffi';", /not known to be pure/],
  ['src/protocol/a.ts', 'setTimeout(() => {}, 1);', /global setTimeout/],
  ['src/keyfile/a.ts', 'export const b = globalThis.process.env;', /global process/],
  ['src/platform/a.ts', "import 'node:fs';", /a part of Node.js/],
  ['configure/main.ts', 'process.exit();', /uses the global process/],
  ['src/engine/policy/a.ts', "import '#host';", /touches the system/],
  ['src/engine/policy/a.ts', 'export const a = Math.random();', /uses the global Math.random/],
  ['src/dns/a.ts', "export const a = 'a'.localeCompare('b');", /calls localeCompare/],
  ['src/platform/a.ts', "import { b } from '../dns/b.ts';", /not in a lower layer/],
  ['src/net/a.ts', "import type { B } from '../platform-api.ts';", /not in a lower layer/],
  ['src/cli/command-line.ts', "import 'yargs';", /not known to be pure/],
  ['src/engine/a.ts', '', /in no layer/],
  ['src/engine/device/a.ts', "import type { B } from '../activation/b.ts';", /not in a lower layer/],
  ['src/engine/publish/a.ts', "import type { Core } from '../core.ts';", /not in a lower layer/],
  ['src/startup/a.ts', "import '../../configure/b.ts';", /not in a lower layer/],
  ['src/novel/a.ts', '', /in no layer/],
];

for (const [path, source, fault] of REFUSED) {
  test(`the import check refuses ${JSON.stringify(source)} in ${path}`, () => {
    assert.match(violations(path, source).join('\n'), fault);
  });
}

test('the import check allows lower layers, edges, and names that only look global', () => {
  assert.deepEqual(violations('src/platform/a.ts', "import type { B } from '../dns/b.ts';"), []);
  assert.deepEqual(violations('src/engine/policy/a.ts', "import '../../net/b.ts';\nimport '../links/c.ts';"), []);
  assert.deepEqual(violations('configure/main.ts', "import '../src/platform/b.ts';\nimport '#host';"), []);
  assert.deepEqual(violations('src/platform/node/a.ts', "import 'node:fs';\nprocess.exit();"), []);
  assert.deepEqual(violations('src/net/a.ts', "// import('node:fs')\nconst a = (process) => process('Buffer');"), []);
});

test('the import check names a cycle, even one that only types or a lazy import close', () => {
  const check = (last: string) =>
    cycles(
      new Map([
        ['src/net/a.ts', "import './b.ts';\nimport './deep/c.ts';"],
        ['src/net/b.ts', "export * from './deep/c.ts';"],
        ['src/net/deep/c.ts', last],
      ]),
    );
  const cycle = 'src/net/a.ts: is in a cycle: src/net/a.ts -> src/net/b.ts -> src/net/deep/c.ts -> src/net/a.ts';
  assert.deepEqual(check("import type { A } from '../a.ts';"), [cycle]);
  assert.deepEqual(check("await import('../a.ts');"), [cycle]);
  assert.deepEqual(check(''), []);
});
