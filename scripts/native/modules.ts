import { basename } from 'node:path';
import { build } from 'esbuild';
import type { Architecture } from '../../src/platform/system.ts';
import { portableYargsParser, ROOT } from '../build/compile.mjs';
import { renderHelp } from './help.ts';
import type { NativeProgram } from './programs.ts';

export interface Modules {
  /** The text of each module by its file name. The first is the entry. */
  readonly files: ReadonlyMap<string, string>;
  /** The source files that went into them. */
  readonly inputs: readonly string[];
}

const ENTRY = 'main.js';

/** QuickJS takes the importer's name from the debugging information, which the bytecode is stripped of. */
const withOwnImports = (text: string): string =>
  text.replace(/\bimport\("\.\/(\w+\.js)"\)/g, 'bindings.importModule("$1")');

/**
 * Bundles the program as ES modules, cut wherever it imports on demand. Only the entry and what it needs at once are
 * loaded into the heap image. The rest stays there as bytecode, which costs nothing until it is imported.
 */
export async function bundle(program: NativeProgram, architecture: Architecture, keepNames: boolean): Promise<Modules> {
  const help: Record<string, unknown> = {};
  for (const commandLine of program.commandLines) help[commandLine.name] = await renderHelp(commandLine);
  const host = ['./src/platform/native/globals.ts', './src/platform/native/console.ts'];
  // Plain imports would let the bundler move code that modules share ahead of the globals that it needs.
  const entry = [...host, ...program.preloaded, `./${program.entry}`].map((path) => `await import('${path}');`);
  const { outputFiles, metafile } = await build({
    absWorkingDir: ROOT,
    stdin: { contents: entry.join('\n'), resolveDir: ROOT },
    outdir: 'modules',
    entryNames: basename(ENTRY, '.js'),
    chunkNames: '[hash]',
    bundle: true,
    splitting: true,
    write: false,
    metafile: true,
    format: 'esm',
    platform: 'neutral',
    target: 'es2023',
    conditions: ['native'],
    mainFields: ['module', 'main'],
    minifyWhitespace: true,
    minifySyntax: true,
    minifyIdentifiers: !keepNames,
    legalComments: 'none',
    logLevel: 'warning',
    define: { TARGET_ARCHITECTURE: JSON.stringify(architecture), RENDERED_HELP: JSON.stringify(help) },
    plugins: [portableYargsParser],
  });
  const files = new Map([
    [ENTRY, ''],
    ...outputFiles.map(({ path, text }) => [basename(path), withOwnImports(text)] as const),
  ]);
  return { files, inputs: Object.values(metafile.outputs).flatMap(({ inputs }) => Object.keys(inputs)) };
}
