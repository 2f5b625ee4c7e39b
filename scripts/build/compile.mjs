import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** Libraries too heavy for the boot path, each with the CommonJS text that stands for it. */
export const LIBRARIES = {
  yargs: "module.exports = require('yargs/yargs');",
  execa: "exports.execa = require('execa').execa;",
};

const BUNDLED_ADDONS = 'src/platform/node/bundle/addons.ts';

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

/** yargs-parser's ESM entry calls `createRequire(import.meta.url)`, which a CommonJS bundle cannot offer. */
const commonJsYargsParser = {
  name: 'commonjs-yargs-parser',
  setup(builder) {
    builder.onResolve({ filter: /^yargs-parser$/ }, ({ path, kind, resolveDir }) =>
      kind === 'require-call' ? undefined : builder.resolve(path, { kind: 'require-call', resolveDir }),
    );
  },
};

async function compile(options) {
  const { outputFiles, metafile } = await build({ ...COMMON, ...options });
  const [{ inputs, imports }] = Object.values(metafile.outputs);
  return { text: outputFiles[0].text.trim(), inputs: Object.keys(inputs), imports: imports.map(({ path }) => path) };
}

const asFunction = (text) => `(function(module,exports,require,__filename,__dirname,BUNDLE){${text}})`;

export async function compileLibrary(name) {
  const { text, inputs } = await compile({ stdin: { contents: LIBRARIES[name], resolveDir: ROOT } });
  return { code: asFunction(text), inputs };
}

export async function compileProgram(entry, keepNames) {
  const { text, inputs, imports } = await compile({
    entryPoints: [entry],
    minifyIdentifiers: !keepNames,
    external: Object.keys(LIBRARIES),
    plugins: [bundledAddons, commonJsYargsParser],
  });
  return {
    code: asFunction(text.replace(/^#!.*\n/, '')),
    inputs,
    usesAddons: inputs.includes(BUNDLED_ADDONS),
    libraries: Object.keys(LIBRARIES).filter((name) => imports.includes(name)),
  };
}

export async function compileLoader() {
  return (await compile({ entryPoints: ['src/platform/node/bundle/loader.ts'] })).text;
}
