import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { checkExports, readChunks, splitChunks } from './split.mjs';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** Libraries too heavy for the boot path, each with the CommonJS text that stands for it. */
export const LIBRARIES = {
  yargs: "module.exports = require('yargs/yargs');",
  execa: "exports.execa = require('execa').execa;",
};

const BUNDLED_ADDONS = 'src/platform/node/bundle/addons.ts';
/** A program embeds an addon only if it has code from this file or folder. */
const ADDON_USERS = { koffi: 'src/platform/syscall.ts', netlink: 'src/platform/netlink/' };

const COMMON = {
  absWorkingDir: ROOT,
  bundle: true,
  write: false,
  metafile: true,
  platform: 'node',
  target: 'node20',
  format: 'cjs',
  minifyWhitespace: true,
  minifySyntax: true,
  minifyIdentifiers: true,
  legalComments: 'none',
  logLevel: 'warning',
  // A vm.Script has no `import()`, and template literals would bring line breaks into the one-line program.
  supported: { 'dynamic-import': false, 'template-literal': false },
};

const bundledAddons = {
  name: 'bundled-addons',
  setup(builder) {
    builder.onResolve({ filter: /\/addons\.ts$/ }, ({ resolveDir, path }) =>
      join(resolveDir, path) === join(ROOT, 'src/platform/node/addons.ts')
        ? { path: join(ROOT, BUNDLED_ADDONS) }
        : undefined,
    );
  },
};

/** The package's usual entry reads `process` and imports parts of Node.js. This one is meant for other runtimes. */
export const portableYargsParser = {
  name: 'portable-yargs-parser',
  setup(builder) {
    builder.onResolve({ filter: /^yargs-parser$/ }, () => ({
      path: join(ROOT, 'node_modules/yargs-parser/browser.js'),
    }));
  },
};

async function compile(options) {
  const { outputFiles, metafile } = await build({ ...COMMON, ...options });
  const [{ inputs }] = Object.values(metafile.outputs);
  return { text: outputFiles[0].text.trim(), inputs: Object.keys(inputs) };
}

const asFunction = (text) => `(function(module,exports,require,__filename,__dirname,BUNDLE,CHUNKS){${text}})`;

export async function compileLibrary(name) {
  const { text, inputs } = await compile({ stdin: { contents: LIBRARIES[name], resolveDir: ROOT } });
  return { code: asFunction(text), inputs };
}

export async function compileProgram(entry, keepNames) {
  const built = await build({
    ...COMMON,
    entryPoints: { main: entry },
    outdir: 'chunks',
    chunkNames: '[hash]',
    format: 'esm',
    splitting: true,
    supported: {},
    minifyIdentifiers: false,
    external: Object.keys(LIBRARIES),
    plugins: [bundledAddons, portableYargsParser],
  });
  const outputs = Object.values(built.metafile.outputs);
  const inputs = outputs.flatMap((output) => Object.keys(output.inputs));
  for (const input of inputs) if (input.endsWith('.ts')) checkExports(input, readFileSync(join(ROOT, input), 'utf8'));
  const imports = outputs.flatMap((output) => output.imports.map(({ path }) => path));
  const { start, onDemand } = splitChunks(readChunks(built), './main.js');
  const script = async (options) => asFunction((await compile({ ...options, minifyIdentifiers: !keepNames })).text);
  return {
    scripts: { start: await script(start), onDemand: await script(onDemand) },
    inputs,
    addons: Object.keys(ADDON_USERS).filter((name) => inputs.some((input) => input.startsWith(ADDON_USERS[name]))),
    libraries: Object.keys(LIBRARIES).filter((name) => imports.includes(name)),
  };
}

export async function compileLoader() {
  return (await compile({ entryPoints: ['src/platform/node/bundle/loader.ts'] })).text;
}
