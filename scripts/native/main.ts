// Builds the static executables, which need no Node.js. docs/platform.md describes how.
import {
  chmodSync,
  copyFileSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  renameSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import type { Architecture } from '../../src/platform/system.ts';
import { ROOT } from '../build/compile.mjs';
import { licenceText } from '../build/licences.mjs';
import { compileHost, makeExecutable } from './executable.ts';
import { bundle } from './modules.ts';
import { type NativeProgram, PROGRAMS } from './programs.ts';
import { TARGETS, THIS_ARCHITECTURE } from './targets.ts';
import { openToolchain, type ToolchainOptions } from './toolchain.ts';

const USAGE = `usage: npm run build:native -- [--arch ${Object.keys(TARGETS).join('|')}] [--out FOLDER]
         [--quickjs FOLDER] [--cc COMPILER --libc-licence FILE] [--sanitize] [--keep-names] [NAME[=ENTRY.ts] ...]`;

interface Options extends ToolchainOptions {
  readonly out: string;
  readonly keepNames: boolean;
  readonly programs: readonly NativeProgram[];
}

function programNamed(word: string): NativeProgram {
  const [name = '', entry] = word.split(/=(.*)/s, 2);
  const program: NativeProgram | undefined = entry
    ? { names: [name], entry, commandLines: [], preloaded: [] }
    : PROGRAMS.find(({ names }) => names.includes(name));
  if (!program) throw new Error(`there is no program '${word}'`);
  return program;
}

function readOptions(): Options {
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: {
      arch: { type: 'string', default: THIS_ARCHITECTURE },
      out: { type: 'string', default: join(ROOT, 'dist/native') },
      quickjs: { type: 'string' },
      cc: { type: 'string' },
      'libc-licence': { type: 'string' },
      sanitize: { type: 'boolean', default: false },
      'keep-names': { type: 'boolean', default: false },
    },
  });
  if (!Object.hasOwn(TARGETS, values.arch)) throw new Error(`there is no build for ${values.arch}`);
  return {
    architecture: values.arch as Architecture,
    out: resolve(values.out),
    quickjs: values.quickjs && resolve(values.quickjs),
    compiler: values.cc?.trim().split(/\s+/),
    libcLicence: values['libc-licence'],
    sanitize: values.sanitize,
    keepNames: values['keep-names'],
    programs: positionals.length > 0 ? positionals.map(programNamed) : PROGRAMS,
  };
}

/** By renaming, so that a running program keeps the file that it started from. */
function putInPlace(path: string, create: (draft: string) => void): void {
  const draft = `${path}.${process.pid}~`;
  create(draft);
  renameSync(draft, path);
}

async function buildAll(options: Options, scratch: string): Promise<void> {
  const { out, architecture, keepNames, sanitize } = options;
  const toolchain = await openToolchain(options);
  const host = await compileHost(toolchain, scratch, sanitize);
  const inputs: string[] = [];
  mkdirSync(out, { recursive: true });
  for (const program of options.programs) {
    const [name, ...aliases] = program.names;
    const modules = await bundle(program, architecture, keepNames);
    inputs.push(...modules.inputs);
    const directory = mkdtempSync(join(scratch, 'program-'));
    const built = await makeExecutable({
      toolchain,
      host,
      modules,
      directory,
      keepSymbols: keepNames || sanitize,
    });
    putInPlace(join(out, name), (draft) => {
      copyFileSync(built, draft);
      chmodSync(draft, 0o755);
    });
    for (const alias of aliases) putInPlace(join(out, alias), (draft) => symlinkSync(name, draft));
  }
  // The texts that yargs has rendered include its completion scripts.
  inputs.push('node_modules/yargs/package.json');
  const licences = licenceText(readFileSync(join(ROOT, 'LICENSE'), 'utf8'), inputs, toolchain.licences);
  putInPlace(join(out, 'LICENSES.txt'), (draft) => writeFileSync(draft, licences));
}

async function main(): Promise<number> {
  let options: Options;
  try {
    options = readOptions();
  } catch (error) {
    console.error(`${(error as Error).message}\n${USAGE}`);
    return 2;
  }
  const scratch = mkdtempSync(join(tmpdir(), 'nm-configure-native-'));
  try {
    await buildAll(options, scratch);
    return 0;
  } catch (error) {
    console.error((error as Error).message);
    return 1;
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}

void main().then((status) => {
  process.exitCode = status;
});
