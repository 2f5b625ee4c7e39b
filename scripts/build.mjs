// Builds each program as one executable file. docs/node-build.md describes the format.
import { execFileSync } from 'node:child_process';
import { chmodSync, existsSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { ARCHITECTURES, readAddons } from './build/addons.mjs';
import { assemble, pack } from './build/assemble.mjs';
import { compileLibrary, compileProgram, LIBRARIES, ROOT } from './build/compile.mjs';
import { licenceText } from './build/licences.mjs';

const PROGRAMS = {
  'nm-initrd-generator': 'generator/main.ts',
  'nm-configure': 'configure/main.ts',
  'nm-daemon': 'src/daemon/main.ts',
  'nm-online': 'src/online/main.ts',
};

const USAGE = `usage: npm run build -- [--arch ${ARCHITECTURES.join('|')}] [--out FOLDER] [--no-code-cache] [--keep-names] [NAME=ENTRY.ts ...]`;

function readOptions() {
  try {
    const { values, positionals } = parseArgs({
      allowPositionals: true,
      options: {
        arch: { type: 'string', default: process.arch },
        out: { type: 'string', default: join(ROOT, 'dist') },
        'no-code-cache': { type: 'boolean', default: false },
        'keep-names': { type: 'boolean', default: false },
      },
    });
    if (!ARCHITECTURES.includes(values.arch)) throw new Error(`the addons have no build for ${values.arch}`);
    const stray = positionals.find((word) => !/^[\w-]+=./.test(word));
    if (stray !== undefined) throw new Error(`unexpected argument '${stray}'`);
    const programs =
      positionals.length > 0
        ? positionals.map((word) => word.split(/=(.*)/s, 2))
        : Object.entries(PROGRAMS).filter(([, entry]) => existsSync(join(ROOT, entry)));
    const withCache = !values['no-code-cache'] && values.arch === process.arch;
    return {
      architecture: values.arch,
      out: resolve(values.out),
      withCache,
      keepNames: values['keep-names'],
      programs,
    };
  } catch (error) {
    console.error(`${error.message}\n${USAGE}`);
    process.exit(2);
  }
}

/** By renaming, so that a running program keeps the file that it started from. */
function install(path, content, mode) {
  const draft = `${path}.${process.pid}~`;
  writeFileSync(draft, content);
  chmodSync(draft, mode);
  renameSync(draft, path);
}

const { architecture, out, withCache, keepNames, programs } = readOptions();
mkdirSync(out, { recursive: true });

const inputs = new Set();
const addons = readAddons(architecture);
const packed = {};
for (const [name, bytes] of Object.entries(addons)) {
  install(join(out, `${name}.node`), bytes, 0o644);
  packed[name] = pack(bytes);
  inputs.add(`node_modules/${name}/package.json`);
}
for (const name of Object.keys(LIBRARIES)) {
  const library = await compileLibrary(name);
  packed[name] = pack(Buffer.from(library.code));
  for (const input of library.inputs) inputs.add(input);
}

for (const [name, entry] of programs) {
  const program = await compileProgram(entry, keepNames);
  for (const input of program.inputs) inputs.add(input);
  const needs = [...program.addons, ...program.libraries];
  const path = join(out, name);
  const parts = Object.fromEntries(needs.map((need) => [need, packed[need]]));
  install(path, await assemble(program.scripts, parts, architecture), 0o755);
  if (withCache) execFileSync(process.execPath, [path, '--write-code-cache'], { env: {}, stdio: 'inherit' });
  else rmSync(`${path}.cache`, { force: true });
}

install(join(out, 'LICENSES.txt'), licenceText(readFileSync(join(ROOT, 'LICENSE'), 'utf8'), inputs), 0o644);
